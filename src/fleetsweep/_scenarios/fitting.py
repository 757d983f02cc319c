"""Reads what a study's settings name, and fits a city to it."""

from collections.abc import Mapping

import xarray as xr

from fleetsweep._core.files import InputFiles
from fleetsweep._scenarios.fit import fit_log
from fleetsweep._scenarios.remarks import Remarks
from fleetsweep._scenarios.settings import CitySettings, VehicleSettings
from fleetsweep._scenarios.stations import read_stations
from fleetsweep._scenarios.synthetic import synthetic_log
from fleetsweep._scenarios.trips.reading import read_trip_files


def fit_city(
    settings: CitySettings, vehicles: Mapping[str, VehicleSettings], files: InputFiles
) -> xr.Dataset:
    labels = {name: vehicle.labels for name, vehicle in vehicles.items()}
    trips = settings.trips
    if trips.synthetic:
        return fit_log(synthetic_log(list(labels)), settings, labels)
    remarks = Remarks()
    stations = (
        read_stations(files.one(trips.stations, "trips.stations"), remarks)
        if trips.stations
        else None
    )
    paths = files.expand(trips.files, "trips.files")
    log = files.shared(
        trips.model_dump_json(), lambda: read_trip_files(paths, trips, stations, remarks)
    )
    return fit_log(log, settings, labels)
