"""Fits a market's demand to its files, as the dataset that a run stores."""

from dataclasses import replace

import numpy as np
import xarray as xr

from fleetsweep.core.arithmetic import ratio
from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.errors import InputError
from fleetsweep.core.files import InputFiles
from fleetsweep.inputs.days import MINUTES_PER_DAY, day_spread, is_of_kind
from fleetsweep.inputs.loading import file_or_url, without_folder
from fleetsweep.inputs.remarks import Remarks, counted
from fleetsweep.scenarios.calibration import ForecastErrors
from fleetsweep.scenarios.loading import study_covariates, with_start_resolved
from fleetsweep.scenarios.positions import read_capacity
from fleetsweep.scenarios.settings import CitySettings, DemandSettings
from fleetsweep.scenarios.simple_forecast import TotalForecast, day_weights, smoothed_levels
from fleetsweep.studies.competition.market.history import MarketHistory
from fleetsweep.studies.competition.market.sources import read_history, read_source, with_positions
from fleetsweep.studies.competition.observations import COUNTS
from fleetsweep.zones.groups import zone_attributes

_COUNT_DIMS = ("operator", "period", "zone")
_RATE_DIMS = ("weekend", "period_of_day", "zone")


def fit_market(settings: CitySettings, files: InputFiles) -> xr.Dataset:
    """Return the fitted market. Cases that differ only in scales and prices share one dataset."""
    settings = with_start_resolved(settings, files)
    key = (
        "fitted market",
        *(table.model_dump_json() for table in (settings.trips, settings.zones)),
        settings.demand.fit_key,
        settings.forecast.model_dump_json(
            include={"weather", "holidays", "country", "points_of_interest"}
        ),
        settings.fleet.start,
    )
    return files.shared(key, lambda: _fit(settings, files))


def _fit(settings: CitySettings, files: InputFiles) -> xr.Dataset:
    remarks = Remarks()
    source = read_source(settings.trips, files, remarks)
    history = read_history(source, settings, files, remarks)
    if settings.fleet.positions:
        history = with_positions(history, settings, files, remarks)
    market = fit_history(history, settings.demand, remarks)
    if given := settings.zones.capacity:
        place = file_or_url(given, "zones.capacity", files)
        market["capacity"] = (
            "zone",
            read_capacity(place, history.zoning.zones, settings.trips, remarks),
        )
    first = history.first_period * settings.demand.period_minutes // MINUTES_PER_DAY
    last = history.now * settings.demand.period_minutes // MINUTES_PER_DAY
    covariates = study_covariates(settings, source.timezone, (first, last), files, remarks)
    market.update(covariates.to_dataset())
    for kind, texts in (("notes", remarks.notes), ("warnings", remarks.warnings)):
        market.attrs[kind] = [without_folder(text, files) for text in texts]
    return market


def fit_history(history: MarketHistory, settings: DemandSettings, remarks: Remarks) -> xr.Dataset:
    """Return the history as a dataset, with the mean departures and arrivals fitted to it."""
    history = replace(history, supply_is_seen=history.supply_is_seen and settings.correct)
    available, inflow, outflow = (counts.sum(axis=0) for counts in history.counts)
    if not np.nansum(outflow):
        raise InputError(
            "No vehicle left a zone in any period that the files show for every operator. Give "
            "files of the same days, snapshots at most 4 hours apart, or shorter periods."
        )
    requests = outflow.copy()
    if history.supply_is_seen:
        empty = (available == 0) & ~np.isnan(outflow)
        requests[empty] = np.nan
        remarks.note(
            f"Demand leaves out the {empty.sum() / np.isfinite(outflow).sum():.1%} of zones' "
            "periods that began with no vehicle of any operator."
        )
    calendar = _Calendar(history.first_period, len(outflow), settings)
    calendar.remark_on(outflow, remarks)
    zoning, factor = history.zoning, calendar.day_factor(outflow)
    return xr.Dataset(
        {
            **factor.variables,
            **{name: (_COUNT_DIMS, a) for name, a in zip(COUNTS, history.counts, strict=True)},
            "standing": (("operator", "zone"), history.standing),
            "departure_rate": (_RATE_DIMS, calendar.usual(requests, outflow)),
            "arrival_rate": (_RATE_DIMS, calendar.usual(inflow, inflow)),
            "lat": ("zone", zoning.lat),
            "lon": ("zone", zoning.lon),
            **history.rentals,
        },
        attrs={
            **zone_attributes(zoning.zones),
            "places": list(zoning.places),
            "operators": list(history.operators),
            "first_period": history.first_period,
            "now": history.now,
            "hours": float(history.hours),
            "supply_is_seen": history.supply_is_seen,
            "day_spread": factor.spread,
        },
    )


class _Calendar:
    """Where a history's periods fall in the day and in the week."""

    def __init__(self, first: int, periods: int, settings: DemandSettings) -> None:
        self.per_day = MINUTES_PER_DAY // settings.period_minutes
        self.day, self.of_day = np.divmod(first + np.arange(periods), self.per_day)
        self.weekend = is_of_kind(self.day, "weekends").astype(np.int64)
        self.settings, self.weight = settings, np.ones(periods)
        if settings.half_life_days:
            self.weight = np.maximum(day_weights(self.day, settings.half_life_days), 1e-9)

    def usual(self, counts: Floats, uncensored: Floats) -> Floats:
        """Return the means by kind of day, period of the day and zone, leaving out NaN counts.

        Each mean is shrunk by one extra observation, made from the zone's level and the city's
        daily shape. That fills gaps and steadies a short history. `uncensored` has the same counts,
        with each period either observed in all zones or in none.
        """
        totals, seen = self._sums(counts)
        shape = self._daily_shape(uncensored)[..., None]
        level: Floats = np.zeros(counts.shape[1])
        # A zone that was never seen with a vehicle keeps the trips that it was seen to have.
        for total, weight in (self._sums(uncensored), (totals, seen)):
            exposure = (weight * shape).sum(axis=(0, 1))
            level = ratio(total.sum(axis=(0, 1)), exposure, level)
        return np.asarray((totals + level * shape) / (seen + 1))

    def day_factor(self, outflow: Floats) -> TotalForecast:
        """Return the distribution of a day's total, over the days that were seen in full."""
        totals = outflow.sum(axis=1)
        days, day, periods = np.unique(self.day, return_inverse=True, return_counts=True)
        daily = np.where(periods == self.per_day, np.bincount(day, totals), np.nan)
        weekend = is_of_kind(days, "weekends")
        seen = [(daily > 0) & (weekend == kind) for kind in (0, 1)]
        if self.settings.is_calibrated:
            forecasts = np.full(len(days), np.nan)
            for kind in filter(np.any, seen):
                means = smoothed_levels(days[kind], daily[kind], self.settings.half_life_days)
                forecasts[np.flatnonzero(kind)[1:]] = means[1:-1]
            scored = ~np.isnan(forecasts)
            errors = ForecastErrors(days[scored], daily[scored], forecasts[scored])
            return errors.around(float(np.nanmean(totals)) * self.per_day)
        kinds = [daily[kind].round().astype(int) for kind in seen]
        squares = sum(len(kind) * day_spread(kind) ** 2 for kind in kinds)
        spread = float(np.sqrt(squares / max(sum(map(len, kinds)), 1)))
        return TotalForecast(float(np.nanmean(totals)) * self.per_day, spread)

    def remark_on(self, outflow: Floats, remarks: Remarks) -> None:
        """Note the periods of the day and the kinds of day that the files never show."""
        seen = np.isfinite(outflow[:, 0])
        if lacking := self.per_day - len(np.unique(self.of_day[seen])):
            remarks.note(
                f"The files never show {counted(lacking, 'period')} of the day. Demand there lies "
                "between that of the periods around."
            )
        for kind, (name, other) in enumerate((("weekday", "weekend"), ("weekend", "weekday"))):
            if kind not in self.weekend[seen]:
                remarks.note(f"The files have no {name}, so {name}s get the demand of {other}s.")

    def _sums(self, counts: Floats) -> Floats:
        """Return the weighted sums and numbers of observations, by kind of day, period and zone."""
        sums = np.zeros((2, 2, self.per_day, counts.shape[1]))
        for part, values in zip(sums, (np.nan_to_num(counts), np.isfinite(counts)), strict=True):
            np.add.at(part, (self.weekend, self.of_day), values * self.weight[:, None])
        return sums

    def _daily_shape(self, counts: Floats) -> Floats:
        """Return the whole city's mean by kind of day and period, interpolated where unseen."""
        totals, seen = self._sums(counts.sum(axis=1, keepdims=True))[..., 0]
        every: Ints = np.arange(self.per_day)
        known = seen.any(axis=0)
        either = totals.sum(axis=0)[known] / seen.sum(axis=0)[known]
        shape = np.tile(np.interp(every, every[known], either, period=self.per_day), (2, 1))
        return ratio(totals, seen, shape)
