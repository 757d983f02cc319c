"""Settings of the availability study. The defaults are the paper's base case."""

from typing import Self

from pydantic import Field, model_validator

from fleetsweep.core.settings import Section, StudySettings


class Station(Section):
    """One place, from now until its reservations are due."""

    periods: int = Field(500, ge=1, le=100_000)
    """Periods until the reservations are due. Each is so short that it has at most one request."""
    reserved: int = Field(5, ge=0)
    """Vehicles that must stand here when the last period ends."""
    relocation_cost: float = Field(5.0, ge=0, le=1e12)
    """For each of those that is missing, and must be brought here."""
    arrival_probability: float = Field(0.001, ge=0, le=1)
    """That a given vehicle from elsewhere is left here in a period."""
    request_probability: float = Field(0.5, ge=0, le=1)
    """That a customer asks for a short rental here in a period."""
    fleet: int = Field(100, ge=1, le=100_000)
    """All vehicles, here and elsewhere."""
    rental_revenue: float = Field(1.0, gt=0, le=1e12)
    """What a short rental earns."""
    starting_stock: int | None = Field(None, ge=0)
    """Vehicles that stand here now. Left out, `reserved`."""

    @property
    def start(self) -> int:
        return self.reserved if self.starting_stock is None else self.starting_stock

    @model_validator(mode="after")
    def _fits_the_fleet(self) -> Self:
        for name, count in (("reserved", self.reserved), ("starting_stock", self.start)):
            if count > self.fleet:
                raise ValueError(
                    f"{name} is {count:,}, but the whole fleet has {self.fleet:,} vehicles. "
                    "Lower it, or raise fleet"
                )
        return self


class AvailabilitySettings(StudySettings):
    availability: Station = Station()

    _refused = {"risk.weight": "it plans for the mean only"}
    _unused = ("solve.method", "solve.solver", "solve.time_limit", "scenarios.train")
