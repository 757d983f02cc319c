"""The routes study's settings."""

from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from fleetsweep.core.settings import Section
from fleetsweep.inputs.days import MINUTES_PER_DAY
from fleetsweep.scenarios.settings import (
    CitySettings,
    DemandSettings,
    VehicleSettings,
)
from fleetsweep.studies.backtest import BacktestSettings
from fleetsweep.studies.checks import require_trips_and_fleet
from fleetsweep.studies.fares import Fares

MAX_VANS = 500
_Spares = Annotated[int, Field(ge=0, le=100_000)]


class RoutedVehicle(Fares, VehicleSettings):
    pass


class StationDemandSettings(DemandSettings):
    period_minutes: int = Field(15, ge=5, le=MINUTES_PER_DAY)
    """Length of a period, within which requests come at random times. It must divide the day."""
    half_life_days: float | None = Field(28.0, ge=1)
    """A day's weight in the fit halves over this many days."""
    smoothing: float = Field(0.0, ge=0)
    """How many trips' weight a zone's all-day pattern has in each period. At 0, raw means."""
    neighbours: float = Field(30.0, ge=0)
    """How many starts and ends its neighbours' pattern is worth in a zone. At 0, each is alone."""


class ModelSettings(Section):
    full_dock_cost: float = Field(0.0, ge=0)
    """The cost of each rider who finds no free dock, and goes on to the nearest one."""
    lost_request_cost: float = Field(0.0, ge=0)
    """The cost of each rider who finds no vehicle, on top of the lost fare."""
    days_ahead: int = Field(1, ge=1, le=28)
    """How many days in a row, with no further moves, tonight's stock is judged on."""
    substitution: bool = True
    """A request that its own type cannot serve passes to the next type."""
    searches: int = Field(2, ge=1, le=1000)
    """Independent route searches, of which the best is kept. Each takes one worker."""
    iterations: int | None = Field(None, ge=1, le=1_000_000_000)
    """The length of each search. Left out, it grows with the vans and the stations."""


class CrewSettings(Section):
    vans: int = Field(1, ge=0, le=MAX_VANS)
    """Vans that may go out. One that is not worth its time stays at the depot."""
    capacity: int = Field(20, ge=1, le=200)
    """Vehicles of all types that one van holds."""
    shift_minutes: float = Field(180.0, gt=0, le=MINUTES_PER_DAY)
    """The time within which each van must be back."""
    minutes_per_stop: float = Field(3.0, ge=0)
    """The time to park and set off again."""
    minutes_per_vehicle: float = Field(0.5, ge=0)
    """The time to load one vehicle, and the same to unload it."""
    speed_kmh: float = Field(20.0, gt=0)
    """The vans' mean speed on the road."""
    detour: float = Field(1.3, ge=1)
    """Road distance over straight distance."""
    cost_per_hour: float = Field(30.0, ge=0)
    """What one van and its crew cost while they are out."""
    depot: list[float] | None = Field(None, min_length=2, max_length=2)
    """Latitude and longitude of where vans start and end. Left out, the most central station."""
    depot_vehicles: _Spares | dict[str, _Spares] = 0
    """Spare vehicles that vans may take out and bring back: one number, or a table by type."""
    travel_minutes: str | None = None
    """Driving times in place of `speed_kmh` and `detour`: a table of from, to and minutes, or the
    JSON of OSRM's table service."""

    @field_validator("depot")
    @classmethod
    def _is_on_the_globe(cls, depot: list[float] | None) -> list[float] | None:
        if depot and (abs(depot[0]) > 90 or abs(depot[1]) > 180):
            raise ValueError("give the latitude (-90 to 90) first, and then the longitude")
        return depot


class RoutesSettings(CitySettings):
    demand: StationDemandSettings = StationDemandSettings()
    vehicles: dict[str, RoutedVehicle] = {}
    """One table per type. A later type can stand in for an earlier one."""
    routes: ModelSettings = ModelSettings()
    crew: CrewSettings = CrewSettings()
    backtest: BacktestSettings = BacktestSettings()

    _refused = {"solve.method": "its routes come from a search and not from one program"}

    @model_validator(mode="after")
    def _has_trips_and_fleet(self) -> Self:
        require_trips_and_fleet(self, self.vehicles, one_type=False)
        spares = self.crew.depot_vehicles
        for name in spares if isinstance(spares, dict) else ():
            if name not in self.vehicles:
                raise ValueError(
                    f"crew.depot_vehicles names '{name}', which has no [vehicles] table"
                )
        return self
