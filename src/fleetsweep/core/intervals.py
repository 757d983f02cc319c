"""Confidence intervals for a mean."""

from typing import TypeVar

from fleetsweep.core.arrays import Floats

_Error = TypeVar("_Error", float, Floats)


def t_margin(standard_error: _Error, count: float, quantile: float) -> _Error:
    """Return the distance from a sample's mean to one end of its Student's t interval.

    Args:
        standard_error: The standard error of the mean.
        count: The sample size, or the effective one for weighted or dependent samples.
        quantile: 0.975 for a two-sided 95% interval, or 0.95 for a one-sided one.
    """
    from scipy.special import stdtrit

    return float(stdtrit(count - 1, quantile)) * standard_error
