"""Price tables as tables and sentences for the people who publish them."""

from typing import Any

import numpy as np
import pandas as pd

from fleetsweep._core.arrays import Ints
from fleetsweep._scenarios.settings import MINUTES_PER_DAY
from fleetsweep._studies.pricing.building import Places
from fleetsweep._studies.pricing.market import Market
from fleetsweep._studies.pricing.planning import Plan

_ZONES_SPELLED_OUT = 3


def result_tables(
    market: Market, places: Places, plans: dict[str, Plan], recommended: str
) -> dict[str, pd.DataFrame]:
    prices = plans[recommended].prices
    return {
        "decisions": _price_table(market, places, prices),
        "zones": _zones_table(market, places, prices),
        "price_shares": _shares_table(market, plans),
    }


def period_starts(periods: int) -> list[str]:
    starts = (divmod(period * MINUTES_PER_DAY // periods, 60) for period in range(periods))
    return [f"{hour:02}:{minute:02}" for hour, minute in starts]


def describe_prices(market: Market, places: Places, prices: Ints) -> list[str]:
    tariff, requests = market.tariff, market.rates.sum(axis=2)
    if (prices == prices.flat[0]).all():
        return [f"Charge {tariff.fare_per_minute[prices.flat[0]]:g} a minute everywhere, all day."]
    shares = np.bincount(prices.ravel(), minlength=len(tariff.fare_per_minute)) / prices.size
    listed = [
        f"{fare:g} in {share:.0%}"
        for fare, share in zip(tariff.fare_per_minute, shares, strict=True)
        if share
    ]
    periods, zones = prices.shape
    sentences = [
        f"The price table has {zones:,} zones by {periods} periods. A minute costs "
        f"{', '.join(listed[:-1])} and {listed[-1]} of them."
    ]
    for words, changed in (("higher", prices > tariff.base), ("lower", prices < tariff.base)):
        met = (requests * changed).sum(axis=0)
        most = np.argsort(-met, kind="stable")[: min(_ZONES_SPELLED_OUT, np.count_nonzero(met))]
        if names := "; ".join(places.label(zone) for zone in most):
            sentences.append(f"Where most requests meet a {words} price: {names}.")
    return sentences


def _price_table(market: Market, places: Places, prices: Ints) -> pd.DataFrame:
    """One row for each zone and period, the busiest zone first."""
    periods = len(prices)
    busiest = np.argsort(-market.rates.sum(axis=(0, 2)).round(9), kind="stable")
    zone, period = np.repeat(busiest, periods), np.tile(np.arange(periods), len(busiest))
    columns = {
        **_place_columns(places, zone),
        "period": period,
        "start": _text(period_starts(periods), period),
        "fare_per_minute": market.tariff.fare_per_minute[prices[period, zone]],
    }
    return pd.DataFrame(columns)


def _zones_table(market: Market, places: Places, prices: Ints) -> pd.DataFrame:
    requests, fares = market.rates.sum(axis=2), market.tariff.fare_per_minute[prices]
    weights = np.where(requests.any(axis=0), requests, 1.0)
    columns = {
        **_place_columns(places, np.arange(len(places.zones))),
        "vehicles": market.initial,
        "requests": requests.sum(axis=0),
        "mean_fare_per_minute": np.average(fares, axis=0, weights=weights).round(9),
    }
    return pd.DataFrame(columns)


def _shares_table(market: Market, plans: dict[str, Plan]) -> pd.DataFrame:
    rows = [
        {"policy": policy, "fare_per_minute": fare, "share": float(np.mean(plan.prices == price))}
        for policy, plan in plans.items()
        for price, fare in enumerate(market.tariff.fare_per_minute)
    ]
    return pd.DataFrame(rows)


def _place_columns(places: Places, zones: Ints) -> dict[str, Any]:
    columns = {"zone": _text(places.zones, zones)}
    if any(places.names):
        columns["place"] = _text(places.names, zones)
    if places.lat is not None and places.lon is not None:
        columns |= {"lat": places.lat[zones].round(6), "lon": places.lon[zones].round(6)}
    return columns


def _text(labels: list[str] | tuple[str, ...], indices: Ints) -> Any:
    return pd.array([labels[index] for index in indices], dtype="str")
