"""What the study adds to a fitted city: its spots, and the values that the log's vehicles give."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fleetsweep._core.arrays import Arrays
from fleetsweep._core.files import InputFiles
from fleetsweep._scenarios.city import build_city
from fleetsweep._scenarios.fitting import fit_city, study_grouping, study_log
from fleetsweep._scenarios.remarks import Remarks
from fleetsweep._scenarios.sample import sample_of
from fleetsweep._scenarios.zoning.groups import zones_of
from fleetsweep._studies.dynamic_pricing.area import Area
from fleetsweep._studies.dynamic_pricing.logged import logged_history
from fleetsweep._studies.dynamic_pricing.settings import DynamicPricingSettings
from fleetsweep._studies.dynamic_pricing.values import Kernel, vehicle_values

if TYPE_CHECKING:
    import xarray as xr


def load_inputs(settings: DynamicPricingSettings, files: InputFiles) -> xr.Dataset:
    """The result holds averages only, so no vehicle's path reaches a store or a cluster."""
    model, city = settings.dynamic_pricing, fit_city(settings, settings.vehicles, files)
    tiled = files.shared(("spots", id(city)), lambda: _with_spots(city))
    if model.history != "log":
        return tiled
    margin = model.fare_per_minute[model.base] - model.cost_per_minute
    key = ("values", id(city), margin, model.fare, model.bandwidth_km, model.bandwidth_minutes)
    return files.shared(key, lambda: _with_values(tiled, settings, margin, files))


def area_of(inputs: xr.Dataset) -> Area:
    lat, lon, zone = (inputs[f"spot_{part}"].to_numpy() for part in ("lat", "lon", "zone"))
    return Area(lat, lon, zone, inputs.attrs["spot_radius_km"])


def logged_values(inputs: xr.Dataset) -> Arrays:
    """Empty unless `dynamic_pricing.history` is the log."""
    names = [name for name, values in inputs.items() if values.dims == ("spot", "slot")]
    return {str(name): inputs[name].to_numpy() for name in names}


def _with_spots(city: xr.Dataset) -> xr.Dataset:
    area = Area.of(zones_of(city.attrs))
    parts = {f"spot_{part}": ("spot", getattr(area, part)) for part in ("lat", "lon", "zone")}
    return city.assign(parts).assign_attrs(spot_radius_km=area.radius_km)


def _with_values(
    inputs: xr.Dataset, settings: DynamicPricingSettings, margin: float, files: InputFiles
) -> xr.Dataset:
    model, area = settings.dynamic_pricing, area_of(inputs)
    log = study_log(settings.trips, list(settings.vehicles), files)
    labels = {name: vehicle.labels for name, vehicle in settings.vehicles.items()}
    sample = sample_of(log.trips, settings, labels, Remarks(), study_grouping(settings, log, files))
    # A route's usual minutes, as in the simulator. One day-long rental would swamp its spot.
    route = np.maximum(sample.kind, 0), sample.zoning.origin, sample.zoning.destination
    minutes = build_city(settings, settings.vehicles, inputs).trip_minutes[route]
    history = logged_history(sample, area, model.fare + margin * minutes)
    kernel = Kernel(area.centres, model.bandwidth_km, model.bandwidth_minutes)
    sums = kernel.add(history, kernel.no_sums())
    return inputs.assign({k: (("spot", "slot"), v) for k, v in vehicle_values(sums).items()})
