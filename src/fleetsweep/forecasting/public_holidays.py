"""Public holidays by country, from the `holidays` package."""

from importlib import resources

import numpy as np

from fleetsweep.core.arrays import Bools, Ints
from fleetsweep.core.errors import InputError
from fleetsweep.inputs.remarks import some

NO_COUNTRY = "none"
_DAYS_FROM_CHRISTMAS_TO_NEW_YEAR = 7


def country_of(timezone: str) -> str | None:
    """Return the ISO code of a time zone's country, or None if no calendar is known for it."""
    table = resources.files("tzdata").joinpath("zoneinfo", "zone.tab").read_text(encoding="utf-8")
    rows = (line.split("\t") for line in table.splitlines() if not line.startswith("#"))
    return next((row[0] for row in rows if row[2:3] == [timezone] and _has_calendar(row[0])), None)


def _has_calendar(country: str) -> bool:
    # Only a fit needs the package, and most processes never make one.
    from holidays.registry import EntityLoader

    return country in set(EntityLoader.get_country_codes())


def public_holidays(place: str, first: int, last: int) -> Ints:
    """Return the holidays of the years from day `first` to day `last`.

    Args:
        place: An ISO 3166 code of a country, such as "NO", or of a part of one, such as "US-CA".
        first: A day, counted from 1970.
        last: A later one.

    Raises:
        InputError: There is no calendar for the place.
    """
    import holidays

    country, _, part = place.upper().partition("-")
    if not _has_calendar(country):
        raise InputError(
            f'forecast.country = "{place}" is not a country with a known calendar. Give a code '
            f'such as "NO" or "US-CA", or "{NO_COUNTRY}", or list dates in forecast.holidays.'
        )
    parts = holidays.country_holidays(country).subdivisions
    named = {name.upper(): name for name in parts}
    if part and part not in named:
        raise InputError(
            f'forecast.country = "{place}": {country} has no part "{part}". '
            f"Its parts are: {some(parts, 60) or 'none'}."
        )
    years = np.array([first, last]).astype("datetime64[D]").astype("datetime64[Y]").astype(int)
    found = holidays.country_holidays(
        country, subdiv=named.get(part), years=range(1970 + years[0], 1971 + years[1])
    )
    return np.array(sorted(found), "datetime64[D]").astype(np.int64)


def is_year_end(days: Ints, holidays: Ints) -> Bools:
    """Mark 24 to 31 December, in each year whose Christmas Day is a holiday."""
    new_year = days.astype("datetime64[D]").astype("datetime64[Y]") + 1
    christmas = new_year.astype("datetime64[D]").astype(np.int64) - _DAYS_FROM_CHRISTMAS_TO_NEW_YEAR
    return np.asarray((days >= christmas - 1) & np.isin(christmas, holidays))
