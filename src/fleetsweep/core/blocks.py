"""How many scenarios make one unit of work."""

from bisect import bisect_right
from collections.abc import Sequence


def block_size(work_per_scenario: float, budget: float, sizes: Sequence[int]) -> int:
    """Return the largest of `sizes` whose work fits the budget, or the smallest if none does.

    A store's chunks follow the result, so a study must keep its budget and sizes.

    Args:
        work_per_scenario: What one scenario costs, in any unit that suits the study.
        budget: What one block may cost, in the same unit.
        sizes: The sizes to choose from, in rising order.
    """
    fitting = bisect_right(sizes, budget, key=lambda size: size * work_per_scenario)
    return sizes[max(fitting - 1, 0)]
