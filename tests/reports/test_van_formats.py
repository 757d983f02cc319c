"""Every format of `plan` gives the crews the same stops."""

import csv
import io
import json
import re
from xml.etree import ElementTree

import pytest

import fleetsweep
from tests.reports.docked_town import DEPOT, write_docked_town

GPX = {"": "http://www.topografix.com/GPX/1/1"}


def visits(stops, van):
    """Return the last row of each of a van's stops, which has the load that it drives on with."""
    return stops[stops["van"] == van].groupby("stop", as_index=False).last()


def test_the_table_has_every_load_within_a_narrow_terminal(cli, night_store, stops, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    text = cli("plan", night_store).out
    assert max(map(len, text.splitlines())) <= 80
    assert "\x1b" not in text
    sheets = re.split(r"\nVan \d", text)[1:]
    for sheet, (_, rows) in zip(sheets, stops.groupby("van"), strict=True):
        printed = re.findall(r"(\d+) +(bike|<i>e-bike)\b", sheet)
        assert printed == [(str(abs(n)), kind) for n, kind in rows[["count", "vehicle"]].to_numpy()]
    assert "holds for the stations' curves only" in " ".join(text.split())


def test_csv_has_the_columns_in_order_and_no_formula(cli, night_store, stops):
    rows = list(csv.DictReader(io.StringIO(cli("plan", night_store, "--format", "csv").out)))
    assert " ".join(rows[0]) == "van stop zone place lat lon vehicle count aboard minute"
    assert [int(row["count"]) for row in rows] == list(stops["count"])
    assert [row["zone"] for row in rows] == list(stops["zone"])
    assert stops["place"].str.startswith("=").any()
    assert not any(row["place"].startswith("=") for row in rows)


def test_json_has_the_stops_and_the_vans(cli, night_store, stops):
    [plan] = json.loads(cli("plan", night_store, "--format", "json").out)
    assert plan["decisions"] == stops.to_dict("records")
    loaded = stops["count"].clip(lower=0).groupby(stops["van"]).sum()
    assert {van["van"]: van["moves"] for van in plan["vans"]} == loaded.to_dict()


def test_geojson_has_a_closed_line_and_the_points_of_each_van(cli, night_store, stops):
    features = json.loads(cli("plan", night_store, "--format", "geojson").out)["features"]
    for van in (1, 2):
        line, *points = (each for each in features if each["properties"]["van"] == van)
        places, depot = visits(stops, van)[["lon", "lat"]].to_numpy().tolist(), list(DEPOT[::-1])
        assert line["geometry"] == {"type": "LineString", "coordinates": [depot, *places, depot]}
        assert [point["geometry"]["coordinates"] for point in points] == places
        counts = [n for point in points for n in point["properties"]["counts"].values()]
        assert counts == list(stops.loc[stops["van"] == van, "count"])


def test_gpx_is_xml_with_a_route_for_each_van_whatever_the_names(cli, night_store, stops):
    root = ElementTree.fromstring(cli("plan", night_store, "--format", "gpx").out.encode())
    assert root.get("version") == "1.1"
    for van, route in zip((1, 2), root.findall("rte", GPX), strict=True):
        points, expected = route.findall("rtept", GPX), visits(stops, van)
        places = [(float(point.get("lat")), float(point.get("lon"))) for point in points]
        assert places == [DEPOT, *zip(expected["lat"], expected["lon"], strict=True), DEPOT]
        for point, row in zip(points[1:-1], expected.itertuples(), strict=True):
            name = point.findtext("name", namespaces=GPX)
            assert name.startswith(f"{row.stop}. ")
            assert name.endswith(
                f"{'Load' if row.count > 0 else 'Leave'} {abs(row.count)} ({row.vehicle})"
            )
            assert row.place in name or not row.place.isprintable()


def test_gpx_is_refused_where_no_van_is_routed(cli, town_store, tmp_path):
    printed = cli("plan", town_store, "--format", "gpx")
    assert printed.status == 2 and "GPX holds van routes" in printed.err and not printed.out
    store = tmp_path / "idle.zarr"
    fleetsweep.run(write_docked_town(tmp_path), store, set={"crew.vans": 0}, workers=0)
    assert "No van goes out" in cli("plan", store, "--format", "gpx").err
    assert cli("plan", store, "--format", "csv").out.startswith("van,stop,zone")
    assert "No van goes out" in fleetsweep.report(store, tmp_path / "idle.html").read_text("utf-8")


@pytest.mark.parametrize("kind", ["sweep", "backtest"])
def test_routes_of_several_cases_or_nights_stay_apart(cli, tmp_path, kind):
    study, store = write_docked_town(tmp_path), tmp_path / "out.zarr"
    options = {"set": {"crew.vans": 1, "routes.iterations": 500}, "workers": 0}
    if kind == "sweep":
        fleetsweep.run(study, store, sweep={"crew.capacity": [5, 9]}, **options)
        expected = ["Van 1 (crew.capacity = 5)", "Van 1 (crew.capacity = 9)"]
    else:
        fleetsweep.backtest(study, store, test_days=2, **options)
        expected = ["Van 1, before 2024-05-24", "Van 1, before 2024-05-25"]
    root = ElementTree.fromstring(cli("plan", store, "--format", "gpx").out.encode())
    assert [name.text for name in root.findall("rte/name", GPX)] == expected
