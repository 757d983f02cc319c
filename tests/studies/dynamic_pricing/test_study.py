import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fleetsweep
from fleetsweep import InputError
from fleetsweep.core.workers import Context, InProcess
from fleetsweep.runs.validation import validate
from fleetsweep.studies.dynamic_pricing.study import DynamicPricing
from tests.studies.dynamic_pricing.shuttle import shuttle_study

EXAMPLE = Path(__file__).parents[3] / "examples" / "dynamic-pricing.toml"
SMALL = {"scenarios.train": 20, "scenarios.test": 20}


@pytest.fixture(scope="module")
def case_of(solved):
    """The demo with some tables replaced, on the city that is fitted already."""
    study, inputs = DynamicPricing(), solved.store.inputs(solved.record)
    usual = study.demo() | {"scenarios": {"train": 2}}
    return lambda **changes: study.case(validate(study.settings, usual | changes), inputs)


@pytest.mark.parametrize(("better", "worse"), [("anticipative", "myopic"), ("myopic", "base")])
def test_on_the_demo_looking_further_earns_more(pricing_demo, better, worse):
    row = fleetsweep.aggregate(pricing_demo, baseline=worse).set_index("policy").loc[better]
    assert row["n"] == 1000
    assert row["gain_ci_low"] > 0


def test_a_day_is_the_same_in_any_block_and_any_process(solved):
    whole = solved.case.evaluate(solved.decision, range(3, 9)).metrics
    part = pickle.loads(pickle.dumps(solved.case)).evaluate(solved.decision, range(7, 9)).metrics
    assert all((whole[name][:, -2:] == part[name]).all() for name in whole)


def test_policies_and_fleet_sizes_meet_the_same_customers(solved, case_of):
    outcome = solved.case.evaluate(solved.decision, range(5))
    metrics = outcome.metrics
    assert not np.ptp(metrics["trips"] + metrics["lost_requests"], axis=0).any()
    assert (metrics["out_of_reach"] < metrics["lost_requests"]).all()
    assert metrics["profit"][0] == pytest.approx(metrics["revenue"][0] * (1 - 0.07 / 0.31))
    assert (outcome.profiles["trips_by_period"].sum(1) == metrics["trips"].sum(1)).all()
    assert (outcome.profiles["lost_by_zone"].sum(1) == metrics["lost_requests"].sum(1)).all()
    usual, larger = solved.case.market.day(1, 0), case_of(fleet={"scale": 2.0}).market.day(1, 0)
    assert (usual.point == larger.point).all()
    assert (usual.choice_draws == larger.choice_draws).all()


def test_the_average_value_is_the_base_prices_profit_per_vehicle_and_minute(pricing_demo, solved):
    base = fleetsweep.aggregate(pricing_demo).set_index("policy")["mean"]["base"]
    learned = solved.decision.state["profit_per_vehicle_minute"]
    assert learned * 90 * 1440 == pytest.approx(base, rel=0.04)


def test_the_plan_claims_no_bound_and_the_report_draws_every_chart(pricing_demo, solved, tmp_path):
    plan = fleetsweep.plan(pricing_demo).iloc[0]
    assert plan["status"] == "feasible"
    assert solved.case.layout.synthetic is True
    assert pd.isna([plan["bound"], plan["gap"]]).all()
    assert plan["decisions"]["fare_per_minute"].between(0.26, 0.36).all()
    fleetsweep.report(pricing_demo, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8").replace("&#39;", "'")
    assert all(chart.title in page for chart in solved.decision.charts[1:])


def test_the_example_runs_and_price_sensitive_customers_rent_less(tmp_path):
    results = fleetsweep.run(EXAMPLE, tmp_path / "out.zarr", set=SMALL, workers=0)
    trips = results["trips"].sel(policy="high").mean("scenario")
    by_preset = trips.to_series()
    assert by_preset["price-sensitive"] < by_preset["walk-sensitive"]


def test_init_writes_a_file_that_can_learn_from_the_logs_vehicles(tmp_path):
    study = shuttle_study(tmp_path / "trips.csv", ids=True)
    changes = SMALL | {"dynamic_pricing.history": "log", "dynamic_pricing.fare": 1.0}
    fleetsweep.run(study, tmp_path / "out.zarr", set=changes, workers=0)
    table = fleetsweep.plan(tmp_path / "out.zarr")["decisions"][0]
    morning = table[(table["period"] == 8) & (table["lon"] < 10.72)]
    # Whoever left the west in the morning made one more trip, of 20 minutes.
    assert morning["departing_value"].item() == pytest.approx(1 + 20 * (0.31 - 0.07))


def test_a_log_without_ids_has_no_history(tmp_path):
    study = shuttle_study(tmp_path / "trips.csv", ids=False)
    with pytest.raises(InputError, match="needs vehicle ids"):
        fleetsweep.run(
            study, tmp_path / "o.zarr", set={"dynamic_pricing.history": "log"}, workers=0
        )


@pytest.mark.parametrize(
    "changes", [{"vehicles": {"car": {"count": 0}}}, {"demand": {"scale": 1e-9}}]
)
def test_no_vehicles_or_no_customers_earn_nothing(case_of, changes):
    case = case_of(**changes)
    decision = case.decide(Context(InProcess()))
    metrics = case.evaluate(decision, range(2)).metrics
    assert decision.summary == ("Under 'anticipative' nobody rents.",)
    assert not metrics["profit"].any()
    assert all(np.isfinite(values).all() for values in metrics.values())


def test_coarse_zones_and_a_scaled_log_are_warned_of(tmp_path):
    study = shuttle_study(tmp_path / "trips.csv", ids=True)
    changes = SMALL | {"zones.resolution": 6, "dynamic_pricing.history": "log", "fleet.scale": 2.0}
    with pytest.warns(UserWarning, match="smaller zones|its own demand and fleet") as caught:
        fleetsweep.run(study, tmp_path / "out.zarr", set=changes, workers=0)
    assert len(caught) == 2


def test_prices_in_another_currency_are_warned_of(case_of):
    [warning] = case_of(dynamic_pricing={"fare_per_minute": [2.0, 3.0, 4.0]}).layout.warnings
    assert "dynamic_pricing.price_utility" in warning


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"risk": {"weight": 0.5}}, "cannot honour risk.weight"),
        ({"zones": {"capacity": "docks.csv"}}, "cannot honour zones.capacity"),
        ({"vehicles": {}}, r"\[vehicles\."),
        ({"trips": {}}, "trips.files"),
        ({"policies": ["myopc"]}, "Did you mean 'myopic'"),
        ({"dynamic_pricing": {"fare_per_minute": [0.3, 0.2]}}, "sort it"),
        ({"dynamic_pricing": {"base_fare_per_minute": 0.3}}, "not in fare_per_minute"),
        ({"dynamic_pricing": {"price_utility": 7.5}}, "price_utility is 7.5"),
        ({"demand": {"scale": 1000.0}}, "the limit is 2,000,000"),
    ],
)
def test_bad_settings_are_refused(case_of, changes, message):
    with pytest.raises(InputError, match=message):
        case_of(**changes)
