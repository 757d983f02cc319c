"""What a trip earns, as a study file gives it."""

from pydantic import Field

from fleetsweep.core.arrays import Floats
from fleetsweep.core.settings import Section


class Fares(Section):
    """The keys of a `[vehicles.NAME]` table that price a trip."""

    fare: float = Field(0.0, ge=0)
    """What each trip earns, whatever its length."""
    fare_per_km: float = Field(0.0, ge=0)
    """Earned per kilometre from a trip's start to its end, in a straight line."""
    fare_per_minute: float = Field(0.0, ge=0)
    """Earned per minute of a trip."""

    def earnings(self, km: Floats, minutes: Floats) -> Floats:
        """Return what trips of these lengths and durations earn."""
        return self.fare + self.fare_per_km * km + self.fare_per_minute * minutes
