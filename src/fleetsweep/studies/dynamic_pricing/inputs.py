"""What the study adds to a fitted city: its spots, and the values that the log's vehicles give."""

import numpy as np
import xarray as xr

from fleetsweep.core.files import InputFiles
from fleetsweep.inputs.remarks import Remarks
from fleetsweep.scenarios.city import build_city
from fleetsweep.scenarios.loading import fit_city, study_grouping, study_log
from fleetsweep.scenarios.sample import sample_of
from fleetsweep.studies.dynamic_pricing.grid import SpotGrid
from fleetsweep.studies.dynamic_pricing.log_history import logged_history
from fleetsweep.studies.dynamic_pricing.settings import DynamicPricingSettings
from fleetsweep.studies.dynamic_pricing.values import KernelSmoother, vehicle_values
from fleetsweep.zones.groups import zones_of


def load_inputs(settings: DynamicPricingSettings, files: InputFiles) -> xr.Dataset:
    """Return the fitted city with its spots, and with the log's values if the settings ask.

    The result holds averages only, so no vehicle's path reaches a store or a cluster.
    """
    model, city = settings.dynamic_pricing, fit_city(settings, settings.vehicles, files)
    zones = zones_of(city.attrs)
    tiled = files.shared(("spots", id(city)), lambda: SpotGrid.of(zones).added_to(city))
    if model.history != "log":
        return tiled
    margin = model.fare_per_minute[model.base] - model.cost_per_minute
    key = ("values", id(city), margin, model.fare, model.bandwidth_km, model.bandwidth_minutes)
    return files.shared(key, lambda: _with_values(tiled, settings, margin, files))


def _with_values(
    inputs: xr.Dataset, settings: DynamicPricingSettings, margin: float, files: InputFiles
) -> xr.Dataset:
    """Return the inputs with the values of the log's vehicles, at the base price's `margin`."""
    model, grid = settings.dynamic_pricing, SpotGrid.stored_in(inputs)
    log = study_log(settings.trips, list(settings.vehicles), files)
    labels = {name: vehicle.labels for name, vehicle in settings.vehicles.items()}
    sample = sample_of(log.trips, settings, labels, Remarks(), study_grouping(settings, log, files))
    # A route's usual minutes, as in the simulator. One day-long rental would swamp its spot.
    route = np.maximum(sample.kind, 0), sample.zoning.origin, sample.zoning.destination
    minutes = build_city(settings, settings.vehicles, inputs).trip_minutes[route]
    history = logged_history(sample, grid, model.fare + margin * minutes)
    kernel = KernelSmoother(grid.centres, model.bandwidth_km, model.bandwidth_minutes)
    sums = kernel.add(history, kernel.zero_sums())
    return inputs.assign({k: (("spot", "slot"), v) for k, v in vehicle_values(sums).items()})
