"""Reads what a study's settings name, and fits a city to it."""

from collections.abc import Mapping

import xarray as xr

from fleetsweep._core.files import InputFiles
from fleetsweep._scenarios.fit import fit_log
from fleetsweep._scenarios.settings import CitySettings, VehicleSettings
from fleetsweep._scenarios.synthetic import synthetic_log


def fit_city(
    settings: CitySettings, vehicles: Mapping[str, VehicleSettings], files: InputFiles
) -> xr.Dataset:
    labels = {name: vehicle.labels for name, vehicle in vehicles.items()}
    return fit_log(synthetic_log(list(labels)), settings, labels)
