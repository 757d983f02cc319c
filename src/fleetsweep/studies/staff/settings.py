"""The staff study's settings."""

from typing import Literal, Self

from pydantic import Field, model_validator

from fleetsweep.core.settings import Section
from fleetsweep.inputs.days import MINUTES_PER_DAY
from fleetsweep.scenarios.settings import CitySettings, DemandSettings, VehicleSettings
from fleetsweep.studies.backtest import BacktestSettings
from fleetsweep.studies.checks import require_trips_and_fleet

PredictorName = Literal["last", "ma4", "ma6", "lasso", "ridge", "boosted-trees"]


class QuarterHourDemand(DemandSettings):
    period_minutes: int = Field(15, ge=5, le=MINUTES_PER_DAY)
    """Length of a period. It must divide the day. Staff get orders once in each."""


class StaffingSettings(Section):
    count: int = Field(7, ge=0, le=1000)
    """Staff on duty at any time of the day."""
    scooter_speed_kmh: float | None = Field(None, ge=1, le=200)
    """In a straight line. Left out, a scooter takes as long as a vehicle."""
    min_gain_minutes: float = Field(1.0, ge=0)
    """For `marginal-value`: the trip time that a relocation must be expected to add."""
    travel_weight: float = Field(0.07, ge=0, le=1e6)
    """For `ranking` and `local-mip`: the vehicles of imbalance that a minute's travel offsets."""
    demand_weight: float | None = Field(None, ge=0, le=1e9)
    """A zone wants this many vehicles times its share of demand. Left out, the fleet's size."""
    threshold: float = Field(0.0, ge=-1e9, le=1e9)
    """A zone whose vehicles less those it wants are below this is short, and keeps its own."""
    horizon: int = Field(2, ge=0, le=288)
    """How many periods ahead `ranking` and `local-mip` predict vehicles and demand."""
    predictor: PredictorName = "last"
    """How they predict a zone's vehicles. The last three need the extra `forecast`."""
    kernel_minutes: float = Field(30.0, ge=0, le=MINUTES_PER_DAY)
    """The bandwidth of their estimate of demand over the day. At 0, the fitted rates."""


class StaffSettings(CitySettings):
    demand: QuarterHourDemand = QuarterHourDemand()
    vehicles: dict[str, VehicleSettings] = {}
    """One table. With no `labels` it takes every trip of the log."""
    staff: StaffingSettings = StaffingSettings()
    backtest: BacktestSettings = BacktestSettings()

    _refused = {
        "risk.weight": "its policies aim at the mean only",
        "zones.capacity": "it has no limits on parking",
    }
    _unused = ("solve.method",)

    @model_validator(mode="after")
    def _model_can_do_it(self) -> Self:
        require_trips_and_fleet(self, self.vehicles, one_type=True)
        periods = MINUTES_PER_DAY // self.demand.period_minutes
        if periods < 4:
            raise ValueError("staff need several periods a day; lower demand.period_minutes to 15")
        if self.staff.horizon >= periods:
            raise ValueError(f"staff.horizon must be less than the day's {periods} periods")
        return self
