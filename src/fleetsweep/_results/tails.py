"""Means, intervals and tails of [policy, scenario] values, in bounded memory."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fleetsweep._core.arrays import Floats
from fleetsweep._results.estimates import effective_days
from fleetsweep._solvers.risk import PROBABILITY_SLACK, conditional_value_at_risk, value_at_risk

_ROUNDING = 1e-14
CONFIDENCE = 0.95

Slabs = Callable[[], Iterable[Floats]]
"""Reads the values again, a piece at a time. Scenarios with a NaN are left out."""

_BUCKET_BITS = 18
_SIGN = np.uint64(1 << 63)


@dataclass(frozen=True)
class Estimate:
    """Each array has one entry per policy, NaN where the scenarios are too few to say."""

    count: int
    mean: Floats
    std: Floats
    half_width: Floats


class Moments:
    """Equally likely scenarios, merged piece by piece (Chan, Golub and LeVeque)."""

    def __init__(self, rows: int) -> None:
        self.count = 0
        self._mean, self._squares = np.zeros(rows), np.zeros(rows)

    def add(self, values: Floats) -> None:
        if not (added := values.shape[1]):
            return
        mean = values.mean(axis=1)
        shift, share = mean - self._mean, added / (self.count + added)
        self._squares += np.square(values - mean[:, None]).sum(axis=1)
        self._squares += shift**2 * self.count * share
        self._mean += shift * share
        self.count += added

    def estimate(self) -> Estimate:
        mean = self._mean if self.count else np.full_like(self._mean, np.nan)
        return _estimate(self.count, self.count, mean, self._squares / max(1, self.count))


def weighted_estimate(values: Floats, probabilities: Floats, *, exact: bool) -> Estimate:
    """Intervals rest on the effective sample size (Kish). They are points if `exact`."""
    mean = (values * probabilities).sum(axis=1)
    variance = (np.square(values - mean[:, None]) * probabilities).sum(axis=1)
    if exact:
        return Estimate(values.shape[1], mean, np.sqrt(variance), np.zeros_like(mean))
    return _estimate(values.shape[1], 1 / float(np.square(probabilities).sum()), mean, variance)


def serial_estimate(values: Floats) -> Estimate:
    """For days in order. Each policy's interval rests on its own effective number of days."""
    rows = [
        _estimate(len(row), effective, row.mean(keepdims=True), row.var(keepdims=True))
        for row, effective in zip(values, effective_days(values), strict=True)
    ]
    plain = weighted_estimate(values, np.full(values.shape[1], 1 / values.shape[1]), exact=False)
    return replace(plain, half_width=np.concatenate([row.half_width for row in rows]))


def _estimate(count: int, effective: float, mean: Floats, variance: Floats) -> Estimate:
    from scipy.special import stdtrit

    if effective <= 1 + PROBABILITY_SLACK:
        return Estimate(count, mean, np.full_like(mean, np.nan), np.full_like(mean, np.nan))
    std = np.sqrt(variance * effective / (effective - 1))
    # A constant's mean is rounded, which would show as a spread.
    std[std < _ROUNDING * np.abs(mean)] = 0.0
    quantile = float(stdtrit(effective - 1, (1 + CONFIDENCE) / 2))
    return Estimate(count, mean, std, quantile * std / math.sqrt(effective))


def complete(slabs: Iterable[Floats]) -> Iterator[Floats]:
    """Only the scenarios that every policy has, so that all differences are paired."""
    for slab in slabs:
        whole = ~np.isnan(slab).any(axis=0)
        yield slab if whole.all() else slab[:, whole]


def tails(values: Floats, probabilities: Floats, alpha: float) -> list[tuple[float, float]]:
    """Each policy's value at risk and conditional value at risk, of the lower tail."""
    return [
        (
            value_at_risk(row, probabilities, alpha),
            conditional_value_at_risk(row, probabilities, alpha),
        )
        for row in values
    ]


def streamed_tails(
    slabs: Slabs, rows: int, count: int, alpha: float, held: int = 1_000_000
) -> list[tuple[float, float]]:
    """The same as `tails` for equally likely scenarios, holding at most `held` values a policy.

    Each pass narrows a window around the quantile, until the values in it can be held.
    """
    rank = min(math.floor((1 - alpha + PROBABILITY_SLACK) * count), count - 1)
    windows = [_Window(rank, count) for _ in range(rows)]
    while wide := [row for row, window in enumerate(windows) if window.is_wider_than(held)]:
        counts = np.zeros((rows, 1 << _BUCKET_BITS), np.int64)
        for slab in slabs():
            for row in wide:
                counts[row] += windows[row].histogram(slab[row])
        for row in wide:
            windows[row].narrow(counts[row])
    for slab in slabs():
        for window, values in zip(windows, slab, strict=True):
            window.collect(values)
    found = [window.level_and_shortfall() for window in windows]
    return [(level, level - shortfall / count / (1 - alpha)) for level, shortfall in found]


class _Window:
    """The values whose ordered bits start with a known prefix. The quantile is among them."""

    def __init__(self, rank: int, count: int) -> None:
        self._rank, self._inside = rank, count
        self._low, self._open_bits = 0, 64
        self._below, self._sums_below = 0, list[float]()
        self._held: list[Floats] = []

    def is_wider_than(self, held: int) -> bool:
        return self._inside > held and self._open_bits > 0

    def histogram(self, values: Floats) -> NDArray[np.int64]:
        offsets = _ordered_bits(values) - np.uint64(self._low)
        buckets = offsets[offsets <= self._span()] >> np.uint64(self._shift())
        return np.bincount(buckets.astype(np.int64), minlength=1 << _BUCKET_BITS)

    def narrow(self, counts: NDArray[np.int64]) -> None:
        bucket = int(np.searchsorted(np.cumsum(counts), self._rank - self._below, side="right"))
        self._below += int(counts[:bucket].sum())
        self._inside = int(counts[bucket])
        self._low += bucket << self._shift()
        self._open_bits = self._shift()

    def collect(self, values: Floats) -> None:
        keys = _ordered_bits(values)
        self._sums_below.append(float(values[keys < np.uint64(self._low)].sum()))
        inside = values[keys - np.uint64(self._low) <= self._span()]
        # With no bits left open they are all one value, however many there are.
        self._held.append(inside if self._open_bits else inside[:1].copy())

    def level_and_shortfall(self) -> tuple[float, float]:
        held = np.sort(np.concatenate(self._held))
        level = float(held[min(self._rank - self._below, len(held) - 1)])
        below = self._below * level - math.fsum(self._sums_below)
        return level, below + float(np.maximum(level - held, 0).sum())

    def _span(self) -> np.uint64:
        return np.uint64((1 << self._open_bits) - 1)

    def _shift(self) -> int:
        return max(0, self._open_bits - _BUCKET_BITS)


def _ordered_bits(values: Floats) -> NDArray[np.uint64]:
    """Integers that sort as the floats do."""
    bits = np.ascontiguousarray(values).view(np.uint64)
    flips: NDArray[np.uint64] = (bits.view(np.int64) >> 63).view(np.uint64) | _SIGN
    return bits ^ flips
