"""The `[forecast]` table."""

from typing import Literal, get_args

from pydantic import Field

from fleetsweep.core.settings import Section

ForecastModel = Literal[
    "persistence",
    "historical-average",
    "sarima",
    "lasso",
    "support-vectors",
    "boosted-trees",
    "neural-1",
    "neural-2",
    "neural-3",
]
MODELS: tuple[ForecastModel, ...] = get_args(ForecastModel)
BASELINES: tuple[ForecastModel, ...] = ("persistence", "historical-average")
"""What the other models have to beat. These need no extra."""


class ForecastSettings(Section):
    model: ForecastModel | None = None
    """The model to plan with. Left out, the study uses its own simple forecast."""
    window_days: int = Field(80, ge=14, le=3660)
    """A model learns from at most this many of the latest days."""
    refit_days: int = Field(7, ge=1, le=366)
    """A model is fitted anew after this many days. In between, only its inputs are new."""
    weather: str | None = None
    """A file with a time or date, and columns of numbers such as temperature and rain."""
    holidays: str | None = None
    """A file with the date of each holiday."""
    country: str | None = None
    """Whose public holidays to add, such as "NO", "US-CA" or "none". Left out, those of the trips'
    country if `demand.distribution` is `calibrated` and no file gives holidays."""
    points_of_interest: str | None = None
    """A file with coordinates and, if it has one, a column `category`."""
    compare: list[ForecastModel] | None = Field(None, min_length=1)
    """The models that `forecast` compares with the two baselines. Left out, all of them."""
    horizon: int = Field(2, ge=1)
    """How many periods ahead `forecast` looks: a week at most."""
    validation_days: int = Field(21, ge=1, le=3660)
    """Days on which `forecast` picks a model, and on which a plan's spread is measured."""
    test_days: int = Field(14, ge=1, le=3660)
    """The last days, on which `forecast` tries the model it has picked."""

    @property
    def extras(self) -> list[str]:
        """What a node needs in order to fit `model`."""
        return [] if self.model is None or self.model in BASELINES else ["forecast"]
