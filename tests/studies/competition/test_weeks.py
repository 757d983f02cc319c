import pickle
from dataclasses import replace

import numpy as np
import pytest

from fleetsweep.core.files import InputFiles
from fleetsweep.core.workers import Context, InProcess
from fleetsweep.forecasting.settings import ForecastSettings
from fleetsweep.runs.validation import validate
from fleetsweep.studies.competition.forecasts import WeekForecaster, forecast_now
from fleetsweep.studies.competition.simulator import (
    WeekInformation,
    WeekSimulation,
    simulate_policy,
)
from fleetsweep.studies.competition.study import Competition
from tests.studies.competition.market.towns import busy_trips, write_trips

STUDY = Competition()
PERIODS = 28


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    files = InputFiles(tmp_path_factory.mktemp("town"))
    write_trips(files.folder / "trips.csv", busy_trips())

    def case(**tables):
        given = {
            "study": "competition",
            "trips": {"files": ["trips.csv"], "operator": "Lime"},
            "demand": {"period_minutes": 360},
            "scenarios": {"train": 3},
        }
        settings = validate(STUDY.settings, given | tables)
        return STUDY.case(settings, STUDY.load(settings, files))

    return case


def metrics(case, weeks=range(2)):
    return case.evaluate(case.decide(Context(InProcess())), weeks).metrics


def idle_week(setup, seed):
    return WeekSimulation(setup, setup.market.week(np.random.default_rng(seed))).play(0, PERIODS)


def test_the_simulator_agrees_with_a_plain_one(build):
    setup = build(fleet={"scale": 0.3}, competition={"rival_scale": 0.2}).setup
    run = idle_week(setup, 0)
    week, requests = run.week, len(run.week.origin)
    parked = [[0] * own + [1] * rival for own, rival in setup.standing.T]
    rented, trips = {}, np.zeros((2, 4))
    for event in week.events[: week.period_starts[-1]]:
        if event - requests in rented:
            parked[week.destination[event - requests]].append(rented[event - requests])
        elif event < requests and (there := parked[week.origin[event]]):
            there.sort()
            rented[event] = there.pop(int(week.pick[event] * len(there)))
            trips[rented[event], week.origin[event]] += 1
    assert (run.record.outflow.sum(axis=0) == trips).all()
    assert 0 < trips.sum() < requests


def test_perfect_information_is_what_then_happens(build):
    setup = build().setup
    idle = idle_week(setup, 1)
    run = WeekSimulation(setup, idle.week).play(0, 5)
    forecast = run.perfect_forecast(5, 2, np.ones(4))
    assert (forecast.inflow_by_operator == idle.record.inflow[5:7]).all()
    assert (run.play(5, PERIODS).record.outflow == idle.record.outflow).all()


def test_moves_keep_the_fleet_and_the_limit(build):
    setup = build(competition={"max_moves": 2, "relocation": "free"}).setup
    information = WeekInformation(2, np.zeros(PERIODS, bool), np.full(4, 0.5), None)
    run = simulate_policy("dynamic", setup, idle_week(setup, 2).week, information)
    on_the_road = (run.record.outflow - run.record.inflow).sum(axis=(0, 2))
    assert (run.standing.sum(axis=1) + on_the_road == setup.standing.sum(axis=1)).all()
    assert run.record.available.min() >= 0
    assert 0 < run.moves <= 2 * PERIODS


@pytest.mark.parametrize("model", [None, "lasso"])
def test_forecasts_see_nothing_of_the_future(build, model):
    if model:
        pytest.importorskip("sklearn")
    setup = build().setup
    first, *rest, week, other = (idle_week(setup, seed).record for seed in range(5))
    forecaster = WeekForecaster(first.followed_by(*rest), setup, ForecastSettings(model=model), 1)
    # The same week up to period 10, and another one from there.
    changed = replace(
        week,
        **{
            name: np.concatenate([getattr(week, name)[:10], getattr(other, name)[10:]])
            for name in ("available", "inflow", "outflow")
        },
    )
    before, after = (np.array(forecaster.forecast_week(each)) for each in (week, changed))
    assert (before[:11] == after[:11]).all()
    assert (before[11:] != after[11:]).any()


def test_the_chosen_model_makes_the_forecasts(build):
    usual, naive = build(), build(forecast={"model": "persistence"})
    forecast = forecast_now(naive.settings, naive.setup, InProcess())
    assert (forecast.demand == naive.setup.history.outflow[-1].sum(axis=0)).all()
    assert (metrics(usual, range(1))["moves"] != metrics(naive, range(1))["moves"]).any()
    assert STUDY.extras(usual.settings) == []
    assert STUDY.extras(
        usual.settings.model_copy(update={"forecast": ForecastSettings(model="lasso")})
    ) == ["forecast"]


def test_an_outage_touches_only_the_policies_that_watch_rivals(build):
    policies = ["none", "own-fleet-only", "myopic"]
    up, down = (
        metrics(build(policies=policies, competition={"feed_outage": chance}))["profit"]
        for chance in (0.0, 1.0)
    )
    assert (up[:2] == down[:2]).all()
    assert (up[2] != down[2]).all()


def test_growth_moves_the_baseline_the_right_way(build):
    def trips(**tables):
        return metrics(build(policies=["none"], **tables))["trips"].sum()

    usual = trips()
    assert trips(competition={"rival_scale": 2.0}) < usual < trips(fleet={"scale": 2.0})
    assert usual < trips(demand={"period_minutes": 360, "scale": 2.0})


def test_a_week_is_the_same_in_any_block_and_process(build):
    case = build(policies=["none", "myopic"], competition={"feed_outage": 0.3})
    together = metrics(case, range(3))
    alone = metrics(pickle.loads(pickle.dumps(case)), range(2, 3))
    assert all((together[name][:, 2:] == alone[name]).all() for name in together)


def test_a_log_is_not_called_synthetic(build):
    assert build().layout.synthetic is False


def test_only_one_period_is_called_optimal(build):
    myopic, dynamic = (
        build(policies=[policy]).decide(Context(InProcess())) for policy in ("myopic", "dynamic")
    )
    assert (myopic.status, myopic.gap) == ("optimal", 0)
    assert (dynamic.status, dynamic.bound) == ("feasible", None)
