"""Settings of the studies that start from a trip log."""

from typing import Literal

from pydantic import Field

from fleetsweep._core.settings import Section, StudySettings


class TripSettings(Section):
    files: list[str] = []
    """Trip files, folders or glob patterns, relative to the study file."""
    synthetic: bool = False
    """Use the generated demo city in place of files."""
    days: Literal["all", "weekdays", "weekends"] = "all"
    """The days to fit demand on."""


class ZoneSettings(Section):
    resolution: int = Field(8, ge=0, le=12)
    """H3 resolution. Cells are about 5 km² at 7, 0.7 km² at 8 and 0.1 km² at 9."""


class DemandSettings(Section):
    period_minutes: int = Field(60, ge=1, le=1440)
    """Length of a period. It must divide the day."""
    scale: float = Field(1.0, gt=0)
    """Multiplies every rate."""
    distribution: Literal["day-factor", "poisson", "history"] = "day-factor"
    """Poisson times a fitted daily factor, plain Poisson, or resampled real days."""


class FleetSettings(Section):
    scale: float = Field(1.0, gt=0)
    """Multiplies every type's count."""
    start: str = "history"
    """Where vehicles stand before any move: `history`, `even`, or a file of today's positions."""


class VehicleSettings(Section):
    count: int | None = Field(None, ge=0, le=10_000_000)
    """Vehicles of this type. It may be left out when `fleet.start` is a file."""


class CitySettings(StudySettings):
    trips: TripSettings = TripSettings()
    zones: ZoneSettings = ZoneSettings()
    demand: DemandSettings = DemandSettings()
    fleet: FleetSettings = FleetSettings()
