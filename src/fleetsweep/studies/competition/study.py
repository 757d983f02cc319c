"""The competition study, as the rest of fleetsweep sees it."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from fleetsweep.inputs.remarks import Remarks
from fleetsweep.studies.competition.case import CompetitionCase
from fleetsweep.studies.competition.forecasts import can_forecast_now
from fleetsweep.studies.competition.settings import CompetitionSettings
from fleetsweep.studies.competition.setup import PAPER_PRICES, build_setup, recorded_history
from fleetsweep.studies.interface import Case, Study
from fleetsweep.zones.groups import zones_of

if TYPE_CHECKING:
    import xarray as xr

    from fleetsweep.core.files import InputFiles
    from fleetsweep.forecasting.series import Series
    from fleetsweep.inputs.trips.settings import TripSettings


class Competition(Study[CompetitionSettings]):
    """Moves one fleet's vehicles before each period, in a market that it shares with rivals."""

    settings = CompetitionSettings

    def load(self, settings: CompetitionSettings, files: InputFiles) -> xr.Dataset:
        from fleetsweep.studies.competition.market.fitting import fit_market

        return fit_market(settings, files)

    def case(self, settings: CompetitionSettings, inputs: xr.Dataset) -> Case:
        remarks = Remarks()
        setup = build_setup(settings, inputs, remarks)
        can_forecast_now(settings, setup, remarks)
        return CompetitionCase(settings, setup, remarks)

    def template_from_files(
        self, trips: TripSettings, written: TripSettings, files: InputFiles, remarks: Remarks
    ) -> str:
        from fleetsweep.studies.competition.market.sources import read_source
        from fleetsweep.studies.competition.template import study_file

        return study_file(read_source(trips, files, remarks), written, remarks)

    def demo(self) -> dict[str, Any]:
        return {
            "study": "competition",
            "trips": {"synthetic": True},
            "demand": {"period_minutes": 360},
            "vehicles": {"car": PAPER_PRICES.model_dump(exclude_defaults=True)},
        }

    def extras(self, settings: CompetitionSettings) -> list[str]:
        return settings.forecast.extras

    def series(self, settings: CompetitionSettings, files: InputFiles) -> list[Series]:
        inputs = self.load(settings, files)
        lat, lon = inputs["lat"].to_numpy(), inputs["lon"].to_numpy()
        found = recorded_history(settings, inputs).series(settings.demand.period_minutes, lat, lon)
        own, market = found[:2], found[2:]
        return [replace(series, zones=zones_of(inputs.attrs)) for series in market + own]
