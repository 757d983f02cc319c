"""The three matching functions beside customers who walk.

    python benchmarks/matching.py

It needs no data, and ignores a data folder if it is given one.
"""

import numpy as np

from fleetsweep import constant_coverage, degressive_coverage, infinite_coverage
from fleetsweep.reports.formats import print_table, print_text
from tests.scenarios.walking import walked_rentals

WALK_KM, AREAS_KM2, MOST, RUNS = 0.3, (0.5, 1.0, 2.0, 4.0), 10, 20_000


def walked(vehicles: int, area: float, *, edges: bool = False) -> np.ndarray:
    rng = np.random.default_rng([1, vehicles])
    return walked_rentals(
        vehicles, MOST, walk_km=WALK_KM, area_km2=area, runs=RUNS, rng=rng, edges=edges
    )[:, 1:]


def predictions(area: float) -> dict[str, np.ndarray]:
    counts = np.mgrid[1 : MOST + 1, 1 : MOST + 1]
    fixed = {"typical_vehicles": MOST / 2, "typical_customers": MOST / 2}
    return {
        "degressive": degressive_coverage(*counts, WALK_KM, area),
        "constant": constant_coverage(*counts, WALK_KM, area),
        "constant, typical 5": constant_coverage(*counts, WALK_KM, area, **fixed),
        "infinite": infinite_coverage(*counts),
    }


def with_interval(rentals: np.ndarray) -> str:
    return f"{rentals.mean():.2f} ± {1.96 * rentals.std() / RUNS**0.5:.2f}"


def main() -> None:
    fullest, errors = [], []
    for area in AREAS_KM2:
        runs, predicted = [walked(n, area) for n in range(1, MOST + 1)], predictions(area)
        simulated = {
            "walking": with_interval(runs[-1][:, -1]),
            "with edges": with_interval(walked(MOST, area, edges=True)[:, -1]),
        }
        fullest.append(
            {"km²": area, **simulated} | {k: f"{v[-1, -1]:.4f}" for k, v in predicted.items()}
        )
        means = np.array([rentals.mean(axis=0) for rentals in runs])
        off = {name: rentals / means - 1 for name, rentals in predicted.items()}
        errors.append(
            {"km²": area} | {k: f"{v.min():+.0%} to {v.max():+.0%}" for k, v in off.items()}
        )
    print_text(f"Rentals of {MOST} vehicles and {MOST} customers:")
    print_table(fullest)
    print_text(f"\nError against walking, over 1 to {MOST} vehicles and customers:")
    print_table(errors)


if __name__ == "__main__":
    main()
