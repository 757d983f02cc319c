"""A sample of a source's scenarios, as a problem for the solvers."""

from dataclasses import dataclass, replace

import numpy as np

from fleetsweep._core.arrays import Arrays, Floats, Ints
from fleetsweep._core.workers import InProcess, Residents, Workers
from fleetsweep._solvers.benders.oracle import group_edges
from fleetsweep._solvers.general import GeneralProblem
from fleetsweep._solvers.linear import LinearProgram
from fleetsweep._studies.programs.prebuilt import Prebuilt, packed
from fleetsweep._studies.programs.source import Source
from fleetsweep._studies.programs.stages import SourceRecourse, first_stage, linked_columns

# Beyond this, each worker builds for itself the scenarios that it is given.
_MOST_BYTES_SHIPPED = 500_000_000


def probabilities_of(source: Source, size: int) -> Floats:
    listed = source.outline.probabilities
    return np.full(size, 1 / size) if listed is None else listed


def sampled_problem(
    source: Source, stream: int, size: int, solver: str, workers: Workers
) -> GeneralProblem:
    """A source with a complete list of scenarios gives that list, whatever the size."""
    probabilities = probabilities_of(source, size)
    reference = source.scenario(stream, 0).program
    first = first_stage(reference, len(source.outline.first_stage))
    edges = group_edges(len(probabilities))
    fits = reference.nbytes * len(probabilities) <= _MOST_BYTES_SHIPPED
    job = _SurveyJob(source, stream, first, edges, source.is_slow and fits)
    answers = workers.map(job, range(len(edges) - 1), {})
    workers.release(job)
    if job.returns_programs:
        source = Prebuilt(source, answers, edges)
    linked = np.any([answer["linked"] for answer in answers], axis=0)
    links = np.flatnonzero(linked) if linked.any() else np.zeros(1, np.int64)
    return GeneralProblem(
        first,
        links,
        SourceRecourse(source, stream, first, links, solver),
        probabilities,
        integer_columns=sum(int(answer["integer_columns"]) for answer in answers),
    )


def average_problem(source: Source, solver: str) -> GeneralProblem | None:
    """The problem with one scenario, in which every random number takes its mean."""
    program = source.average()
    if program is None:
        return None
    certain = Prebuilt(source, [packed([program])], np.arange(2))
    certain.outline = replace(source.outline, probabilities=np.ones(1))
    return sampled_problem(certain, 0, 1, solver, InProcess())


@dataclass(frozen=True)
class _SurveyJob:
    source: Source
    stream: int
    first: LinearProgram
    edges: Ints
    returns_programs: bool

    def run(self, block: int, request: Arrays, residents: Residents) -> Arrays:
        members = range(self.edges[block], self.edges[block + 1])
        programs = [self.source.scenario(self.stream, index).program for index in members]
        answer = {
            "linked": np.any([linked_columns(each, self.first) for each in programs], axis=0),
            "integer_columns": np.array(
                sum(p.integer[self.first.columns :].sum() for p in programs)
            ),
        }
        return answer | packed(programs) if self.returns_programs else answer
