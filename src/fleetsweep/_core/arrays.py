"""Array type aliases, and a typed wrapper for compiled functions."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

Arrays = dict[str, NDArray[Any]]
"""Named numeric arrays: what workers exchange, and what a store can hold without pickles."""

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """Compile with Numba on first call, and cache the machine code on disk."""
    import numba

    return cast(_Function, numba.njit(cache=True, nogil=True)(function))
