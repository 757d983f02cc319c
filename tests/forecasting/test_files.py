import numpy as np
import pytest

from fleetsweep import InputError
from fleetsweep.core.files import InputFiles
from fleetsweep.forecasting.covariates import Covariates
from fleetsweep.forecasting.reading import read_covariates
from fleetsweep.forecasting.settings import ForecastSettings
from fleetsweep.inputs.remarks import Remarks
from fleetsweep.inputs.trips.settings import TripSettings
from tests.forecasting.counts import LAT, LON, drawn


def read(folder, key, text, encoding="utf-8", remarks=None):
    (folder / "file.csv").write_text(text, encoding)
    settings, files = ForecastSettings(**{key: "file.csv"}), InputFiles(folder)
    found = read_covariates(settings, TripSettings(), "Europe/Vienna", files, remarks or Remarks())
    return Covariates.from_dataset(found.to_dataset())


def seconds(*times):
    return np.array(times, "datetime64[s]").astype(np.int64)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("name,date\nNew Year,2024-01-01\nEaster,2024-04-01\nChristmas,2024-12-25\n", "utf-8-sig"),
        ("Datum;Feiertag\n01.01.2024;Neujahr\n01.04.2024;Ostern\n25.12.2024;Christtag\n", "utf-16"),
        ("2024-01-01\n2024-04-01\n2024-12-25\n", "utf-8"),
        ("2024-01-01,New Year\n2024-04-01,Easter\n2024-12-25,Christmas\n", "utf-8"),
    ],
)
def test_holidays_are_read_however_they_are_listed(tmp_path, text, encoding):
    days = read(tmp_path, "holidays", text, encoding).holidays.astype("datetime64[D]")
    assert days.astype(str).tolist() == ["2024-01-01", "2024-04-01", "2024-12-25"]


def test_hourly_weather_is_averaged_over_local_periods(tmp_path):
    rows = [f"2024-01-01T{hour:02}:00Z,7,{hour},{'' if hour else 3}" for hour in range(6)]
    found = read(tmp_path, "weather", "\n".join(["time,station,temperature,rain", *rows]))
    starts = seconds("2024-01-01T00", "2024-01-01T04", "2024-01-01T08")
    expected = [[1, 3], [4, np.nan], [np.nan, np.nan]]
    assert np.array_equal(found.weather_during(starts, 4 * 3600), expected, equal_nan=True)


def test_daily_weather_holds_all_day_and_a_gap_is_reported(tmp_path):
    found, remarks = (
        read(tmp_path, "weather", "date;rain\n2024-01-01;0,5 mm\n2024-01-02;4 mm\n"),
        Remarks(),
    )
    starts = seconds("2024-01-01T23", "2024-01-02T00")
    assert found.weather_during(starts, 3600).tolist() == [[0.5], [4.0]]
    found.warn_of_gaps(drawn(3), range(12), remarks)
    assert not remarks.warnings
    found.warn_of_gaps(drawn(3), range(18), remarks)
    assert "6 of the 18 periods that are forecast, from 2024-01-03T00:00" in remarks.warnings[0]


def test_points_count_for_the_nearest_zone_unless_they_are_far_from_all(tmp_path):
    rows = ["bar,48.201,16.301", "Bar,48.25,16.44", "school,48.251,16.441", "bar,47,15", "bar,,"]
    text, remarks = "\n".join(["category,lat,lon", *rows]), Remarks()
    found = read(tmp_path, "points_of_interest", text, remarks=remarks)
    assert found.points_near(LAT, LON).tolist() == [[1, 0], [0, 0], [1, 1]]
    assert "left out 1 unusable row" in remarks.warnings[0]
    swapped = read(tmp_path, "points_of_interest", text.replace("lat,lon", "lon,lat"))
    swapped.warn_of_gaps(drawn(1), range(1), remarks)
    assert "no point near any zone" in remarks.warnings[1]


@pytest.mark.parametrize("key", ["holidays", "weather", "points_of_interest"])
def test_a_file_of_another_kind_is_refused(tmp_path, key):
    with pytest.raises(InputError, match=rf"forecast\.{key}: .*Its columns are: colour, size"):
        read(tmp_path, key, "colour,size\nred,3\nblue,4\n")
