import numpy as np
import pytest

from fleetsweep import InputError
from fleetsweep.core.settings import RiskSettings
from fleetsweep.core.workers import Context, InProcess
from fleetsweep.solvers.certificate import certify
from fleetsweep.solvers.risk import risk_adjusted
from fleetsweep.solvers.two_stage import TwoStageResult
from tests.solvers.newsvendor import DEMANDS, ORDERS, Order, profits, true_value

MEAN, CVAR = RiskSettings(), RiskSettings(weight=0.5, alpha=0.7)


class EnumeratedOrder(Order):
    """Solves samples by enumeration, which makes hundreds of certificates affordable."""

    def solve(self, problem, risk, context):
        values = [profits(order, problem.recourse.demands) for order in ORDERS]
        worth = [risk_adjusted(each, problem.probabilities, risk) for each in values]
        best = int(np.argmax(worth))
        return TwoStageResult("optimal", ORDERS[best], worth[best], worth[best], values[best])

    def values(self, problem, solution, workers):
        return profits(solution, problem.recourse.demands)

    def known_value(self, problem, scenario):
        return 0.0


@pytest.mark.parametrize("risk", [MEAN, CVAR], ids=["mean", "cvar"])
def test_the_bound_covers_the_true_gap_in_nine_of_ten_repeats(risk):
    optimum = max(true_value(order, risk) for order in ORDERS)
    gaps, bounds = [], []
    for seed in range(200):
        sampler = EnumeratedOrder.of(ORDERS[0], risk, seed)
        order = sampler.solve(sampler.sample(0, 5), risk, None).solution
        found = certify(EnumeratedOrder.of(order, risk, seed), 8, 30, Context(InProcess()))
        gaps.append(optimum - true_value(order, risk))
        bounds.append(found.gap_bound)
    gaps, bounds = np.array(gaps), np.array(bounds)
    assert (gaps > 1e-9).mean() > 0.5
    assert (bounds >= gaps - 1e-9).mean() >= 0.9
    # A bound that covered by being huge would not follow the gap.
    assert np.corrcoef(bounds, gaps)[0, 1] > 0.5


@pytest.mark.parametrize("risk", [MEAN, CVAR], ids=["mean", "cvar"])
def test_decomposition_gives_the_certificate_that_enumeration_does(risk):
    order = np.array([2.0, 5.0])
    real, plain = (
        certify(kind.of(order, risk), 3, 20, Context(InProcess()))
        for kind in (Order, EnumeratedOrder)
    )
    assert real.gap_bound == pytest.approx(plain.gap_bound, abs=1e-5)
    assert real.plan.mean == pytest.approx(plain.plan.mean)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_whole_distribution_is_certified_exactly(sign):
    order = np.array([2.0, 5.0])
    candidate = Order.of(order, MEAN, is_exhaustive=True, minimises=sign < 0)
    found = certify(candidate, 10, 100, Context(InProcess()))
    by_order = np.array([profits(each) for each in ORDERS])
    mean_value = max(ORDERS, key=lambda each: profits(each, DEMANDS.mean(axis=0)))
    plan, known = true_value(order, MEAN), by_order.max(axis=0).mean()
    assert found.plan.mean == pytest.approx(sign * plan)
    assert found.gap_bound == pytest.approx(by_order.mean(axis=1).max() - plan)
    assert found.wait_and_see.mean == pytest.approx(sign * known)
    assert found.perfect_information.mean == pytest.approx(known - plan)
    assert found.stochastic_solution.mean == pytest.approx(plan - true_value(mean_value, MEAN))


def test_sampled_value_at_risk_is_refused():
    risk = RiskSettings(measure="var", weight=0.5)
    with pytest.raises(InputError, match="cvar"):
        certify(Order.of(ORDERS[0], risk), 3, 20, Context(InProcess()))
