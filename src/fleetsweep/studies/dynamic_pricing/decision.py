"""What a solved case stores and prints. There is no price list to carry out, only a rule."""

import numpy as np
import pandas as pd

from fleetsweep.core.arithmetic import ratio
from fleetsweep.core.arrays import Arrays, Floats
from fleetsweep.core.figures import clock_column
from fleetsweep.core.results import Decision, Layout
from fleetsweep.studies.dynamic_pricing.figures import report_figures
from fleetsweep.studies.dynamic_pricing.market import SLOT_MINUTES, LogitMarket
from fleetsweep.studies.dynamic_pricing.policies import RECOMMENDED
from fleetsweep.studies.dynamic_pricing.values import VALUES
from fleetsweep.studies.places import zone_columns

_NEARLY_ALL = 0.9
_FEW_TRIPS = 0.02
"""A zone or period with less than this share of the busiest one's trips is not singled out."""


def as_decision(
    market: LogitMarket, layout: Layout, learned: Arrays, tabulated: Arrays
) -> Decision:
    """Return the decision with the learned values, and tables of the prices that were paid."""
    row = layout.policies.index(layout.recommended)
    trips, prices = tabulated["trips"][row], tabulated["prices"][row]
    zones = zone_columns(market.city, np.arange(len(market.city.zones)))
    tables = {
        "decisions": _zone_periods(market, trips, prices, learned),
        "zones": pd.DataFrame(
            zones | _price_columns(market, trips.sum(axis=0), prices.sum(axis=0))
        ),
        "periods": _periods(market, layout.policies, tabulated),
    }
    summary = _summary(market, layout.recommended, trips, prices)
    named = len(set(market.city.places) - {""}) == len(market.city.zones)
    charts = report_figures(market.periods, layout.recommended, named=named)
    if layout.recommended not in (RECOMMENDED, "average-value"):
        return Decision("not_solved", None, None, None, learned, tables, summary, {}, charts)
    objective = float(tabulated["profit"][row])
    return Decision("feasible", objective, None, None, learned, tables, summary, {}, charts)


def _zone_periods(
    market: LogitMarket, trips: Floats, prices: Floats, learned: Arrays
) -> pd.DataFrame:
    """Return a row for each zone and period in which rentals start, the busiest first.

    It has the mean price paid, and the vehicles' values behind that price.
    """
    busiest = np.argsort(-trips, axis=None, kind="stable")[: np.count_nonzero(trips)]
    period, zone = np.unravel_index(busiest, trips.shape)
    columns = {
        "period": period,
        **zone_columns(market.city, zone),
        **_price_columns(market, trips[period, zone], prices[period, zone]),
    }
    slot = (2 * period + 1) * market.city.period_minutes // (2 * SLOT_MINUTES)
    for name in VALUES:
        if name in learned:
            columns[name] = market.grid.zone_means(learned[name])[zone, slot].round(2)
    return pd.DataFrame(columns).drop(columns="above_base")


def _periods(market: LogitMarket, policies: tuple[str, ...], tabulated: Arrays) -> pd.DataFrame:
    trips, prices = (tabulated[name].sum(axis=2).ravel() for name in ("trips", "prices"))
    columns = {
        "policy": np.repeat(policies, market.periods),
        "period": np.tile(np.arange(market.periods), len(policies)),
    }
    return pd.DataFrame(columns | _price_columns(market, trips, prices))


def _price_columns(market: LogitMarket, trips: Floats, prices: Floats) -> Arrays:
    """Return the columns of trips and mean price, from trips and the sum of their prices."""
    mean = ratio(prices, trips, np.nan)
    above_base = mean - market.tariff.prices[market.tariff.base]
    columns = {"trips": trips, "fare_per_minute": mean, "above_base": above_base}
    # Adding zero turns a rounded -0 into 0.
    return {name: column.round(4) + 0.0 for name, column in columns.items()}


def _summary(market: LogitMarket, policy: str, trips: Floats, prices: Floats) -> tuple[str, ...]:
    """Return sentences on the mean price, and on how it varies by time and zone."""
    if not trips.any():
        return (f"Under '{policy}' nobody rents.",)
    city, base = market.city, market.tariff.prices[market.tariff.base]
    mean = prices.sum() / trips.sum()
    sentences = [
        f"Under '{policy}', customers pay {mean:.3f} a minute on average, "
        f"against a base price of {base:g}."
    ]
    times = [f"at {time}" for time in clock_column(market.periods).shown_as.values()]
    places = [f"at {place or zone}" for place, zone in zip(city.places, city.zones, strict=True)]
    for kind, names, axis in (("time of day", times, 1), ("zone", places, 0)):
        if span := _price_range(names, trips.sum(axis=axis), prices.sum(axis=axis)):
            sentences.append(f"By {kind}, the average runs {span}.")
    second, top = market.tariff.prices[-2:]
    if policy != "high" and top - mean <= (1 - _NEARLY_ALL) * (top - second):
        sentences.append(
            f"At least {_NEARLY_ALL:.0%} of trips pay the highest price. To see what more would "
            "earn, add higher ones to dynamic_pricing.fare_per_minute."
        )
    return (*sentences, "For one customer's prices, call `fleetsweep.quote` in Python.")


def _price_range(names: list[str], trips: Floats, prices: Floats) -> str:
    """Return words for the lowest and the highest mean price, or "" if they are equal."""
    busy = np.flatnonzero(trips >= _FEW_TRIPS * trips.max())
    means = (prices[busy] / trips[busy]).round(3)
    low, high = (f"{means[end]:.3f} {names[busy[end]]}" for end in (means.argmin(), means.argmax()))
    return f"from {low} to {high}" if means.min() < means.max() else ""
