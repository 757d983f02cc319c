"""The one extension point. Sweeps, Ray, resume, the store and its readers serve any `Study`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from fleetsweep._core.errors import InputError
from fleetsweep._core.settings import StudySettings
from fleetsweep._core.tuning import Tuning

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from fleetsweep._core.files import InputFiles
    from fleetsweep._core.results import Decision, Layout, Outcome
    from fleetsweep._core.workers import Context
    from fleetsweep._scenarios.forecast.series import Series
    from fleetsweep._scenarios.remarks import Remarks
    from fleetsweep._scenarios.settings import TripSettings
    from fleetsweep._scenarios.survey import Survey
    from fleetsweep._solvers.certificate import Candidate

SettingsT = TypeVar("SettingsT", bound=StudySettings)


class Case(ABC):
    """One combination of settings, ready to solve. It is picklable and opens no file."""

    layout: Layout

    @abstractmethod
    def decide(self, context: Context) -> Decision:
        """Solve on the training scenarios. The result must not depend on `scenarios.test`."""

    @abstractmethod
    def evaluate(self, decision: Decision, scenarios: range) -> Outcome:
        """Try every policy on these test scenarios.

        A scenario's metrics are the same whichever range it is asked for in.
        """

    def export_scenario(self, decision: Decision, scenario: int) -> dict[str, bytes]:
        """Files (name to content) with which to look into a test scenario that fails."""
        return {}

    def candidate(self, decision: Decision) -> Candidate:
        """The decision as the first stage of a two-stage program, for `certify`."""
        raise InputError("This study is not a two-stage program, so it has no certificate.")

    def moves_now(self, decision: Decision, period: int, positions: str) -> pd.DataFrame:
        """What the stored policy does before this period, given a file or URL of positions."""
        raise InputError("This study has no policy that moves vehicles during the day.")

    def orders_now(
        self, decision: Decision, period: int, positions: str, staff: str
    ) -> pd.DataFrame:
        """The same for a study with staff, given a file of their positions too."""
        raise InputError("This study has no staff. Leave out --staff.")


class Study(ABC, Generic[SettingsT]):
    """A decision problem."""

    settings: type[SettingsT]

    @abstractmethod
    def load(self, settings: SettingsT, files: InputFiles) -> xr.Dataset:
        """Read and fit all that comes from files, on the user's machine.

        The result holds numbers, text and JSON attributes. It goes into the store, and to the
        cluster in place of the files.
        """

    @abstractmethod
    def case(self, settings: SettingsT, inputs: xr.Dataset) -> Case:
        """Build a case from what `load` gave. Cheap, and raises `InputError` for any bad input."""

    def template(self, survey: Survey) -> str:
        """The text of a study file that runs on the surveyed trip log, for `init` to write."""
        raise InputError("This study does not start from a trip log. Write its study file by hand.")

    def template_from_files(
        self, trips: TripSettings, written: TripSettings, files: InputFiles, remarks: Remarks
    ) -> str | None:
        """`template` for a study that needs more than one operator's trips, and reads for itself.

        `written` is `trips` with the paths as the study file must spell them.
        """
        return None

    def demo(self) -> dict[str, Any]:
        """The content of a study file that runs with no input files."""
        raise InputError("This study has no demo. Run it from a study file instead.")

    def extras(self, settings: SettingsT) -> list[str]:
        """The extras that a cluster's nodes need for this case."""
        return []

    def tuning(self, settings: SettingsT) -> Tuning:
        """What `tune` searches and maximises unless told otherwise."""
        return Tuning()

    def series(self, settings: SettingsT, files: InputFiles) -> list[Series] | None:
        """What `forecast` compares models on. None stands for the trip log's departures."""
        return None
