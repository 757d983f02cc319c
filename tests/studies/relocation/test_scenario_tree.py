import itertools

import numpy as np
import pytest
from scipy import sparse

from fleetsweep.scenarios.demand import DemandCells, PoissonDemand
from fleetsweep.studies.relocation.tree.reduction import reduce_scenarios
from fleetsweep.studies.relocation.tree.scenario_tree import MOST_LEAVES, sample_tree

CELLS = DemandCells(
    3, *np.array([[0, 0, 0, 0, 2, 2], [0, 0, 1, 1, 0, 1], [0, 1, 0, 1, 1, 0], [0] * 6])
)
RATES = np.array([0.2, 6.0, 0.0, 1.5, 3.0, 9.0])


def test_a_tree_branches_after_its_first_period():
    every_period = DemandCells(
        3, np.repeat(np.arange(3), 2), CELLS.origin, CELLS.destination, CELLS.vehicle
    )
    tree = sample_tree(PoissonDemand(every_period, np.full(6, 500.0), 0.2), 1, 3, 100)
    assert np.bincount(tree.period).tolist() == [1, 3, 9]
    assert tree.probabilities == pytest.approx(np.full(9, 1 / 9))
    for node, requests in enumerate(tree.requests):
        assert set(every_period.period[requests]) == {tree.period[node]}


def test_a_huge_tree_is_sampled_and_reduced():
    tree = sample_tree(PoissonDemand(CELLS, RATES, 0.3), 1, 100, 5)
    assert len(tree.paths) == 5
    assert tree.probabilities.sum() == pytest.approx(1)
    assert (tree.probabilities * MOST_LEAVES) == pytest.approx(
        (tree.probabilities * MOST_LEAVES).round()
    )


@pytest.mark.parametrize("seed", range(3))
def test_reduction_finds_the_best_medoids_and_sums_their_probabilities(seed):
    rng = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(3), 4)
    points = 30.0 * np.eye(3)[cluster] + rng.integers(0, 8, (12, 3))
    probabilities = rng.dirichlet(np.full(12, 5.0))
    between = np.linalg.norm(points[:, None] - points, axis=2)
    least = min(
        between[list(c)].min(axis=0) @ probabilities for c in itertools.combinations(range(12), 3)
    )
    kept, summed = reduce_scenarios(sparse.csr_array(points), probabilities, 3)
    assert between[kept].min(axis=0) @ probabilities == pytest.approx(least)
    assert summed == pytest.approx(np.bincount(cluster, probabilities))
