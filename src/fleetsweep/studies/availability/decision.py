"""The rules and their exact values, as tables, sentences and charts."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from fleetsweep.core.arrays import Ints
from fleetsweep.core.figures import Column, Figure, Glossary, Lines, Table
from fleetsweep.inputs.remarks import counted
from fleetsweep.studies.availability.chain import ExpectedValues, OfferRule
from fleetsweep.studies.availability.settings import Station

_PERIODS_LEFT = Column("periods_left", "Periods left until the reservations are due")

CHARTS: tuple[Figure, ...] = (
    Glossary(
        meanings={
            "blocking": "never rents out a vehicle that a reservation needs",
            "static": "weighs all the time left as one step, anew in each period",
            "dynamic": "is the optimal rule",
        }
    ),
    Table(
        title="When to block short rentals",
        source="decisions",
        caption="Block while the number of vehicles that stand here is in the range. "
        "The periods left include the one that is about to start.",
        columns=(
            Column("periods_left_from", "From periods left"),
            Column("periods_left_to", "Down to"),
            Column("block_from", "Block from stock"),
            Column("block_up_to", "Up to stock"),
        ),
    ),
    Lines(
        title="The largest stock at which each policy blocks",
        source="periods",
        caption="Time runs from right to left.",
        x=_PERIODS_LEFT,
        y=Column("block_up_to", "Vehicles"),
        series="policy",
    ),
    Lines(
        title="Vehicles that stand here",
        source="periods",
        caption="The exact mean. Time runs from right to left.",
        x=_PERIODS_LEFT,
        y=Column("stock", "Vehicles"),
        series="policy",
    ),
    Table(
        title="Exact expected values",
        source="expected",
        caption="Computed without simulation. The simulated means tend to these.",
        columns=(
            Column("policy", "Policy"),
            Column("profit", "Profit"),
            Column("trips", "Short rentals"),
            Column("moves", "Relocations"),
            Column("chance_of_moves", "Probability of any relocation"),
        ),
    ),
)


def blocking_table(rule: OfferRule) -> pd.DataFrame:
    """Return a row for each stretch of periods and each range of stocks blocked throughout it.

    An empty station counts as blocked, so every period has a row, and usually only one.
    """
    periods = len(rule)
    firsts = np.flatnonzero(np.append(True, (rule[1:] != rule[:-1]).any(axis=1)))
    rows = [
        (periods - first, periods - end + 1, low, high)
        for first, end in zip(firsts, np.append(firsts[1:], periods), strict=True)
        for low, high in _ranges(~rule[first])
    ]
    columns = ["periods_left_from", "periods_left_to", "block_from", "block_up_to"]
    return pd.DataFrame(rows, columns=columns)


def expected_table(expected: Mapping[str, ExpectedValues]) -> pd.DataFrame:
    names = ("profit", "trips", "moves", "chance_of_moves")
    columns = {name: [getattr(each, name) for each in expected.values()] for name in names}
    return pd.DataFrame({"policy": list(expected), **columns})


def periods_table(
    rules: Mapping[str, OfferRule], expected: Mapping[str, ExpectedValues]
) -> pd.DataFrame:
    """Return the largest blocked stock and the mean stock, by policy and period."""
    parts = []
    for policy, rule in rules.items():
        columns = {
            "policy": policy,
            "periods_left": np.arange(len(rule), 0, -1),
            "block_up_to": rule.shape[1] - 1 - rule[:, ::-1].argmin(axis=1),
            "stock": expected[policy].stock,
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def summary(
    station: Station, policy: str, rule: OfferRule, expected: Mapping[str, ExpectedValues]
) -> tuple[str, ...]:
    """Return sentences on what to do now, when the policy blocks and what each policy earns."""
    values = ", ".join(f"{each.profit:,.3f} for '{name}'" for name, each in expected.items())
    now = "offer vehicles for short rentals" if rule[0, station.start] else "block short rentals"
    return (
        f"With {counted(station.start, 'vehicle')} here, {station.reserved:,} reserved and "
        f"{counted(station.periods, 'period')} left, {now if station.start else 'wait'}.",
        _advice(policy, rule),
        f"The exact expected profit is {values}.",
    )


def _advice(policy: str, rule: OfferRule) -> str:
    blocked = ~rule[:, 1:]
    if not blocked.any():
        return f"'{policy}' never blocks."
    first = int(blocked.any(axis=1).argmax())
    since = f"with {counted(len(rule) - first, 'period')} left" if first else "at once"
    most = int(np.flatnonzero(blocked.any(axis=0))[-1]) + 1
    return (
        f"'{policy}' starts to block low stocks {since}, and never blocks with more than "
        f"{counted(most, 'vehicle')} here. The plan's table has the stocks to block in each period."
    )


def _ranges(chosen: OfferRule) -> Ints:
    """Return the first and last index of each run of true values."""
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False))
    return np.asarray(edges.reshape(-1, 2) - [0, 1])
