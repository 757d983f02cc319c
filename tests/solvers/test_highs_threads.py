"""fleetsweep beside a user's own HiGHS solves, which ask for another number of threads."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import highspy
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import fleetsweep

STUDY = Path(__file__).parents[2] / "examples" / "instance.toml"
THREADS = 3


def solve_with_highspy():
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", THREADS)
    highs.maximize(highs.addIntegral(ub=2.5))
    return highs.getObjectiveValue()


def solve_with_pyomo():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 2.5), domain=pyo.Integers)
    model.profit = pyo.Objective(expr=model.x, sense=pyo.maximize)
    pyo.SolverFactory("highs").solve(model, options={"threads": THREADS})
    return model.x.value


@pytest.fixture(autouse=True)
def no_scheduler_from_other_tests():
    highspy.Highs.resetGlobalScheduler(True)
    yield
    highspy.Highs.resetGlobalScheduler(True)


def run(store, method):
    """The decomposition reaches HiGHS through highspy, and the extensive form through Pyomo."""
    metrics = fleetsweep.run(STUDY, store, set={"solve.method": method}, workers=0).load()
    return {name: values.to_numpy().tobytes() for name, values in metrics.items()}


@pytest.mark.parametrize("method", ["decomposed", "extensive"])
@pytest.mark.parametrize("users_solve", [solve_with_highspy, solve_with_pyomo])
def test_a_run_and_the_users_solves_work_in_either_order(tmp_path, method, users_solve):
    alone = run(tmp_path / "alone.zarr", method)
    assert users_solve() == 2
    assert run(tmp_path / "after.zarr", method) == alone
    assert users_solve() == 2


@pytest.mark.parametrize("method", ["decomposed", "extensive"])
def test_a_run_works_when_the_users_solve_came_first(tmp_path, method):
    assert solve_with_highspy() == 2
    run(tmp_path / "out.zarr", method)
    assert list(fleetsweep.plan(tmp_path / "out.zarr").status) == ["optimal"]


@pytest.mark.filterwarnings("ignore:Unrecognized options")
def test_scipys_copy_of_highs_is_left_alone(tmp_path):
    def notebook():
        for method in ("decomposed", "extensive"):
            assert linprog([-1], bounds=(0, 2), options={"threads": THREADS}).fun == -2
            run(tmp_path / f"{method}.zarr", method)
        assert linprog([-1], bounds=(0, 2), options={"threads": THREADS}).fun == -2

    # SciPy cannot reset its scheduler, so this needs a thread that no other test has solved on.
    with ThreadPoolExecutor(1) as thread:
        thread.submit(notebook).result()
