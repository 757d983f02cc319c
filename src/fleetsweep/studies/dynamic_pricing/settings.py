"""The dynamic pricing study's settings."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fleetsweep.core.settings import Section
from fleetsweep.scenarios.settings import CitySettings, VehicleSettings
from fleetsweep.studies.checks import require_rising, require_trips_and_fleet

# Table 2 of the paper: the utility of 1 a minute, of a kilometre's walk, and of not renting.
PRESETS = {
    "walk-sensitive": (-7.5, -10.0, -5.0),
    "price-sensitive": (-10.0, -7.5, -5.0),
    "walk-and-price-sensitive": (-10.0, -10.0, -5.0),
}
_Money = Annotated[float, Field(ge=0, le=1e6)]


class CustomerPricingSettings(Section):
    fare_per_minute: list[_Money] = Field([0.26, 0.31, 0.36], min_length=2, max_length=100)
    """The prices to choose from, lowest first."""
    base_fare_per_minute: _Money | None = None
    """The one that `base` charges. Left out, the middle price, or the lower of the middle two."""
    fare: _Money = 0.0
    """What each trip earns besides, whatever the price."""
    cost_per_minute: _Money = 0.07
    """What a minute of rental costs the operator."""
    walk_km: float = Field(0.5, gt=0, le=100)
    """A customer sees the idle vehicles within this distance, in a straight line."""
    preset: Literal["walk-sensitive", "price-sensitive", "walk-and-price-sensitive"] = (
        "walk-sensitive"
    )
    """Gives the utilities that are left out, for prices in euros."""
    price_utility: float | None = Field(None, ge=-1e6, le=0)
    """What a price of 1 a minute adds to a vehicle's utility."""
    walk_utility_per_km: float | None = Field(None, ge=-1e6, le=0)
    """What a kilometre's walk adds to a vehicle's utility."""
    no_rental_utility: float | None = Field(None, ge=-100, le=100)
    """The utility of not renting."""
    history: Literal["simulated", "log"] = "simulated"
    """What `anticipative` learns from: days simulated at the base price, or the log's vehicles."""
    bandwidth_km: float = Field(1.0, ge=0.01, le=100)
    """A vehicle is valued by those in the history that stood within this distance."""
    bandwidth_minutes: float = Field(60.0, ge=1, le=1440)
    """The difference in time of day that counts as much as `bandwidth_km`."""

    @property
    def utilities(self) -> list[float]:
        """Return the utilities of price, walk and no rental, from the preset where left out."""
        given = (self.price_utility, self.walk_utility_per_km, self.no_rental_utility)
        pairs = zip(given, PRESETS[self.preset], strict=True)
        return [usual if own is None else own for own, usual in pairs]

    @property
    def base(self) -> int:
        """Return the index of the base price in `fare_per_minute`."""
        if self.base_fare_per_minute is None:
            return (len(self.fare_per_minute) - 1) // 2
        return self.fare_per_minute.index(self.base_fare_per_minute)

    @model_validator(mode="after")
    def _is_a_price_list(self) -> Self:
        require_rising(self.fare_per_minute)
        if self.base_fare_per_minute not in (None, *self.fare_per_minute):
            raise ValueError(
                f"base_fare_per_minute is {self.base_fare_per_minute:g}, which is not in "
                "fare_per_minute; add it there"
            )
        return self


class DynamicPricingSettings(CitySettings):
    vehicles: dict[str, VehicleSettings] = {}
    """One table per type. All types form one fleet, with the same prices."""
    dynamic_pricing: CustomerPricingSettings = CustomerPricingSettings()

    _refused = {
        "risk.weight": "it prices for mean profit only",
        "zones.capacity": "its vehicles park anywhere",
    }
    _unused = ("solve.method", "solve.solver", "solve.gap", "solve.time_limit")

    @model_validator(mode="after")
    def _has_trips_and_a_fleet(self) -> Self:
        require_trips_and_fleet(self, self.vehicles, one_type=False)
        return self
