"""What `plan` says: the offers that the best dispatches of the training days make most often."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fleetsweep._core.arrays import Arrays
from fleetsweep._core.results import Decision, Status
from fleetsweep._scenarios.city import City
from fleetsweep._solvers.two_stage import SMALLEST_GAP, relative_gap
from fleetsweep._studies.incentives.day import CHANGES
from fleetsweep._studies.incentives.figures import report_figures
from fleetsweep._studies.incentives.policies import BASELINE
from fleetsweep._studies.incentives.sampling import DaySampler
from fleetsweep._studies.places import end_columns, text_column, zone_columns

_MOST_ROWS = 100
_SPELLED_OUT = 3
_WORDS = {
    "start-time": "start later at {asked}",
    "arrival-time": "arrive earlier at {asked}",
    "origin": "start at {offered} in place of {asked}",
    "destination": "end at {offered} in place of {asked}",
}


def as_decision(days: DaySampler, policy: str, answers: Sequence[Arrays], gap: float) -> Decision:
    city = days.city
    profit, bound, trips = map(float, np.mean([answer["totals"] for answer in answers], axis=0))
    offers = _offers_table(city, answers)
    by_change = offers.groupby("change")["count"].sum().sort_values(ascending=False, kind="stable")
    tables = {
        "decisions": offers.head(_MOST_ROWS).round({"count": 4, "cost": 4}),
        "zones": pd.DataFrame(zone_columns(city, np.arange(len(city.zones)))),
    }
    proven = relative_gap(profit, bound)
    status: Status = "optimal" if proven <= max(gap, SMALLEST_GAP) else "feasible"
    summary = _summary(offers, by_change, policy, days.settings.discount, trips, len(answers))
    figures = {
        "relocations": float(offers["count"].sum()),
        "discounts": float(offers["cost"].sum()),
    }
    charts = report_figures(city)
    return Decision(status, profit, bound, proven, {}, tables, tuple(summary), figures, charts)


def _offers_table(city: City, answers: Sequence[Arrays]) -> pd.DataFrame:
    """`from` is the zone asked for and `to` the one offered. Counts and costs are daily means."""
    shape = (len(CHANGES), len(city.zones), len(city.zones))
    made = np.ravel_multi_index(tuple(np.hstack([answer["offers"] for answer in answers])), shape)
    kinds, kind, counts = np.unique(made, return_inverse=True, return_counts=True)
    costs = np.bincount(kind, np.concatenate([answer["discounts"] for answer in answers]))
    order = np.argsort(-counts, kind="stable")
    change, asked, offered = np.unravel_index(kinds[order], shape)
    return pd.DataFrame(
        {
            "change": text_column(CHANGES, change),
            "count": counts[order] / len(answers),
            **end_columns(city, asked, offered),
            "km": city.distance_km[asked, offered].round(3),
            "cost": costs[order] / len(answers),
        }
    )


def _summary(
    offers: pd.DataFrame,
    by_change: "pd.Series[float]",
    policy: str,
    discount: float,
    trips: float,
    days: int,
) -> list[str]:
    if offers.empty:
        why = "No discounts are offered" if policy == BASELINE else "No discount pays"
        return [f"{why} on any of the training days."]
    count, listed = offers["count"].sum(), offers.head(_MOST_ROWS)
    split = ", ".join(f"{change} {_mean(made)}" for change, made in by_change.items())
    usual = [
        _WORDS[row["change"]].format(
            asked=row.get("from_place") or row["from_zone"],
            offered=row.get("to_place") or row["to_zone"],
        )
        + f" ({_mean(row['count'])} a day)"
        for row in offers.head(_SPELLED_OUT).to_dict("records")
    ]
    return [
        f"With full foresight, '{policy}' gives {100 * discount:.4g}% off on {_mean(count)} of "
        f"{trips:,.0f} trips a day, at a cost of {offers['cost'].sum():,.2f}.",
        *[f"Changes a day: {split}."] * (len(by_change) > 1),
        f"Most frequent: {'; '.join(usual)}.",
        f"Each day has its own offers. These are means over {days:,} training "
        f"day{'s' * (days > 1)}, and the {len(listed):,} that `plan` lists make "
        f"{listed['count'].sum() / count:.0%} of all.",
    ]


def _mean(count: float) -> str:
    return f"{count:,.0f}" if count >= 10 else f"{count:.2g}"
