"""What a solved case stores and prints. There is no price list to carry out, only a rule."""

import numpy as np
import pandas as pd

from fleetsweep._core.arrays import Arrays, Floats
from fleetsweep._core.figures import clock_column
from fleetsweep._core.results import Decision, Layout
from fleetsweep._studies.dynamic_pricing.figures import report_figures
from fleetsweep._studies.dynamic_pricing.market import SLOT_MINUTES, Market
from fleetsweep._studies.dynamic_pricing.policies import RECOMMENDED
from fleetsweep._studies.dynamic_pricing.values import VALUES
from fleetsweep._studies.places import zone_columns

_NEARLY_ALL = 0.9
_FEW_TRIPS = 0.02
"""A zone or period with less than this share of the busiest one's trips is not singled out."""


def as_decision(market: Market, layout: Layout, learned: Arrays, watched: Arrays) -> Decision:
    row = layout.policies.index(layout.recommended)
    trips, prices = watched["trips"][row], watched["prices"][row]
    tables = {
        "decisions": _zone_periods(market, trips, prices, learned),
        "zones": _zones(market, trips.sum(axis=0), prices.sum(axis=0)),
        "periods": _periods(market, layout.policies, watched),
    }
    summary = _summary(market, layout.recommended, trips, prices)
    named = len(set(market.city.places) - {""}) == len(market.city.zones)
    charts = report_figures(market.periods, layout.recommended, named=named)
    if layout.recommended not in (RECOMMENDED, "average-value"):
        return Decision("not_solved", None, None, None, learned, tables, summary, {}, charts)
    objective = float(watched["profit"][row])
    return Decision("feasible", objective, None, None, learned, tables, summary, {}, charts)


def _zone_periods(market: Market, trips: Floats, prices: Floats, learned: Arrays) -> pd.DataFrame:
    """Where rentals start, busiest first: the mean price paid, and the values behind it."""
    busiest = np.argsort(-trips, axis=None, kind="stable")[: np.count_nonzero(trips)]
    period, zone = np.unravel_index(busiest, trips.shape)
    columns = {
        "period": period,
        **zone_columns(market.city, zone),
        **_paid(market, trips[period, zone], prices[period, zone]),
    }
    slot = (2 * period + 1) * market.city.period_minutes // (2 * SLOT_MINUTES)
    for name in VALUES:
        if name in learned:
            columns[name] = market.area.zone_means(learned[name])[zone, slot].round(2)
    return pd.DataFrame(columns).drop(columns="above_base")


def _zones(market: Market, trips: Floats, prices: Floats) -> pd.DataFrame:
    return pd.DataFrame(
        {**zone_columns(market.city, np.arange(len(trips))), **_paid(market, trips, prices)}
    )


def _periods(market: Market, policies: tuple[str, ...], watched: Arrays) -> pd.DataFrame:
    trips, prices = (watched[name].sum(axis=2).ravel() for name in ("trips", "prices"))
    columns = {
        "policy": np.repeat(policies, market.periods),
        "period": np.tile(np.arange(market.periods), len(policies)),
    }
    return pd.DataFrame(columns | _paid(market, trips, prices))


def _paid(market: Market, trips: Floats, prices: Floats) -> Arrays:
    mean = np.divide(prices, trips, np.full_like(trips, np.nan), where=trips > 0)
    above_base = mean - market.tariff.prices[market.tariff.base]
    columns = {"trips": trips, "fare_per_minute": mean, "above_base": above_base}
    # Adding zero turns a rounded -0 into 0.
    return {name: column.round(4) + 0.0 for name, column in columns.items()}


def _summary(market: Market, policy: str, trips: Floats, prices: Floats) -> tuple[str, ...]:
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
        if span := _span(names, trips.sum(axis=axis), prices.sum(axis=axis)):
            sentences.append(f"By {kind}, the average runs {span}.")
    second, top = market.tariff.prices[-2:]
    if policy != "high" and top - mean <= (1 - _NEARLY_ALL) * (top - second):
        sentences.append(
            f"At least {_NEARLY_ALL:.0%} of trips pay the highest price. To see what more would "
            "earn, add higher ones to dynamic_pricing.fare_per_minute."
        )
    return (*sentences, "For one customer's prices, call `fleetsweep.quote` in Python.")


def _span(names: list[str], trips: Floats, prices: Floats) -> str:
    busy = np.flatnonzero(trips >= _FEW_TRIPS * trips.max())
    means = (prices[busy] / trips[busy]).round(3)
    low, high = (f"{means[end]:.3f} {names[busy[end]]}" for end in (means.argmin(), means.argmax()))
    return f"from {low} to {high}" if means.min() < means.max() else ""
