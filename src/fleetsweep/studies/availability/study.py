"""The availability study, as the rest of fleetsweep sees it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from fleetsweep.core.errors import InputError, check_limit
from fleetsweep.studies.availability.case import AvailabilityCase
from fleetsweep.studies.availability.chain import most_arrivals
from fleetsweep.studies.availability.policies import RULES
from fleetsweep.studies.availability.settings import AvailabilitySettings, Station
from fleetsweep.studies.choosing import choose_policies
from fleetsweep.studies.interface import Case, Study

if TYPE_CHECKING:
    import xarray as xr

    from fleetsweep.core.files import InputFiles

_MOST_STATES = 20_000_000
_MOST_TRANSITIONS = 5_000_000
_MOST_STEPS = 2_000_000_000
_MOST_STATIC_VALUES = 50_000_000
_MOST_STATIC_RESERVED = 2000


class Availability(Study[AvailabilitySettings]):
    """Decides when a station stops short rentals, to keep vehicles for its reservations."""

    settings = AvailabilitySettings

    def load(self, settings: AvailabilitySettings, files: InputFiles) -> xr.Dataset:
        import xarray as xr

        return xr.Dataset()

    def case(self, settings: AvailabilitySettings, inputs: xr.Dataset) -> Case:
        policies = choose_policies(settings.policies, dict.fromkeys(RULES, ""))
        _check_size(settings.availability)
        if "static" in policies:
            _check_static_size(settings.availability)
        return AvailabilityCase(settings, policies)

    def demo(self) -> dict[str, Any]:
        return {"study": "availability", "availability": Station().model_dump(exclude_none=True)}


def _check_size(station: Station) -> None:
    stocks = station.fleet + 1
    transitions = stocks * (most_arrivals(station) + 1)
    fewer = "Lower availability.periods or availability.fleet."
    rarer = "Lower availability.fleet or availability.arrival_probability."
    what = "The model would have {} "
    check_limit(station.periods * stocks, _MOST_STATES, what + "states", fewer)
    check_limit(transitions, _MOST_TRANSITIONS, what + "transitions in a period", rarer)
    check_limit(station.periods * transitions, _MOST_STEPS, what + "transitions in all", fewer)


def _check_static_size(station: Station) -> None:
    values = station.periods * station.reserved**2 // 2
    if values > _MOST_STATIC_VALUES or station.reserved > _MOST_STATIC_RESERVED:
        raise InputError(
            f"'static' is too large with {station.reserved:,} vehicles reserved and "
            f"{station.periods:,} periods. Lower availability.reserved or availability.periods, "
            'or set policies = ["blocking", "dynamic"].'
        )
