from collections import Counter
from dataclasses import replace

import h3
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from fleetsweep import InputError
from fleetsweep.core.files import InputFiles
from fleetsweep.inputs.cell_lookup import cells_of
from fleetsweep.inputs.fleet import Stays
from fleetsweep.scenarios import rates
from fleetsweep.scenarios.censoring_estimators import availability_from_stays
from fleetsweep.scenarios.city import build_city
from fleetsweep.scenarios.fitting import fit_log
from fleetsweep.scenarios.loading import fit_city
from fleetsweep.scenarios.settings import CitySettings, VehicleSettings
from fleetsweep.scenarios.synthetic import synthetic_log
from fleetsweep.zones.zoning import locate
from tests.scenarios.rides import PLAIN, RIDES, as_csv, read, rows_of
from tests.scenarios.scarce_city import simulate

BIKES = {"bike": VehicleSettings(count=100)}


@pytest.fixture(scope="module")
def log():
    whole = synthetic_log()
    return replace(whole, trips=whole.trips[whole.trips["start"] < "2024-04-15"])


def city_of(log, vehicles=BIKES, **tables):
    settings = CitySettings(study="x", **tables)
    labels = {name: vehicle.labels for name, vehicle in vehicles.items()}
    return build_city(settings, vehicles, fit_log(log, settings, labels))


def rates_by_cell(city):
    cells, zones = city.demand.cells, np.array(city.zones)
    keys = zip(cells.period, zones[cells.origin], zones[cells.destination], strict=True)
    return dict(zip(keys, city.demand.rates, strict=True))


def counted_by_hand(trips):
    return Counter(
        (
            trip.start.hour,
            h3.latlng_to_cell(trip.start_lat, trip.start_lon, 8),
            h3.latlng_to_cell(trip.end_lat, trip.end_lon, 8),
        )
        for trip in trips.itertuples()
    )


@pytest.mark.parametrize("demand", [{"smoothing": 0.0}, {"distribution": "history"}])
def test_raw_rates_are_trips_over_the_days_that_the_log_has(log, demand):
    trips = log.trips[log.trips["start"].dt.day != 3]
    city = city_of(replace(log, trips=trips), trips={"days": "weekdays"}, demand=demand)
    expected = counted_by_hand(trips[trips["start"].dt.day_of_week < 5])
    found = {cell: rate for cell, rate in rates_by_cell(city).items() if rate}
    assert found == pytest.approx({cell: count / 9 for cell, count in expected.items()})
    assert any("2024-04-03" in note for note in city.notes)


def test_a_day_that_is_cut_short_is_left_out(log):
    cut = replace(log, trips=log.trips[log.trips["start"] < "2024-04-05 09:00"])
    whole_days = (log.trips["start"] < "2024-04-05").sum()
    assert city_of(cut).demand.rates.sum() == pytest.approx(whole_days / 4)


def test_smoothing_keeps_totals_and_predicts_later_days_better(log):
    early = replace(log, trips=log.trips[log.trips["start"] < "2024-04-06"])
    later = counted_by_hand(log.trips[log.trips["start"].between("2024-04-08", "2024-04-13")])
    raw, smooth = city_of(early, demand={"smoothing": 0.0}), city_of(early)
    assert smooth.demand.period_rates == pytest.approx(raw.demand.period_rates)

    def error(city):
        fitted = rates_by_cell(city)
        return sum((5 * fitted.get(cell, 0) - later[cell]) ** 2 for cell in {*fitted, *later})

    assert error(smooth) < 0.9 * error(raw)


def test_smoothing_stays_sparse(log, monkeypatch):
    monkeypatch.setattr(rates, "MAX_UNSEEN_CELLS", 240)
    raw, smooth = city_of(log, demand={"smoothing": 0.0}), city_of(log)
    assert len(smooth.demand.cells) <= len(raw.demand.cells) + 240 + 24 * len(raw.zones)
    assert smooth.demand.period_rates == pytest.approx(raw.demand.period_rates)


def test_the_demo_city_is_labelled_and_its_day_spread_recovered():
    city = city_of(synthetic_log(), trips={"days": "weekdays"})
    assert city.demand.day_spread == pytest.approx(0.2, abs=0.035)
    assert "synthetic" in city.notes[0]
    assert city.trip_minutes[0] == pytest.approx(3 + 4.5 * city.distance_km, rel=0.4)


def test_quiet_cells_merge_into_their_parents(log):
    trips = log.trips[:3000]
    visits = Counter()
    for (_, origin, destination), count in counted_by_hand(trips).items():
        visits.update({origin: count})
        visits.update({destination: count})
    edge = np.quantile(list(visits.values()), 0.8)
    zone_of = {cell: h3.cell_to_parent(cell) if n < edge else cell for cell, n in visits.items()}
    city = city_of(replace(log, trips=trips), zones={"merge_below": 0.8})
    assert set(city.zones) == set(zone_of.values())
    found = locate(*np.array([h3.cell_to_latlng(cell) for cell in zone_of]).T, city.zones)
    assert [city.zones[zone] for zone in found] == list(zone_of.values())


def test_the_quick_way_to_cells_agrees_with_h3():
    lat, lon = np.random.default_rng(1).normal([[59.9], [10.7]], 0.003, (2, 60_000))
    expected = [int(h3.latlng_to_cell(y, x, 8), 16) for y, x in zip(lat, lon, strict=True)]
    assert cells_of(lat, lon, 8).tolist() == expected


def test_too_many_zones_are_refused(log):
    scattered = log.trips.assign(end_lat=np.linspace(29.5, 30.5, len(log.trips)))
    with pytest.raises(InputError, match=r"limit is 5,000.*zones.resolution"):
        city_of(replace(log, trips=scattered), zones={"resolution": 12})


def test_types_follow_names_and_labels(tmp_path):
    rows = rows_of(PLAIN + "|bike_type=E-Bike", RIDES[:4])
    rows += rows_of(PLAIN + "|bike_type=classic", RIDES[4:14])[1:]
    rows += rows_of(PLAIN + "|bike_type=cargo", RIDES[14:])[1:]
    log = read(tmp_path, as_csv(rows))
    vehicles = {"bike": VehicleSettings(count=7, labels=["Classic"]), "ebike": BIKES["bike"]}
    city = city_of(log, vehicles, fleet={"scale": 2.0})
    by_type = np.bincount(city.demand.cells.vehicle, city.demand.rates)
    assert by_type[0] / by_type[1] == pytest.approx(10 / 4)
    assert city.initial.sum(axis=1).tolist() == [14, 200]
    assert "2 trips whose type has no [vehicles] table: 'cargo'" in city.warnings[0]
    with pytest.raises(InputError, match=r"No \[vehicles\] table matches"):
        city_of(log, {"car": BIKES["bike"], "van": BIKES["bike"]})


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_fit_is_shared_holds_no_rider_and_survives_zarr(tmp_path):
    (tmp_path / "t.csv").write_text(
        as_csv(rows_of(PLAIN + "|user_id=rider{n}|bike_id=secret{bike}"))
    )
    files = InputFiles(tmp_path)
    settings = CitySettings(study="x", trips={"files": ["t.csv"]})
    scaled = CitySettings(study="x", trips={"files": ["t.csv"]}, demand={"scale": 3.0})
    inputs = fit_city(settings, BIKES, files)
    assert fit_city(scaled, {"bike": VehicleSettings(count=1)}, files) is inputs
    assert not any(word in str(inputs.to_dict()) for word in ("rider9", "secret"))
    inputs.to_zarr(tmp_path / "z")
    before = build_city(settings, BIKES, inputs)
    after = build_city(scaled, BIKES, xr.open_zarr(tmp_path / "z", chunks=None))
    assert after.demand.rates == pytest.approx(3 * before.demand.rates)
    assert (after.places, after.initial.tolist()) == (before.places, before.initial.tolist())
    assert "Dom, Nord" in after.places


def test_history_leaves_vehicles_where_trips_end(tmp_path):
    one_way = [replace(ride, a=RIDES[0].a, b=RIDES[0].b) for ride in RIDES]
    city = city_of(read(tmp_path, as_csv(rows_of(PLAIN, one_way))))
    assert dict(zip(city.places, city.initial[0], strict=True)) == {
        "Dom, Nord": 100,
        "Südstraße": 0,
    }
    assert sum("lower bound" in note for note in city.notes) == 1


def test_availability_equals_a_count_of_seconds():
    rng = np.random.default_rng(2)
    since = np.append(rng.integers(2 * 86_400, size=30), [-9, 2 * 86_400])
    until = since + rng.integers(1, 9000, size=32)
    covered = np.zeros(2 * 86_400, bool)
    for first, last in zip(since, until, strict=True):
        covered[max(first, 0) : max(last, 0)] = True
    stays = Stays(np.arange(32), np.zeros(32, int), since, until)
    share = availability_from_stays(stays, np.arange(2), 6, 1)
    assert share[:, 0] == pytest.approx(covered.reshape(2, 6, -1).mean(axis=(0, 2)))


def test_corrected_rates_are_much_nearer_the_truth(tmp_path):
    city = simulate(tmp_path, seed=11)
    assert len(pd.read_parquet(tmp_path / "trips.parquet")) < 0.85 * 56 * city.truth.sum()
    raw = city.error("raw counts")
    for evidence in ("vehicle ids", "snapshots", "openings, known ratio"):
        assert city.error(evidence) < 0.5 * raw, evidence
    assert city.error("openings") < raw
