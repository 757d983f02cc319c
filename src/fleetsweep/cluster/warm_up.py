"""Workers import this as they start, so that Numba is initialised before any work arrives.

Numba's first call takes half a second, whatever it compiles.
"""

import sys

from fleetsweep.core.compilation import compiled


def _nothing() -> None:
    pass


if "numba" in sys.modules:
    compiled(_nothing)()
