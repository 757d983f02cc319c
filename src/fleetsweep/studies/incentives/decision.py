"""What `plan` says: the offers that the best dispatches of the training days make most often."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fleetsweep.core.arrays import Arrays
from fleetsweep.core.results import Decision, Status
from fleetsweep.inputs.remarks import counted
from fleetsweep.scenarios.city import City
from fleetsweep.solvers.two_stage import is_within_gap, relative_gap
from fleetsweep.studies.incentives.day import CHANGES
from fleetsweep.studies.incentives.figures import report_figures
from fleetsweep.studies.incentives.policies import BASELINE
from fleetsweep.studies.incentives.sampling import DaySampler
from fleetsweep.studies.places import end_names, route_columns, text_column, zone_columns

_MOST_ROWS = 100
_SPELLED_OUT = 3
# {0} is the place asked for, and {1} the one offered.
_WORDS = {
    "start-time": "start later at {0}",
    "arrival-time": "arrive earlier at {0}",
    "origin": "start at {1} in place of {0}",
    "destination": "end at {1} in place of {0}",
}


def as_decision(days: DaySampler, policy: str, answers: Sequence[Arrays], gap: float) -> Decision:
    city = days.city
    profit, bound, trips = map(float, np.mean([answer["totals"] for answer in answers], axis=0))
    offers = _offers_table(city, answers)
    tables = {
        "decisions": offers.head(_MOST_ROWS).round({"count": 4, "cost": 4}),
        "zones": pd.DataFrame(zone_columns(city, np.arange(len(city.zones)))),
    }
    proven = relative_gap(profit, bound)
    status: Status = "optimal" if is_within_gap(profit, bound, gap) else "feasible"
    summary = _summary(offers, policy, days.settings.discount, trips, len(answers))
    count, cost = float(offers["count"].sum()), float(offers["cost"].sum())
    figures = {"relocations": count, "discounts": cost}
    charts = report_figures(city)
    return Decision(status, profit, bound, proven, {}, tables, tuple(summary), figures, charts)


def _offers_table(city: City, answers: Sequence[Arrays]) -> pd.DataFrame:
    """Return a row for each kind of offer, with its mean count and cost a day.

    `from` is the zone that the customer asked for, and `to` is the one offered.
    """
    shape = (len(CHANGES), len(city.zones), len(city.zones))
    made = np.ravel_multi_index(tuple(np.hstack([answer["offers"] for answer in answers])), shape)
    kinds, kind, counts = np.unique(made, return_inverse=True, return_counts=True)
    costs = np.bincount(kind, np.concatenate([answer["discounts"] for answer in answers]))
    order = np.argsort(-counts, kind="stable")
    change, asked, offered = np.unravel_index(kinds[order], shape)
    columns = {
        "change": text_column(CHANGES, change),
        "count": counts[order] / len(answers),
        **route_columns(city, asked, offered),
        "cost": costs[order] / len(answers),
    }
    return pd.DataFrame(columns)


def _summary(
    offers: pd.DataFrame, policy: str, discount: float, trips: float, days: int
) -> list[str]:
    if offers.empty:
        why = "No discounts are offered" if policy == BASELINE else "No discount pays"
        return [f"{why} on any of the training days."]
    count, listed = offers["count"].sum(), offers.head(_MOST_ROWS)
    by_change = offers.groupby("change")["count"].sum().sort_values(ascending=False, kind="stable")
    split = ", ".join(f"{change} {_mean(made)}" for change, made in by_change.items())
    usual = [
        _WORDS[row["change"]].format(*end_names(row)) + f" ({_mean(row['count'])} a day)"
        for row in offers.head(_SPELLED_OUT).to_dict("records")
    ]
    return [
        f"With full foresight, '{policy}' gives {100 * discount:.4g}% off on {_mean(count)} of "
        f"{trips:,.0f} trips a day, at a cost of {offers['cost'].sum():,.2f}.",
        *[f"Changes a day: {split}."] * (len(by_change) > 1),
        f"Most frequent: {'; '.join(usual)}.",
        f"Each day has its own offers. These are means over {counted(days, 'training day')}, and "
        f"the {len(listed):,} that `plan` lists make {listed['count'].sum() / count:.0%} of all.",
    ]


def _mean(count: float) -> str:
    return f"{count:,.0f}" if count >= 10 else f"{count:.2g}"
