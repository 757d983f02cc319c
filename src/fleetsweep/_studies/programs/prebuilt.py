"""Scenarios that were built once, and travel as arrays to whichever worker needs them."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from fleetsweep._core.arrays import Arrays, Ints
from fleetsweep._solvers.linear import LinearProgram
from fleetsweep._studies.programs.source import Scenario, ScenarioLabels, ScenarioSource

_BY_COLUMN = ("profit", "lower", "upper", "integer")
_BY_ROW = ("row_lower", "row_upper")


def pack_programs(programs: Sequence[LinearProgram]) -> Arrays:
    """Join programs into a few long arrays, which are much quicker to send than many short ones."""
    sizes = [(0, 0, 0), *((each.columns, each.rows, each.matrix.nnz) for each in programs)]
    fields = {name: [getattr(each, name) for each in programs] for name in _BY_COLUMN + _BY_ROW}
    fields["data"] = [each.matrix.data for each in programs]
    fields["indices"] = [each.matrix.indices for each in programs]
    fields["row_ends"] = [each.matrix.indptr[1:] for each in programs]
    return {
        **{name: np.concatenate(parts) for name, parts in fields.items()},
        "starts": np.cumsum(sizes, axis=0),
        "offsets": np.array([each.offset for each in programs]),
    }


class PrebuiltSource(ScenarioSource):
    """Serves one stream of a source from packed arrays. Pack n starts at scenario `edges[n]`."""

    def __init__(self, source: ScenarioSource, packs: list[Arrays], edges: Ints) -> None:
        self.outline = source.outline
        self._source, self._packs, self._edges = source, packs, edges

    def scenario(self, stream: int, index: int) -> Scenario:
        number = int(np.searchsorted(self._edges, index, side="right")) - 1
        pack, position = self._packs[number], index - self._edges[number]
        columns, rows, entries = map(slice, *pack["starts"][position : position + 2])
        starts = np.append(0, pack["row_ends"][rows]).astype(np.int32)
        shape = len(starts) - 1, columns.stop - columns.start
        # Arrays that came from another process may be read-only, so SciPy gets copies.
        parts = pack["data"][entries], pack["indices"][entries], starts
        program = LinearProgram(
            **{name: pack[name][columns].copy() for name in _BY_COLUMN},
            **{name: pack[name][rows].copy() for name in _BY_ROW},
            matrix=sparse.csr_array(parts, shape, copy=True),
            offset=float(pack["offsets"][position]),
        )
        return Scenario(program, np.empty(0, np.int64))

    def labels(self, stream: int, index: int) -> ScenarioLabels:
        return self._source.labels(stream, index)

    def average(self) -> LinearProgram | None:
        return self._source.average()
