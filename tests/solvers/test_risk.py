import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fleetsweep.solvers.risk import conditional_value_at_risk, value_at_risk


@settings(max_examples=100, deadline=None, derandomize=True, database=None)
@given(
    outcomes=st.lists(st.tuples(st.integers(-5, 5), st.integers(1, 4)), min_size=1, max_size=8),
    percent=st.integers(1, 99),
)
def test_both_measures_match_their_definitions(outcomes, percent):
    values, weights = np.array(outcomes).T
    probabilities, alpha = weights / weights.sum(), percent / 100
    allowed = [
        v for v in values if 100 * weights[values < v].sum() <= (100 - percent) * weights.sum()
    ]
    assert value_at_risk(values, probabilities, alpha) == max(allowed)
    best = max(v - probabilities @ np.maximum(v - values, 0) / (1 - alpha) for v in values)
    assert conditional_value_at_risk(values, probabilities, alpha) == pytest.approx(best, abs=1e-6)


def test_a_tail_of_exactly_one_scenario_excludes_that_scenario():
    assert value_at_risk(np.arange(10.0), np.full(10, 0.1), 0.9) == 1
