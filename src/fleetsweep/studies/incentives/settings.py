"""The incentives study's settings."""

from typing import Any, Self

from pydantic import Field, model_validator

from fleetsweep.core.settings import MAX_SCENARIOS, ScenarioSettings, Section
from fleetsweep.inputs.days import MINUTES_PER_DAY
from fleetsweep.scenarios.settings import CitySettings, DemandSettings, VehicleSettings
from fleetsweep.studies.checks import require_trips_and_fleet
from fleetsweep.studies.fares import Fares
from fleetsweep.zones.settings import ZoneSettings

PAPER_FARE_PER_MINUTE = 0.32
_MAX_FARE = 1e9
_FARES = tuple(Fares.model_fields)


class RentedVehicle(Fares, VehicleSettings):
    fare_per_minute: float = Field(0.0, ge=0)
    """Earned per minute begun. If none of the three fares is given, it is the paper's 0.32."""
    min_trip_km: float = Field(0.4, ge=0, le=1000)
    """Trips are charged by the distance between the zones asked for. This is the distance charged
    for shorter trips, and for those within one zone."""
    max_speed_kmh: float = Field(50.0, gt=0, le=1e6)
    """No change is offered that would need a higher speed, in a straight line."""

    @model_validator(mode="before")
    @classmethod
    def _papers_fare(cls, given: Any) -> Any:
        if isinstance(given, dict) and not given.keys() & _FARES:
            return given | {"fare_per_minute": PAPER_FARE_PER_MINUTE}
        return given

    @model_validator(mode="after")
    def _fares_are_in_range(self) -> Self:
        name = max(_FARES, key=lambda name: getattr(self, name))
        if getattr(self, name) > _MAX_FARE:
            raise ValueError(f"{name} may be at most {_MAX_FARE:,.0f}")
        if not getattr(self, name):
            raise ValueError(f"trips would earn nothing; raise one of {', '.join(_FARES)}")
        return self


class OfferSettings(Section):
    discount: float = Field(0.33, ge=0, le=1)
    """The share of the fare that a customer gets off for a changed trip."""
    acceptance: float = Field(1.0, ge=0, le=1)
    """The probability that a customer accepts a change. The others ride as asked, or not at all."""
    walk_km: float = Field(0.5, ge=0)
    """A trip may start or end in any zone whose point is this near to that of the one asked for."""
    start_hour: int = Field(5, ge=0, le=23)
    """The day runs from this hour to midnight. Earlier requests are left out."""
    requests: int | None = Field(None, ge=1)
    """Exactly this many requests on every day, as in the paper. Left out, `demand` decides."""


class SmallZones(ZoneSettings):
    resolution: int = Field(9, ge=0, le=12)
    """H3 resolution. Neighbouring cells are about 0.9 km apart at 8, 0.35 at 9 and 0.13 at 10."""


class ShortPeriods(DemandSettings):
    period_minutes: int = Field(10, ge=5, le=MINUTES_PER_DAY)
    """Length of a period, which is also how far a change moves a time. It must divide the day."""


class FewScenarios(ScenarioSettings):
    train: int | None = Field(None, ge=1, le=10_000)
    """Days from which `plan` lists the usual offers. Left out, 40."""
    test: int = Field(200, ge=1, le=MAX_SCENARIOS)
    """Fresh days on which every policy is solved."""


class IncentivesSettings(CitySettings):
    zones: SmallZones = SmallZones()
    demand: ShortPeriods = ShortPeriods()
    scenarios: FewScenarios = FewScenarios()
    vehicles: dict[str, RentedVehicle] = {}
    incentives: OfferSettings = OfferSettings()

    _refused = {
        "risk.weight": "it solves each day on its own",
        "zones.capacity": "its zones hold any number of vehicles",
    }
    _unused = ("solve.method", "solve.solver", "solve.time_limit")

    @model_validator(mode="after")
    def _has_one_fleet(self) -> Self:
        require_trips_and_fleet(self, self.vehicles, one_type=True)
        return self

    @model_validator(mode="after")
    def _counts_requests_one_way(self) -> Self:
        for key, is_set in (
            ("scale", self.demand.scale != 1),
            ("day_spread", self.demand.day_spread is not None),
            ("distribution", self.demand.distribution == "history"),
        ):
            if is_set and self.incentives.requests is not None:
                raise ValueError(
                    f"incentives.requests fixes the number of requests, so demand.{key} has no "
                    "use; remove one of them"
                )
        return self
