import numpy as np
import pytest

from fleetsweep.core.errors import InputError
from fleetsweep.core.files import InputFiles
from fleetsweep.runs.validation import validate
from fleetsweep.studies.competition.market.demand import MarketDemand, route_rates
from fleetsweep.studies.competition.market.fitting import fit_market
from fleetsweep.studies.competition.settings import CompetitionSettings
from fleetsweep.zones.groups import zones_of
from fleetsweep.zones.zoning import locate
from tests.studies.competition.market.towns import (
    MONDAY,
    SPOTS,
    busy_trips,
    write_snapshots,
    write_trips,
)


def fit(folder, files, operator, minutes=360, **tables):
    """The market, with its zones in the order of the spots that they hold."""
    given = {
        "study": "competition",
        "trips": {"files": [files], "operator": operator},
        "demand": {"period_minutes": minutes, **tables.pop("demand", {})},
    }
    market = fit_market(validate(CompetitionSettings, given | tables), InputFiles(folder))
    zones = locate(*np.array(SPOTS).T, zones_of(market.attrs))
    return market.isel(zone=zones[zones >= 0])


def shuttle(days):
    """Lime's bike goes to spot 1 and back daily. Voi's does so on every other day only."""
    for day in range(days):
        yield "Lime", "a", 24 * day + 7, 10, 0, 1
        yield "Lime", "a", 24 * day + 17.9, 30, 1, 0
        if day % 2 == 0:
            yield "Voi", "b", 24 * day + 8, 10, 2, 3
        else:
            yield "Voi", "b", 24 * day + 8, 10, 3, 2


def test_a_log_gives_each_operators_availability_and_flows(tmp_path):
    write_trips(tmp_path / "trips.csv", shuttle(5))
    market = fit(tmp_path, "trips.csv", "voi")
    assert market.attrs["operators"] == ["Voi", "Lime"]
    tuesday = market.isel(period=slice(4, 8))
    assert tuesday["outflow"][1, :, :2].values.tolist() == [[0, 0], [1, 0], [0, 1], [0, 0]]
    # The ride home ends after 18:00, and its bike is in no zone at that moment.
    assert tuesday["inflow"][1, :, :2].values.tolist() == [[0, 0], [0, 1], [0, 0], [1, 0]]
    assert tuesday["available"][1, :, :2].values.tolist() == [[1, 0], [1, 0], [0, 1], [0, 0]]
    assert tuesday["available"][0, :, 2:].values.tolist() == [[0, 1], [0, 1], [1, 0], [1, 0]]
    assert market["standing"].values.tolist() == [[0, 0, 0, 1], [1, 0, 0, 0]]
    assert not market.attrs["warnings"]


def test_periods_with_no_supply_are_left_out_of_demand(tmp_path):
    write_trips(tmp_path / "trips.csv", shuttle(28))
    # Spot 2 has a rental on each morning that it has a bike, which is every other one.
    kept, dropped = (
        fit(tmp_path, "trips.csv", "Voi", demand={"correct": correct})["departure_rate"][0, 1, 2]
        for correct in (False, True)
    )
    assert kept == pytest.approx(0.5, abs=0.05)
    assert dropped == pytest.approx(1.0, abs=0.05)


def test_without_ids_the_inferred_stock_follows_the_flows(tmp_path):
    write_trips(tmp_path / "trips.csv", busy_trips(days=3))
    market = fit(tmp_path, "trips.csv", "Lime").isel(period=slice(0, 4))
    available, net = market["available"].values, (market["inflow"] - market["outflow"]).values
    assert np.diff(available, axis=1) == pytest.approx(net[:, :-1])
    assert available.min() >= 0
    assert not market.attrs["supply_is_seen"]


def test_days_that_lack_a_rival_are_no_days_of_low_demand(tmp_path):
    trips = [trip for trip in busy_trips(days=4) if trip[0] == "Lime" or trip[2] > 48]
    write_trips(tmp_path / "trips.csv", trips)
    market = fit(tmp_path, "trips.csv", "Lime")
    assert market["outflow"][1, :8].isnull().all()
    assert "leaves out 2 days" in market.attrs["warnings"][0]
    assert market["departure_rate"][0].sum() == pytest.approx(sum(t[2] > 48 for t in trips) / 2)


def test_trips_with_no_operator_make_no_rival(tmp_path):
    write_trips(tmp_path / "trips.csv", [*shuttle(4), ("", "c", 9, 10, 0, 1)])
    market = fit(tmp_path, "trips.csv", "Lime")
    assert market.attrs["operators"] == ["Lime", "Voi"]
    assert market.attrs["warnings"] == ["Left out 1 trip with no operator."]


def test_snapshots_with_new_ids_give_flows_split_between_periods(tmp_path):
    write_snapshots(tmp_path / "feeds", "lime", {6: [6, 0], 7: [4, 1], 9: [0, 5], 10: [0, 5]})
    write_snapshots(tmp_path / "feeds", "voi", {6: [1, 3], 8: [1, 1], 9.5: [1, 0]})
    market = fit(tmp_path, "feeds", "lime", minutes=120, zones={"resolution": 7}).isel(
        period=[0, 1]
    )
    assert market["outflow"][0, :, 0].values.tolist() == [2 + 2, 2]
    assert market["inflow"][0, :, 1].values.tolist() == [1 + 2, 2]
    # Voi's second period was seen for three quarters of its length.
    assert market["outflow"][1, :, 1].values == pytest.approx([2, 1 / 0.75])
    assert market["standing"][:, :2].values.tolist() == [[0, 5], [1, 0]]
    assert market.attrs["now"] * 120 * 60 == MONDAY.timestamp() + 10 * 3600
    assert market.attrs["hours"] == 3.5


def test_todays_positions_replace_the_historys(tmp_path):
    write_trips(tmp_path / "trips.csv", shuttle(5))
    write_snapshots(tmp_path, "today", {131: [2, 0, 1]})
    market = fit(tmp_path, "trips.csv", "Lime", fleet={"start": "today"})
    assert market["standing"].values.tolist() == [[2, 0, 1, 0], [0, 0, 0, 1]]
    assert market.attrs["now"] * 360 * 60 == MONDAY.timestamp() + 132 * 3600
    write_snapshots(tmp_path, "voi", {131: [1]})
    with pytest.raises(InputError, match="It must have yours"):
        fit(tmp_path, "trips.csv", "Lime", fleet={"start": "voi"})


@pytest.mark.parametrize(
    ("rival", "operator", "cause"),
    [
        ({6: [1], 7: [2]}, None, "Name yours in trips.operator"),
        ({6: [1], 7: [2]}, "lim", "Did you mean 'lime'"),
        ({6: [1]}, "lime", "one snapshot of 'voi'"),
        ({30: [2], 31: [1]}, "lime", "files of the same days"),
    ],
)
def test_snapshots_that_make_no_market(tmp_path, rival, operator, cause):
    write_snapshots(tmp_path / "feeds", "lime", {6: [3], 7: [2]})
    write_snapshots(tmp_path / "feeds", "voi", rival)
    with pytest.raises(InputError, match=cause):
        fit(tmp_path, "feeds", operator, minutes=60)


def test_zones_can_be_groups_of_cells(tmp_path):
    pytest.importorskip("sklearn")
    write_trips(tmp_path / "trips.csv", busy_trips(days=2))
    grouped = {"method": "ward-linkage", "count": 2, "drop": "none"}
    market = fit(tmp_path, "trips.csv", "Lime", zones=grouped)
    assert len(market.attrs["zones"]) == 2
    assert market["routes"].sum() == 160


def test_routes_meet_both_totals():
    rng = np.random.default_rng(0)
    departures, arrivals = rng.gamma(2, 1, (2, 3, 5))
    departures[1], arrivals[0, 2] = 0, 0
    rates = route_rates(rng.random((5, 5)) + 0.01, departures, arrivals)
    assert rates.sum(axis=2) == pytest.approx(departures)
    scaled = arrivals * (departures.sum(axis=1) / arrivals.sum(axis=1))[:, None]
    assert rates.sum(axis=1) == pytest.approx(scaled, abs=1e-6)


def test_a_week_runs_from_now_with_each_days_rates():
    departures = np.array([[[100.0, 0], [0, 200]], [[0, 0], [400, 0]]])
    friday_noon = 2 * int(np.datetime64("2024-06-07").astype(int)) + 1
    market = MarketDemand(
        720, friday_noon, departures, departures, np.ones((2, 2)), np.ones(2), 0.0
    )
    week = market.week(np.random.default_rng(0))
    expected = np.array([[0, 200], *[[0, 0], [400, 0]] * 2, *[[100, 0], [0, 200]] * 4, [100, 0]])
    assert (market.usual(departures, 14) == expected).all()
    assert (abs(week.requests - expected) <= 4 * np.sqrt(expected)).all()
    starts = np.cumsum(week.events < len(week.origin))
    assert (starts[week.period_starts[1:] - 1] == week.requests.sum(axis=1).cumsum()).all()
