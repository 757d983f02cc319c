"""What a page says and draws, against what the store holds."""

# ruff: noqa: RUF001 (pages use typographic quotes and minus signs)

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import fleetsweep
from fleetsweep.core.figures import Column, Table, decode_figures, encode_figures
from fleetsweep.reports.page import words
from tests.reports.reading import Report, figure, tariff_store

MAP = "Tonight's moves, and where requests find no vehicle"
EXAMPLES = Path(__file__).parents[2] / "examples"


def shown(value):
    """Pages round to three digits or more."""
    return pytest.approx(value, rel=0.006)


def test_the_page_leads_with_the_decision_and_its_simulated_worth(town_store, town_report):
    plan = fleetsweep.plan(town_store).iloc[0]
    row = fleetsweep.aggregate(town_store).set_index("policy").loc["optimized"]
    assert town_report.all("h1") == [plan.summary[0]]
    gain, interval = town_report.after("Profit against ‘none’", 2)
    low, high = map(figure, interval.removeprefix("95% interval ").split(" to "))
    assert [figure(gain), low, high] == shown([row.gain, row.gain_ci_low, row.gain_ci_high])
    assert figure(*town_report.after("Average day", 1)) == shown(row["mean"])
    assert figure(*town_report.after("Bad day (mean of worst 50%)", 1)) == shown(row.cvar)
    assert "‘none’ moves nothing" in town_report.top
    assert plan.objective != shown(row["mean"])
    assert words.amount(plan.objective) not in town_report.top
    assert "Synthetic" not in town_report.text
    assert "Partial" not in town_report.text
    assert not {"Day by day", "The sweep", "The frontier"} & set(town_report.all("h2"))


def test_histograms_and_wins_count_the_stored_scenarios(town_store, town_report):
    profit = xr.open_zarr(town_store, chunks=None)["profit"].to_numpy()
    traces = town_report.traces("The spread of profit")
    table = fleetsweep.aggregate(town_store)
    for policy, row in table.iterrows():
        bars, cvar, var, mean = traces[4 * policy : 4 * policy + 4]
        half = bars["width"] / 0.92 / 2
        inside = [(profit[policy] >= x - half) & (profit[policy] < x + half) for x in bars["x"]]
        assert bars["y"] == pytest.approx(np.mean(inside, axis=1))
        assert sum(bars["y"]) == pytest.approx(1)
        marks = [line["x"][0] for line in (cvar, var, mean)]
        assert marks == pytest.approx([row.cvar, row["var"], row["mean"]])
    wins = 100 * np.mean(profit[2] > profit[0])
    assert figure(*town_report.after("Beats ‘none’ on", 1)) == shown(wins)


def test_the_map_has_each_zone_and_an_arrow_to_each_destination(town_store, town_report):
    moves = fleetsweep.plan(town_store).decisions[0]
    before, after = (chart["data"] for chart in town_report.charts(MAP))
    *hexagons, targets = after
    assert sum(trace["x"].count(None) for trace in hexagons) == len(targets["x"]) == 6
    arrows = np.array([before[-2]["x"], before[-2]["y"]], float).T.reshape(len(moves), -1, 2)
    drawn = arrows[:, 3] - (arrows[:, 0] + arrows[:, 6]) / 2
    east = (moves.to_lon - moves.from_lon) * 111.2 * np.cos(np.radians(48.11))
    real = np.column_stack([east, (moves.to_lat - moves.from_lat) * 111.2])
    assert np.abs(drawn[:, None] - real).max(axis=2).min(axis=0).max() < 0.02
    lost = fleetsweep.aggregate(town_store, metric="lost_requests")["mean"]
    totals = [figure(text.split()[2]) for text in town_report.all("figcaption")]
    assert totals == shown([lost[0], lost[2]])


def test_a_sweep_has_curves_with_intervals_and_a_frontier(sweep_store, sweep_report):
    table = fleetsweep.aggregate(sweep_store, where={"policy": "optimized"})
    along = table[table["risk.weight"] == 0].sort_values("fleet.scale")
    curve = sweep_report.traces("Against ‘none’, by fleet.scale")[-1]
    assert curve["x"] == [0.5, 1]
    assert curve["y"] == pytest.approx(list(along.gain))
    assert curve["error_y"]["array"] == pytest.approx(list(along.gain_ci_high - along.gain))
    along = table[table["fleet.scale"] == 0.5].sort_values("risk.weight")
    [frontier] = sweep_report.traces("What safety costs: mean against risk")
    assert frontier["x"] + frontier["y"] == pytest.approx([*along.cvar, *along["mean"]])
    [grid] = sweep_report.traces("‘optimized’ against ‘none’, by risk.weight and fleet.scale")
    expected = table.pivot(index="fleet.scale", columns="risk.weight", values="gain")
    assert np.array(grid["z"]) == pytest.approx(expected.to_numpy())


def test_where_picks_one_case(sweep_store, tmp_path):
    page = Report(sweep_store, tmp_path / "one.html", where={"fleet.scale": 1, "risk.weight": 1})
    assert "of 40 vehicles" in page.all("h1")[0]
    assert "risk.weight = 1.0, fleet.scale = 1.0" in page.top
    assert "The sweep" not in page.all("h2")


def test_a_backtest_is_shown_day_by_day(backtest_store, backtest_report):
    days = fleetsweep.plan(backtest_store, table="backtest").decisions[0]
    own, idle = (days[days.policy == policy] for policy in ("optimized", "none"))
    band, *_, line, rings = backtest_report.traces("Profit, day by day")
    assert line["y"] == pytest.approx(list(own.profit))
    assert band["y"] == pytest.approx([*own.predicted_low, *own.predicted_high[::-1]])
    row = fleetsweep.aggregate(backtest_store).set_index("policy").loc["optimized"]
    assert len(rings["x"]) == round(4 * (1 - row.coverage))
    assert f"{round(4 * row.coverage)} of 4 ({row.coverage:.0%})" in backtest_report.all("td")
    running = backtest_report.traces("Running total against ‘none’")[-1]
    assert running["y"][-1] == pytest.approx(own.profit.sum() - idle.profit.sum())
    assert "4 real days" in backtest_report.all("h1")[0]
    assert "simulated" not in backtest_report.top


def test_a_certificate_is_shown_once_there_is_one(town_store, town_report, tmp_path):
    store = shutil.copytree(town_store, tmp_path / "copy.zarr")
    row = fleetsweep.certify(store, replications=2, scenarios=8, workers=0).iloc[0]
    page = Report(store)
    assert "Certificate" not in town_report.all("h3")
    assert f"95% confidence, the plan is within {words.amount(row.gap_bound)} " in page.text
    assert figure(*page.after("With each scenario known in advance", 1)) == shown(row.wait_and_see)


def test_an_instance_file_gets_a_grid_and_bars_in_place_of_a_map(tmp_path):
    fleetsweep.run(EXAMPLES / "instance.toml", tmp_path / "instance.zarr", workers=0)
    page, moves = Report(tmp_path / "instance.zarr"), fleetsweep.plan(tmp_path / "instance.zarr")
    [grid] = page.traces("Tonight's moves between zones")
    assert np.nansum(np.array(grid["z"], float)) == moves.decisions[0]["count"].sum()
    assert page.charts("Where requests find no vehicle")
    assert not page.charts(MAP)
    assert "in-sample" in page.top


def test_weighted_costs_have_their_bad_tail_at_the_top(tmp_path):
    page = Report(tariff_store(tmp_path))
    assert page.after("Cost against ‘flat’", 2) == ["−11.5", "exact for these scenarios"]
    assert page.after("Bad day (mean of worst 10%)", 2) == ["165", "225 under ‘flat’"]
    assert page.after("Beats ‘flat’ on", 1) == ["70%"]
    assert "77.7" not in page.top
    bars = page.traces("The spread of cost")[0]
    assert bars["y"] == pytest.approx([0.5, 0.3, 0.15, 0.05])
    assert [color.startswith("#") for color in bars["marker"]["color"]][::3] == [False, True]


def test_a_study_adds_its_own_figures(tmp_path):
    page = Report(tariff_store(tmp_path))
    assert "‘zoned’ prices each zone." in page.top
    [prices] = page.traces("Price table")
    assert prices["z"] == [[0.28, 0.37], [0.38, 0.47], [0.48, 0.57]]
    assert [line["y"] for line in page.traces("Through the day")] == prices["z"]
    assert page.traces("Waits")[0]["x"] == pytest.approx([370.5, 247, 123.5])
    assert np.ptp(page.traces("Morning prices")[-1]["x"]) == pytest.approx(2.55, abs=0.9)
    assert "No such table" not in page.text
    assert page.after("The decisions", 4) == ["Place", "Hour", "Price", "Pier"]


def test_a_figure_with_a_wrong_column_is_left_out_with_a_warning(tmp_path):
    store = tariff_store(tmp_path, misspelt=True)
    with pytest.warns(UserWarning, match="'Price table' is left out.*prize"):
        page = Report(store)
    assert page.charts("Waits")
    assert not page.charts("Price table")


def test_kinds_of_figure_from_a_later_version_are_passed_over():
    table = Table(title="Moves", source="decisions", columns=(Column("count", "Vehicles"),))
    assert decode_figures([{"kind": "Hologram"}, *encode_figures([table])]) == (table,)


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (words.amount(-0.004, 1, signed=True), "0.0"),
        (words.amount(0.012345), "0.0123"),
        (words.amount(float("inf")), "∞"),
        (words.span(1135.21, 1135.44), "1,135.2 to 1,135.4"),
        (words.amounts([566.4, 565.9, None]), ["566.4", "565.9", "–"]),
        ([words.percent(share) for share in (1e-5, 0.99996, 1)], ["<0.1%", ">99.9%", "100%"]),
    ],
)
def test_rounding_hides_nothing_that_matters(written, expected):
    assert written == expected


def test_a_warning_of_the_run_reaches_the_page(tmp_path):
    with pytest.warns(UserWarning, match="in the tail"):
        cautious = {"risk.weight": 0.5}
        fleetsweep.run(EXAMPLES / "instance.toml", tmp_path / "out.zarr", set=cautious, workers=0)
    page = fleetsweep.report(tmp_path / "out.zarr", tmp_path / "page.html")
    assert "in the tail" in page.read_text("utf-8")
