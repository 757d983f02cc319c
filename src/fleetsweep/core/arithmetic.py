"""Ratios and means that stay defined where there are no observations."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fleetsweep.core.arrays import Floats


def ratio(above: NDArray[Any], below: NDArray[Any], otherwise: Floats | float = 0.0) -> Floats:
    """Return `above / below` in the shape of `above`, and `otherwise` where `below` is zero."""
    quotient = np.full(np.shape(above), otherwise, np.float64)
    return np.asarray(np.divide(above, below, out=quotient, where=below > 0))


def known_mean(values: Floats, otherwise: Floats | float) -> Floats:
    """Return the mean along the first axis, ignoring NaN, or `otherwise` where all are NaN."""
    return ratio(np.nansum(values, axis=0), (~np.isnan(values)).sum(axis=0), otherwise)
