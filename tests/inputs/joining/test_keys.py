"""Joining trips to a station list by the right key."""

import numpy as np
import pytest

import fleetsweep
from tests.inputs import town
from tests.inputs.town import IDS, NAMES, POINTS, TIMES, assert_reads, changed, feed, load, said

LISTED = town.stations()
TRIPS = town.trips()
BY_ID = TRIPS.drop(columns=POINTS + NAMES)
SHUFFLED = np.roll(LISTED["id"], 5)
FORMS = ["lyon_velo_{}", "VLV:Station:{}", "{}-lyon", "S{:03}", "{}A", "2022_{}", "{}_v2", "#{}"]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("in_list", [True, False])
def test_ids_with_a_prefix_or_suffix(tmp_path, form, in_list):
    listed = changed(LISTED, ["id"] * in_list, form.format)
    log = load(
        tmp_path, {"t.csv": changed(BY_ID, IDS * (not in_list), form.format), "s.csv": listed}
    )
    assert_reads(log, TRIPS)
    assert not log.remarks.warnings


@pytest.mark.parametrize(
    "form", ["{} - {}", "{1} ({0})", "{}. {}", "{:03}-{}", "{1} #{0}", "({}) {}"]
)
@pytest.mark.parametrize("listed", ["id", "name", "both", "one cell"])
def test_a_number_and_a_name_in_one_cell(tmp_path, form, listed):
    cells = {row.id: form.format(row.id, row.name) for row in LISTED.itertuples()}
    trips = changed(BY_ID, IDS, cells).rename(columns=lambda c: c.replace("station_id", "station"))
    stations = LISTED.drop(columns={"id": "name", "name": "id"}.get(listed, []))
    if listed == "one cell":
        trips, stations = BY_ID, LISTED.assign(name=LISTED["id"].map(cells)).drop(columns="id")
    assert_reads(load(tmp_path, {"t.csv": trips, "s.csv": stations}), TRIPS)


@pytest.mark.parametrize(
    "key", ["short_name", "legacy_id", "terminalName", "number", "external_id"]
)
@pytest.mark.parametrize("evidence", ["share", "names", "speeds"])
def test_the_key_is_chosen_by_evidence(tmp_path, key, evidence):
    decoy = SHUFFLED + 3 * (evidence == "share")
    listed = LISTED.drop(columns="id").assign(station_id=decoy, **{key: LISTED["id"].astype(str)})
    trips = TRIPS.drop(columns=POINTS + NAMES * (evidence != "names"))
    if evidence != "speeds":
        trips["end_time"] = trips["start_time"] + np.timedelta64(30, "m")
    log = load(tmp_path, {"t.csv": trips, "s.json": feed("stations", listed)})
    assert_reads(log, TRIPS)
    assert said(log.remarks.notes, f"s.json by '{key}'")


def test_speeds_outweigh_a_larger_share(tmp_path):
    listed = LISTED.assign(id=SHUFFLED, short_name=LISTED["id"].where(LISTED["id"] < 12, 99))
    log = load(tmp_path, {"t.csv": BY_ID, "s.csv": listed})
    assert_reads(log, TRIPS[(TRIPS[IDS] < 12).all(axis=1)])


def test_two_equal_keys_are_refused_until_one_is_named(tmp_path):
    trips = BY_ID.assign(end_time=BY_ID["start_time"] + np.timedelta64(30, "m"))
    files = {"t.csv": trips, "s.csv": LISTED.assign(id=SHUFFLED, short_name=LISTED["id"])}
    with pytest.raises(fleetsweep.InputError, match=r"'id' as by 'short_name'.*station_id=short_"):
        load(tmp_path, files)
    assert_reads(load(tmp_path, columns={"station_id": "short_name"}), TRIPS)


def test_two_keys_that_agree_are_no_doubt(tmp_path):
    listed = LISTED.assign(short_name=LISTED["id"].map("{:03}".format))
    assert_reads(load(tmp_path, {"t.csv": BY_ID, "s.csv": listed}), TRIPS)


def test_files_can_use_different_keys(tmp_path):
    listed = LISTED.assign(short_name=SHUFFLED)
    later = town.trips(first="2022-05-16", seed=1)
    short = changed(later.drop(columns=POINTS + NAMES), IDS, lambda key: SHUFFLED[key - 1])
    assert_reads(load(tmp_path, {"a.csv": BY_ID, "b.csv": short, "s.csv": listed}), TRIPS, later)


def test_a_part_of_an_id_is_not_matched_by_chance(tmp_path):
    listed = LISTED.assign(id=[f"{n * 7919:x}-ab{n}-{n * 31:x}" for n in SHUFFLED])
    with pytest.raises(fleetsweep.InputError, match="unmatched station"):
        load(tmp_path, {"t.csv": BY_ID, "s.csv": listed})


@pytest.mark.parametrize(
    ("headings", "encoding"),
    [
        (["대여소번호", "대여소명", "위도", "경도"], "cp949"),
        (["대여소_ID", "보관소(대여소)명", "위도", "경도"], "utf-8"),
        (["站點代號", "場站名稱", "緯度", "經度"], "big5"),
        (["站点编号", "站点名称", "纬度", "经度"], "gb18030"),
        (["ポート番号", "ポート名", "緯度", "経度"], "cp932"),
        (["Номер станции", "Название", "Широта", "Долгота"], "cp1251"),
    ],
)
def test_headings_in_other_scripts(tmp_path, headings, encoding):
    LISTED.set_axis(headings, axis=1).to_csv(tmp_path / "s.csv", index=False, encoding=encoding)
    assert_reads(load(tmp_path, {"t.csv": BY_ID}), TRIPS)


@pytest.mark.parametrize("given", [None, "s.csv"])
def test_options_name_the_columns_of_a_list(tmp_path, given):
    files = {"t.csv": BY_ID, "s.csv": LISTED.set_axis(["kod", "ad", "enlem", "boylam"], axis=1)}
    with pytest.raises(fleetsweep.InputError, match=r"trips\.columns\.station_id, station_lat"):
        load(tmp_path, files, stations=given)
    named = {"station_id": "kod", "station_lat": "enlem", "station_lon": "boylam"}
    assert_reads(load(tmp_path, stations=given, columns=named), TRIPS)


def test_rounded_times_do_not_mislead_the_choice(tmp_path):
    trips = changed(TRIPS.drop(columns=POINTS), TIMES, lambda time: time.floor("h"))
    listed = LISTED.assign(id=SHUFFLED, short_name=LISTED["id"])
    assert_reads(load(tmp_path, {"t.csv": trips, "s.csv": listed}), TRIPS, within=3599)
