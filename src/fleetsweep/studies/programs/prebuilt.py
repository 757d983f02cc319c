"""Scenarios that were built once, and travel as arrays to whichever worker needs them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fleetsweep.core.arrays import Arrays, Ints
from fleetsweep.solvers.linear import LinearProgram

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


@dataclass(frozen=True)
class PackedPrograms:
    """The results of `pack_programs` for consecutive blocks. Pack n starts at `edges[n]`."""

    packs: list[Arrays]
    edges: Ints

    def program(self, index: int) -> LinearProgram:
        number = int(np.searchsorted(self.edges, index, side="right")) - 1
        pack, position = self.packs[number], index - self.edges[number]
        columns, rows, entries = map(slice, *pack["starts"][position : position + 2])
        starts = np.append(0, pack["row_ends"][rows]).astype(np.int32)
        shape = len(starts) - 1, columns.stop - columns.start
        # Arrays that came from another process may be read-only, so SciPy gets copies.
        parts = pack["data"][entries], pack["indices"][entries], starts
        return LinearProgram(
            **{name: pack[name][columns].copy() for name in _BY_COLUMN},
            **{name: pack[name][rows].copy() for name in _BY_ROW},
            matrix=sparse.csr_array(parts, shape, copy=True),
            offset=float(pack["offsets"][position]),
        )
