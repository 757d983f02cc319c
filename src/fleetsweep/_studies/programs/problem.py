"""A sample of a source's scenarios, as a problem for the solvers."""

from dataclasses import dataclass

import numpy as np

from fleetsweep._core.arrays import Arrays, Floats, Ints
from fleetsweep._core.workers import InProcess, Residents, Workers
from fleetsweep._solvers.benders.oracle import group_edges
from fleetsweep._solvers.general import GeneralProblem
from fleetsweep._solvers.linear import LinearProgram
from fleetsweep._studies.programs.source import Labels, Scenario, Source
from fleetsweep._studies.programs.stages import SourceRecourse, first_stage, linked_columns


def probabilities_of(source: Source, size: int) -> Floats:
    listed = source.outline.probabilities
    return np.full(size, 1 / size) if listed is None else listed


def sampled_problem(
    source: Source, stream: int, size: int, solver: str, workers: Workers
) -> GeneralProblem:
    """A source with a complete list of scenarios gives that list, whatever the size."""
    probabilities = probabilities_of(source, size)
    first = first_stage(source.scenario(stream, 0).program, len(source.outline.first_stage))
    # With the groups that the cuts use, a scenario tends to be solved where it was built.
    job = _SurveyJob(source, stream, first, group_edges(len(probabilities)))
    answers = workers.map(job, range(len(job.edges) - 1), {})
    workers.release(job)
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
    return sampled_problem(_Certain(source, program), 0, 1, solver, InProcess())


class _Certain(Source):
    def __init__(self, source: Source, program: LinearProgram) -> None:
        self.outline = source.outline.certain()
        self._source, self._program = source, program

    def scenario(self, stream: int, index: int) -> Scenario:
        return Scenario(self._program, np.empty(0, np.int64))

    def labels(self, stream: int, index: int) -> Labels:
        return self._source.labels(stream, index)

    def average(self) -> LinearProgram:
        return self._program


@dataclass(frozen=True)
class _SurveyJob:
    source: Source
    stream: int
    first: LinearProgram
    edges: Ints

    def run(self, block: int, request: Arrays, residents: Residents) -> Arrays:
        linked, integer_columns = np.zeros(self.first.columns, bool), 0
        for index in range(self.edges[block], self.edges[block + 1]):
            whole = self.source.scenario(self.stream, index).program
            linked |= linked_columns(whole, self.first)
            integer_columns += int(whole.integer[self.first.columns :].sum())
        return {"linked": linked, "integer_columns": np.array(integer_columns)}
