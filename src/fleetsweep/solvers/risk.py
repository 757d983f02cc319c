"""Risk measures of a discrete distribution in which higher is better."""

import numpy as np

from fleetsweep.core.arrays import Floats
from fleetsweep.core.settings import RiskSettings

# Sums of probabilities are compared with this slack: 1 - 0.9 is not quite a tenth.
PROBABILITY_SLACK = 1e-9
FEWEST_TAIL_SCENARIOS = 10


def value_at_risk(values: Floats, probabilities: Floats, alpha: float) -> float:
    """Return the largest level that the value falls below with probability at most `1 - alpha`."""
    order = np.argsort(values, kind="stable")
    order = order[probabilities[order] > 0]
    cumulative = np.cumsum(probabilities[order])
    below = np.searchsorted(cumulative, 1 - alpha + PROBABILITY_SLACK, side="right")
    return float(values[order[min(int(below), len(order) - 1)]])


def conditional_value_at_risk(values: Floats, probabilities: Floats, alpha: float) -> float:
    """Return the mean over the worst `1 - alpha` share of the distribution.

    A scenario that straddles the boundary counts in part (Rockafellar and Uryasev 2002).
    """
    level = value_at_risk(values, probabilities, alpha)
    return level - weighted_sum(np.maximum(level - values, 0), probabilities) / (1 - alpha)


def risk_adjusted(values: Floats, probabilities: Floats, risk: RiskSettings) -> float:
    """Return `(1 - weight) * mean + weight * measure`, for the chosen risk measure."""
    mean = weighted_sum(values, probabilities)
    if risk.weight == 0:
        return mean
    measure = value_at_risk if risk.measure == "var" else conditional_value_at_risk
    return (1 - risk.weight) * mean + risk.weight * measure(values, probabilities, risk.alpha)


def scenario_weights(values: Floats, probabilities: Floats, risk: RiskSettings) -> Floats:
    """Return the slope of `risk_adjusted` in each scenario's value.

    For CVaR that is exact. VaR rests on one scenario, so its weight is spread over those nearby.
    """
    if risk.weight == 0:
        return probabilities
    order, tail = np.argsort(values, kind="stable"), 1 - risk.alpha
    low, high = (tail / 2, 3 * tail / 2) if risk.measure == "var" else (0, tail)
    in_tail = np.empty(len(values))
    in_tail[order] = np.diff(np.append(0, probabilities[order].cumsum()).clip(low, high))
    return np.asarray((1 - risk.weight) * probabilities + risk.weight * in_tail / in_tail.sum())


def weighted_sum(values: Floats, weights: Floats) -> float:
    # A BLAS dot product rounds differently with the processor and the number of threads.
    return float((values * weights).sum())


def thin_tail_warning(risk: RiskSettings, scenarios: int) -> tuple[str, ...]:
    """Return one warning if the objective's tail has too few scenarios, and otherwise none."""
    in_tail = (1 - risk.alpha) * scenarios
    if risk.weight == 0 or in_tail >= FEWEST_TAIL_SCENARIOS - PROBABILITY_SLACK:
        return ()
    needed = int(np.ceil(FEWEST_TAIL_SCENARIOS / (1 - risk.alpha) - 1e-6))
    return (
        f"risk.alpha = {risk.alpha:g} leaves {in_tail:.3g} of {scenarios:,} scenarios in the tail, "
        f"too few to say much about bad days. Use {needed:,} scenarios or more, or a lower alpha.",
    )
