"""One fold of a rolling-origin forecast: what a model may see, and what it must predict."""

from collections.abc import Callable
from dataclasses import dataclass

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.forecasting.covariates import Covariates
from fleetsweep.forecasting.series import Series


@dataclass(frozen=True)
class Fold:
    """The inputs of one fit or prediction.

    The series start at a midnight. They hold NaN from the last origin on, so that no model can see
    the periods that it forecasts.
    """

    series: Series
    related: tuple[Series, ...]
    covariates: Covariates
    window: range
    """The periods to learn from. They end at or before the first origin."""
    origins: Ints
    steps: range
    """The periods ahead that the model is fitted for."""
    horizon: int

    @property
    def training(self) -> Floats:
        return self.series.values[self.window.start : self.window.stop]

    @property
    def wanted_steps(self) -> range:
        """The fitted steps that lie within the horizon."""
        return range(self.steps.start, min(self.steps.stop, self.horizon + 1))


FittedModel = Callable[[Fold], Floats]
"""A fitted model. It gives forecasts by origin, step and zone."""
