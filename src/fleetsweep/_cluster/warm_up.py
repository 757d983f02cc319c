"""Importing this pays for Numba's first call, which takes half a second whatever it compiles."""

import sys

from fleetsweep._core.arrays import compiled


def _nothing() -> None:
    pass


if "numba" in sys.modules:
    compiled(_nothing)()
