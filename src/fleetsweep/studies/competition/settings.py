"""The competition study's settings."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fleetsweep.core.settings import MAX_SCENARIOS, ScenarioSettings, Section
from fleetsweep.scenarios.settings import CitySettings
from fleetsweep.studies.fares import Fares

_Count = Annotated[int, Field(ge=0, le=10_000_000)]

_OWN_FIT = "it fits the market's demand from trips.files alone"


class CompetingVehicle(Fares):
    count: _Count | None = None
    """Your vehicles. Left out, as many as the files show."""
    running_cost_per_km: float = Field(0.0, ge=0)
    """Energy and wear, on rentals and on moves alike."""
    move_cost: float = Field(0.0, ge=0)
    """What staff cost for each vehicle that they move."""
    move_cost_per_km: float = Field(0.0, ge=0)
    """The same per kilometre."""


class PositioningSettings(Section):
    horizon: int = Field(2, ge=1, le=7)
    """The periods that `dynamic` and `own-fleet-only` plan for at once."""
    information: Literal["forecast", "perfect"] = "forecast"
    """Whether simulated decisions rest on `[forecast]`, or know the coming demand and inflows."""
    relocation: Literal["staff", "free"] = "staff"
    """With `free`, riders or the vehicles themselves make the moves, at the running cost alone."""
    max_moves: _Count | None = None
    """The most vehicles moved before one period."""
    max_per_zone: _Count | Literal["history"] | None = None
    """Moves never leave more vehicles in a zone, rivals' included. `history` is the most seen."""
    rival_scale: float = Field(1.0, ge=0, le=1000)
    """Multiplies the rivals' fleets, as `fleet.scale` does yours."""
    feed_outage: float = Field(0.0, ge=0, le=1)
    """The chance that the rivals' feed is down at a decision, which then uses its last answer."""
    assumed_rival: float | None = Field(None, gt=0, le=100)
    """For files of one operator: invent a rival with this multiple of its vehicles and trips."""
    rental_minutes: float | None = Field(None, ge=1, le=1440)
    """The length of a rental. Left out, each zone's mean in the log, or 15 for snapshots."""


class WeekSettings(ScenarioSettings):
    train: int | None = Field(None, ge=2, le=104)
    """Simulated weeks that the forecasts learn from. Left out, 12."""
    test: int = Field(200, ge=1, le=MAX_SCENARIOS)
    """Fresh weeks on which every policy is evaluated."""


class CompetitionSettings(CitySettings):
    vehicles: dict[str, CompetingVehicle] = {}
    """One table, for your whole fleet. Left out, the car-sharing prices of the paper."""
    competition: PositioningSettings = PositioningSettings()
    scenarios: WeekSettings = WeekSettings()

    _refused = {
        "trips.days": "it simulates whole weeks",
        "demand.weekday": "it simulates whole weeks",
        "demand.smoothing": _OWN_FIT,
        "demand.snapshots": _OWN_FIT,
        "demand.openings": _OWN_FIT,
        "demand.openings_per_request": _OWN_FIT,
        "risk.weight": "it plans for the mean only",
    }
    _unused = ("solve.method", "solve.solver", "solve.gap", "solve.time_limit")

    @model_validator(mode="after")
    def _describes_one_market(self) -> Self:
        if bool(self.trips.files) == self.trips.synthetic:
            raise ValueError("give either trips.files or trips.synthetic = true")
        if len(self.vehicles) > 1:
            raise ValueError(
                "the competition study treats all vehicles alike; keep one [vehicles] table"
            )
        if self.demand.distribution == "history":
            raise ValueError(
                'the competition study cannot resample days; set demand.distribution = "calibrated"'
            )
        return self
