"""Splits whole scenarios into the two stages that the solvers work on.

Rows carry no stage. The first stage is what one reference scenario says about the first-stage
variables alone, and each scenario keeps all in which it differs from that. So first-stage costs,
bounds and rows may be random too.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fleetsweep._core.arrays import Bools, Floats, Ints
from fleetsweep._solvers.linear import LinearProgram
from fleetsweep._solvers.linear_recourse import LinearSubproblems
from fleetsweep._solvers.two_stage import Subproblems
from fleetsweep._studies.programs.source import Source

_TOLERANCE = 1e-6


def first_stage(whole: LinearProgram, count: int) -> LinearProgram:
    """The first `count` columns, and the rows that hold no others."""
    rows = _holds_only_first(whole.matrix, count)
    data, indices, starts = _chosen_rows(whole.matrix, rows)
    integer, lower, upper = whole.integer[:count], whole.lower[:count], whole.upper[:count]
    return LinearProgram(
        whole.profit[:count],
        np.where(integer, np.ceil(lower - 1e-9), lower),
        np.where(integer, np.floor(upper + 1e-9), upper),
        integer,
        sparse.csr_array((data, indices, starts), shape=(len(starts) - 1, count)),
        whole.row_lower[rows],
        whole.row_upper[rows],
    )


def allows(first: LinearProgram, solution: Floats) -> bool:
    """Whether a solution keeps to a first stage's bounds and rows, up to a solver's tolerance."""
    levels = np.append(solution, first.matrix @ solution)
    slack = _TOLERANCE * (1 + np.append(np.abs(solution), abs(first.matrix) @ np.abs(solution)))
    lower, upper = np.append(first.lower, first.row_lower), np.append(first.upper, first.row_upper)
    return bool(((levels >= lower - slack) & (levels <= upper + slack)).all())


def linked_columns(whole: LinearProgram, first: LinearProgram) -> Bools:
    """The first-stage columns on which this scenario's second stage depends."""
    _, indices, _ = _chosen_rows(whole.matrix, _own_rows(whole, first))
    linked: Bools = (whole.profit[: first.columns] != first.profit) | _is_tighter(whole, first)
    linked[indices[indices < first.columns]] = True
    return linked


def second_stage(whole: LinearProgram, first: LinearProgram, links: Ints) -> LinearProgram:
    """The links, then the second-stage columns, under what the first stage does not ensure."""
    rows = _own_rows(whole, first)
    data, indices, starts = _chosen_rows(whole.matrix, rows)
    # The solvers overwrite the links' bounds, so a scenario's own bounds become rows.
    tighter = np.flatnonzero(_is_tighter(whole, first))
    kept = np.concatenate([links, np.arange(first.columns, whole.columns)])
    renumbered = np.zeros(whole.columns, np.int32)
    renumbered[kept] = np.arange(len(kept))
    starts = np.append(starts, starts[-1] + np.arange(1, len(tighter) + 1)).astype(np.int32)
    entries = np.append(data, np.ones(len(tighter))), renumbered[np.append(indices, tighter)]
    profit = whole.profit[kept]
    profit[: len(links)] -= first.profit[links]
    return LinearProgram(
        profit,
        whole.lower[kept],
        whole.upper[kept],
        whole.integer[kept],
        sparse.csr_array((*entries, starts), shape=(len(starts) - 1, len(kept))),
        np.append(whole.row_lower[rows], whole.lower[tighter]),
        np.append(whole.row_upper[rows], whole.upper[tighter]),
        whole.offset,
    )


@dataclass(frozen=True)
class SourceRecourse:
    source: Source
    stream: int
    first: LinearProgram
    links: Ints
    solver: str

    def whole(self, scenario: int) -> LinearProgram:
        return self.source.scenario(self.stream, scenario).program

    def program(self, scenario: int) -> LinearProgram:
        return second_stage(self.whole(scenario), self.first, self.links)

    def subproblems(self, scenarios: Sequence[int]) -> Subproblems:
        return LinearSubproblems(self, scenarios, self.solver)


def _is_tighter(whole: LinearProgram, first: LinearProgram) -> Bools:
    count = first.columns
    return (whole.lower[:count] > first.lower) | (whole.upper[:count] < first.upper)


def _holds_only_first(matrix: sparse.csr_array, count: int) -> Bools:
    later_entries = np.append(0, np.cumsum(matrix.indices >= count))
    return np.asarray(np.diff(later_entries[matrix.indptr]) == 0)


def _chosen_rows(matrix: sparse.csr_array, rows: Bools) -> tuple[Floats, Ints, Ints]:
    """As `matrix[rows]`, in a fraction of the time."""
    lengths = np.diff(matrix.indptr)
    entries = np.repeat(rows, lengths)
    starts = np.append(0, np.cumsum(lengths[rows])).astype(np.int32)
    return matrix.data[entries], matrix.indices[entries], starts


def _own_rows(whole: LinearProgram, first: LinearProgram) -> Bools:
    """All rows but those that the first stage has too."""
    early = _holds_only_first(whole.matrix, first.columns)
    own = (*_chosen_rows(whole.matrix, early), whole.row_lower[early], whole.row_upper[early])
    matrix = first.matrix
    shared = (matrix.data, matrix.indices, matrix.indptr, first.row_lower, first.row_upper)
    if not all(map(np.array_equal, own, shared)):
        known = set(_row_contents(*shared))
        early[early] = [content in known for content in _row_contents(*own)]
    return ~early


def _row_contents(
    data: Floats, indices: Ints, starts: Ints, lower: Floats, upper: Floats
) -> list[tuple[object, ...]]:
    spans = map(slice, starts[:-1], starts[1:])
    return [
        (data[span].tobytes(), *indices[span].tolist(), low, high)
        for span, low, high in zip(spans, lower, upper, strict=True)
    ]
