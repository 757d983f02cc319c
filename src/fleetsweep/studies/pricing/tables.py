"""Describes a price table in data frames and sentences, for the people who publish it."""

import numpy as np
import pandas as pd

from fleetsweep.core.arrays import Ints
from fleetsweep.core.figures import clock_column
from fleetsweep.studies.places import text_column, zone_columns
from fleetsweep.studies.pricing.city import PricingCity
from fleetsweep.studies.pricing.market import PriceMenu, PricingMarket
from fleetsweep.studies.pricing.problem import PricePlan

MOST_ZONES_DRAWN = 150
_ZONES_SPELLED_OUT = 3


def result_tables(
    city: PricingCity, plans: dict[str, PricePlan], recommended: str
) -> dict[str, pd.DataFrame]:
    """Return the tables that a decision stores, by name."""
    prices = plans[recommended].prices
    table = _price_table(city, prices)
    busiest = table.head(MOST_ZONES_DRAWN * len(prices))
    return {
        "decisions": table,
        **({"busiest_zones": busiest} if len(busiest) < len(table) else {}),
        "zones": _zones_table(city, prices),
        "price_shares": _shares_table(city.market, plans),
    }


def describe_prices(city: PricingCity, prices: Ints) -> list[str]:
    """Return sentences on which prices are used, and where most requests meet a changed one."""
    tariff, requests = city.market.tariff, city.market.rates.sum(axis=2)
    sentences = [_headline(tariff, prices)]
    for words, changed in (("higher", prices > tariff.base), ("lower", prices < tariff.base)):
        met = (requests * changed).sum(axis=0)
        most = np.argsort(-met, kind="stable")[: min(_ZONES_SPELLED_OUT, np.count_nonzero(met))]
        if names := "; ".join(city.label(zone) for zone in most):
            sentences.append(f"Where most requests meet a {words} price: {names}.")
    return sentences


def _headline(tariff: PriceMenu, prices: Ints) -> str:
    """Return a sentence with each price's share of the table, the most common first."""
    counts = np.bincount(prices.ravel())
    used = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    fares = [np.format_float_positional(tariff.fare_per_minute[p], min_digits=2) for p in used]
    if len(used) == 1:
        return f"Charge {fares[0]} a minute everywhere, all day."
    percents = 100 * counts[used] / prices.size
    shares = [f"{percent:.0f}%" if percent >= 1 else "under 1%" for percent in percents]
    parts = [f"{fare} in {share}" for fare, share in zip(fares, shares, strict=True)]
    parts[0] = f"{fares[0]} a minute in {shares[0]} of all zones and periods"
    return f"Charge {', '.join(parts[:-1])} and {parts[-1]}."


def _price_table(city: PricingCity, prices: Ints) -> pd.DataFrame:
    """Return one row for each zone and period, the busiest zone first."""
    market, periods = city.market, len(prices)
    busiest = np.argsort(-market.rates.sum(axis=(0, 2)).round(9), kind="stable")
    zone, period = np.repeat(busiest, periods), np.tile(np.arange(periods), len(busiest))
    columns = {
        **zone_columns(city, zone),
        "period": period,
        "start": text_column(list(clock_column(periods).shown_as.values()), period),
        "fare_per_minute": market.tariff.fare_per_minute[prices[period, zone]],
    }
    return pd.DataFrame(columns)


def _zones_table(city: PricingCity, prices: Ints) -> pd.DataFrame:
    """Return one row for each zone, with its mean price weighted by requests."""
    market = city.market
    requests, fares = market.rates.sum(axis=2), market.tariff.fare_per_minute[prices]
    weights = np.where(requests.any(axis=0), requests, 1.0)
    columns = {
        **zone_columns(city, np.arange(len(city.zones))),
        "vehicles": market.initial,
        "requests": requests.sum(axis=0),
        "mean_fare_per_minute": np.average(fares, axis=0, weights=weights).round(9),
    }
    return pd.DataFrame(columns)


def _shares_table(market: PricingMarket, plans: dict[str, PricePlan]) -> pd.DataFrame:
    rows = [
        {"policy": policy, "fare_per_minute": fare, "share": float(np.mean(plan.prices == price))}
        for policy, plan in plans.items()
        for price, fare in enumerate(market.tariff.fare_per_minute)
    ]
    return pd.DataFrame(rows)
