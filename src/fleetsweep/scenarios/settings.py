"""The `[demand]`, `[fleet]` and `[vehicles]` tables, and the settings of a study of a trip log."""

from typing import Literal

from pydantic import Field, field_validator

from fleetsweep.core.settings import Section, StudySettings
from fleetsweep.forecasting.settings import ForecastSettings
from fleetsweep.inputs.days import MINUTES_PER_DAY
from fleetsweep.inputs.trips.settings import TripSettings
from fleetsweep.zones.settings import ZoneSettings

Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
LATEST = "latest"


class DemandSettings(Section):
    period_minutes: int = Field(60, ge=5, le=MINUTES_PER_DAY)
    """Length of a period. It must divide the day."""
    scale: float = Field(1.0, gt=0, le=10_000)
    """Multiplies every rate."""
    distribution: Literal["calibrated", "day-factor", "poisson", "history"] = "day-factor"
    """Poisson times a daily factor from past forecast errors, Poisson times a gamma factor, plain
    Poisson, or resampled real days. `init` writes `calibrated`, and `backtest` assumes it."""
    day_spread: float | None = Field(None, ge=0, le=10)
    """The standard deviation of the daily factor, in place of the fitted one."""
    half_life_days: float | None = Field(None, ge=1)
    """A day's weight in the fit halves over this many days. Left out, all days weigh the same."""
    weekday: Literal["any", "next", Weekday] = "any"
    """The day of the week to plan for. `next` is the one that follows the log's last day."""
    smoothing: float = Field(10.0, ge=0)
    """How many trips' weight a zone's all-day pattern has in each period. At 0, raw means."""
    correct: bool = True
    """Add the requests that the log hides, where openings, snapshots or vehicle ids tell."""
    snapshots: list[str] = []
    """Snapshots of the vehicle feed, which tell when each zone had a vehicle."""
    openings: list[str] = []
    """Files of app openings, each with a time and coordinates."""
    openings_per_request: float | None = Field(None, gt=0)
    """Left out, the largest value at which no busy period has fewer requests than trips."""

    @property
    def is_calibrated(self) -> bool:
        return self.distribution == "calibrated"

    @property
    def fit_key(self) -> tuple[str, bool]:
        """Equal for tables that can share one fit."""
        own = self.model_dump_json(exclude={"scale", "distribution", "day_spread"})
        return own, self.is_calibrated

    @field_validator("period_minutes")
    @classmethod
    def _divides_the_day(cls, minutes: int) -> int:
        if MINUTES_PER_DAY % minutes:
            raise ValueError(f"{minutes} does not divide a day of 1440 minutes; try 60 or 120")
        return minutes


class FleetSettings(Section):
    scale: float = Field(1.0, gt=0, le=10_000)
    """Multiplies every type's count."""
    start: str = "history"
    """Where vehicles stand before any move: `history`, `even`, `latest` (where the log last saw
    each vehicle), or a file or URL of positions."""

    @property
    def positions(self) -> str | None:
        """The file or URL that `start` names, if it names one."""
        return None if self.start in ("history", "even", LATEST) else self.start


class VehicleSettings(Section):
    count: int | None = Field(None, ge=0, le=10_000_000)
    """Vehicles of this type. When `fleet.start` is a file or URL, its vehicles count instead."""
    labels: list[str] = []
    """What logs and feeds call this type, besides the table's own name."""


class CitySettings(StudySettings):
    trips: TripSettings = TripSettings()
    zones: ZoneSettings = ZoneSettings()
    demand: DemandSettings = DemandSettings()
    fleet: FleetSettings = FleetSettings()
    forecast: ForecastSettings = ForecastSettings()
