"""The pricing study's settings."""

from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from fleetsweep.core.settings import Section
from fleetsweep.scenarios.settings import CitySettings, VehicleSettings
from fleetsweep.studies.checks import require_rising, require_trips_and_fleet

_PAPER_PERIOD_MINUTES = 30
_PAPER_DEMAND_KEYS = ("period_minutes", "scale", "distribution", "day_spread")

_Fare = Annotated[float, Field(ge=0, le=1e6)]
_Factor = Annotated[float, Field(gt=0, le=10)]


class PriceTableSettings(Section):
    fare_per_minute: list[_Fare] = Field([0.24, 0.30, 0.36], min_length=2, max_length=12)
    """The prices to choose from, lowest first."""
    demand_factors: list[_Factor] = [1.25, 1.0, 0.75]
    """What each price multiplies demand by. The price with factor 1 is the base price."""
    fare: _Fare = 0.0
    """What each trip earns besides, whatever the price."""
    cost_per_minute: _Fare = 0.075
    """What a minute of rental costs the operator."""
    walk_km: float | None = Field(None, ge=0.001, le=100)
    """How far customers walk to a vehicle. Left out, they reach every vehicle in their zone."""
    noise: float | None = Field(None, ge=0, le=10)
    """Set, a day is mean demand times normal noise with this standard deviation, in fractions of
    trips. Left out, a day has whole customers from `demand.distribution`."""
    horizon: int = Field(1, ge=1, le=288)
    """For `rolling` and `value-function`: the periods that each window optimises together."""
    max_nodes: int = Field(200, ge=1, le=1_000_000_000)
    """The branch-and-bound nodes after which a window or a relaxed model stops."""
    samples: int = Field(2000, ge=10, le=1_000_000)
    """For `value-function`: the random fleet distributions that each period is fitted on."""
    pieces: int = Field(10, ge=1, le=100)
    """For `value-function`: a zone's linear pieces, each as wide as the mean vehicles a zone."""
    paper_zones: int | None = Field(None, ge=5, le=400)
    """Use the paper's generated city with this many zones, in place of a trip log."""

    @model_validator(mode="after")
    def _is_a_price_list(self) -> Self:
        fares, factors = self.fare_per_minute, self.demand_factors
        if len(fares) != len(factors):
            raise ValueError(
                f"fare_per_minute has {len(fares)} prices and demand_factors has {len(factors)} "
                "factors; give one factor for each price"
            )
        require_rising(fares)
        if any(before <= after for before, after in pairwise(factors)):
            raise ValueError("demand_factors must fall as the price rises; start with the largest")
        if 1 not in factors:
            raise ValueError(
                "demand_factors needs a 1, for the price at which demand was observed; add that "
                "price and its factor"
            )
        return self


class PricingSettings(CitySettings):
    vehicles: dict[str, VehicleSettings] = {}
    """One table per type. All types form one fleet, with one price table."""
    pricing: PriceTableSettings = PriceTableSettings()

    _refused = {
        "risk.weight": "it plans for the mean only",
        "zones.capacity": "its zones hold any number of vehicles",
    }
    _unused = ("solve.method",)

    @model_validator(mode="before")
    @classmethod
    def _paper_city_has_half_hours(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        model, demand = given.get("pricing"), given.get("demand", {})
        if isinstance(model, dict) and model.get("paper_zones") and isinstance(demand, dict):
            return given | {"demand": {"period_minutes": _PAPER_PERIOD_MINUTES} | demand}
        return given

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.pricing.paper_zones is None:
            if not (self.trips.files or self.trips.synthetic):
                raise ValueError("give either trips.files or pricing.paper_zones")
            require_trips_and_fleet(self, self.vehicles, one_type=False)
            return self
        fitted = [key for key in _changed(self.demand) if key not in _PAPER_DEMAND_KEYS]
        unused = [
            *(f"[{name}]" for name in ("trips", "zones", "vehicles") if name in _changed(self)),
            *(f"demand.{key}" for key in fitted),
            *['demand.distribution = "history"'] * (self.demand.distribution == "history"),
            *["fleet.start"] * (self.fleet.start not in ("history", "even")),
        ]
        if unused:
            raise ValueError(
                f"pricing.paper_zones takes the place of a trip log, so {unused[0]} has no use; "
                "remove one of them"
            )
        return self

    @model_validator(mode="after")
    def _has_one_spread(self) -> Self:
        if self.pricing.noise is not None and self.demand.day_spread is not None:
            raise ValueError("pricing.noise takes the place of demand.day_spread; remove one")
        return self


def _changed(section: Section) -> list[str]:
    """Return the names of the fields that differ from their defaults."""
    fields = type(section).model_fields
    return [name for name, field in fields.items() if getattr(section, name) != field.default]
