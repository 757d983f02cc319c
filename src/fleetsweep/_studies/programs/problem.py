"""A sample of a source's scenarios, as a problem for the solvers."""

from dataclasses import dataclass, replace

import numpy as np

from fleetsweep._core.arrays import Arrays, Ints
from fleetsweep._core.workers import InProcess, Residents, Workers
from fleetsweep._solvers.benders.oracle import group_edges
from fleetsweep._solvers.linear import LinearProgram
from fleetsweep._solvers.two_stage import TwoStage
from fleetsweep._studies.programs.prebuilt import PrebuiltSource, pack_programs
from fleetsweep._studies.programs.source import ScenarioSource
from fleetsweep._studies.programs.stages import SourceRecourse, first_stage, linked_columns

# Beyond this, each worker builds for itself the scenarios that it is given.
_MOST_BYTES_SHIPPED = 500_000_000


def sampled_problem(
    source: ScenarioSource, stream: int, size: int, solver: str, workers: Workers
) -> TwoStage:
    """Return the two-stage problem on the first `size` scenarios of a stream.

    A source with a complete list of scenarios gives that list, whatever the size. The workers build
    every scenario once, to find the linking variables.
    """
    listed = source.outline.probabilities
    probabilities = np.full(size, 1 / size) if listed is None else listed
    reference = source.scenario(stream, 0).program
    first = first_stage(reference, len(source.outline.first_stage))
    edges = group_edges(len(probabilities))
    fits = reference.nbytes * len(probabilities) <= _MOST_BYTES_SHIPPED
    job = _SurveyJob(source, stream, first, edges, source.is_slow and fits)
    answers = workers.map(job, range(len(edges) - 1), {})
    workers.release(job)
    if job.returns_programs:
        source = PrebuiltSource(source, answers, edges)
    linked = np.any([answer["linked"] for answer in answers], axis=0)
    links = np.flatnonzero(linked) if linked.any() else np.zeros(1, np.int64)
    return TwoStage(
        first,
        links,
        SourceRecourse(source, stream, first, links, solver),
        probabilities,
        integer_columns=sum(int(answer["integer_columns"]) for answer in answers),
    )


def average_problem(source: ScenarioSource, solver: str) -> TwoStage | None:
    """Return the mean-value problem, in which every random number takes its mean, or None."""
    program = source.average()
    if program is None:
        return None
    certain = PrebuiltSource(source, [pack_programs([program])], np.arange(2))
    certain.outline = replace(source.outline, probabilities=np.ones(1))
    return sampled_problem(certain, 0, 1, solver, InProcess())


@dataclass(frozen=True)
class _SurveyJob:
    """Finds the linking variables of a block of scenarios, and counts their integer columns.

    With `returns_programs` it also sends the programs back, so that none is built twice.
    """

    source: ScenarioSource
    stream: int
    first: LinearProgram
    edges: Ints
    returns_programs: bool

    def run(self, block: int, request: Arrays, residents: Residents) -> Arrays:
        members = range(self.edges[block], self.edges[block + 1])
        programs = [self.source.scenario(self.stream, index).program for index in members]
        linked = np.any([linked_columns(each, self.first) for each in programs], axis=0)
        integers = sum(each.integer[self.first.columns :].sum() for each in programs)
        answer = {"linked": linked, "integer_columns": np.array(integers)}
        return answer | pack_programs(programs) if self.returns_programs else answer
