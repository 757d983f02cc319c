"""How well predicted 90% intervals, and the 95% value-at-risk at their lower end, held."""

from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd
from scipy import stats

from fleetsweep.core.arrays import Floats

TAIL = 0.05
"""The share of days that should fall on each side of an interval."""


@dataclass(frozen=True)
class IntervalScores:
    days: int
    coverage: float
    coverage_low: float
    """With `coverage_high`, Wilson's 95% interval. It takes the days as independent."""
    coverage_high: float
    winkler: float
    """The mean of the interval's width plus 20 times the distance outside it (Winkler, 1972)."""
    breaches: int
    """The days below their value-at-risk."""
    kupiec_p: float
    """The p-value of Kupiec's (1995) test that each day has a 5% chance of a breach."""


def score_intervals(actual: Floats, low: Floats, high: Floats) -> IntervalScores:
    days, breaches, above = len(actual), int((actual < low).sum()), int((actual > high).sum())
    inside = stats.binomtest(days - breaches - above, days)
    outside = np.maximum(low - actual, 0) + np.maximum(actual - high, 0)
    seen, claimed = stats.binom.logpmf(breaches, days, [breaches / days, TAIL])
    wilson = inside.proportion_ci(method="wilson")
    return IntervalScores(
        days=days,
        coverage=float(inside.statistic),
        coverage_low=float(wilson.low),
        coverage_high=float(wilson.high),
        winkler=float(np.mean(high - low + outside / TAIL)),
        breaches=breaches,
        kupiec_p=float(stats.chi2.sf(2 * (seen - claimed), 1)),
    )


def calibration_table(days: pd.DataFrame, metric: str, baseline: str) -> pd.DataFrame:
    """Return each policy's scores, from a backtest's rows for each day and policy."""
    rows = []
    for policy, own in days.groupby("policy", sort=False):
        actual, low, high = own[[metric, "predicted_low", "predicted_high"]].to_numpy(float).T
        means = {"predicted": own["predicted_mean"].mean(), "replayed": actual.mean()}
        rows.append({"policy": policy, **means, **asdict(score_intervals(actual, low, high))})
    table = pd.DataFrame(rows)
    for name in ("predicted", "replayed"):
        table[f"{name}_gain"] = table[name] - table.loc[table["policy"] == baseline, name].mean()
    return table


def calibration_sentences(table: pd.DataFrame, policy: str) -> list[str]:
    row = table[table["policy"] == policy].iloc[0]
    verdict = "too few" if row["breaches"] < TAIL * row["days"] else "too many"
    verdict = f"{verdict} for chance" if row["kupiec_p"] < 0.05 else "within chance"
    sentences = [
        f"The 90% intervals of '{policy}' held {row['coverage']:.0%} of them (95% interval "
        f"{row['coverage_low']:.0%} to {row['coverage_high']:.0%}), with a Winkler score of "
        f"{row['winkler']:,.0f}. It fell below its 95% VaR on {row['breaches']} of them, which "
        f"is {verdict} (Kupiec's p = {row['kupiec_p']:.2f})."
    ]
    if abs(row["predicted_gain"]) > 0:
        sentences.append(
            f"Its gain was predicted at {row['predicted_gain']:,.1f} a day, and came to "
            f"{row['replayed_gain']:,.1f}."
        )
    return sentences
