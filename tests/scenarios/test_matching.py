from functools import cache

import h3
import numpy as np
import pytest

from fleetsweep import InputError, constant_coverage, degressive_coverage, infinite_coverage
from fleetsweep.scenarios import matching
from fleetsweep.zones.groups import CellGroup, zone_areas_km2
from tests.scenarios.walking import walked_rentals

AREAS = [0.5, 1.0, 2.0, 4.0]
VEHICLES, CUSTOMERS = np.mgrid[:11, :11]


@cache
def recursion(vehicles, customers, reach):
    """Equation 2 of the paper."""
    if not vehicles or not customers:
        return 0.0
    miss = (1 - reach) ** vehicles
    after_rental = 1 + recursion(vehicles - 1, customers - 1, reach)
    return (1 - miss) * after_rental + miss * recursion(vehicles, customers - 1, reach)


@cache
def walked(area):
    """Mean rentals by vehicles and customers, from 0 to 10 of each."""
    rng = np.random.default_rng(3)
    runs = (
        walked_rentals(n, 10, walk_km=0.3, area_km2=area, runs=1500, rng=rng) for n in range(11)
    )
    return np.array([rentals.mean(axis=0) for rentals in runs])


def test_degressive_coverage_gives_the_known_values():
    assert degressive_coverage(10, 10, 0.3, AREAS) == pytest.approx(
        [9.3258, 8.0993, 6.3096, 4.3526], abs=5e-5
    )


@pytest.mark.parametrize("reach", [0.0, 1e-6, 0.07, 0.6, 1.0])
def test_degressive_coverage_solves_the_papers_recursion_and_is_symmetric(reach):
    vehicles, customers = np.mgrid[:40, :40]
    rentals = matching.degressive_coverage(vehicles, customers, reach)
    assert rentals == pytest.approx(np.vectorize(recursion)(vehicles, customers, reach), rel=1e-9)
    assert (rentals == rentals.T).all()


def test_a_large_array_is_summed_in_pieces_with_the_same_answer():
    many = degressive_coverage(np.full(120_000, 10), 10, 0.3, 2.0)
    assert many[[0, -1]] == pytest.approx(degressive_coverage(10, 10, 0.3, 2.0), rel=1e-12)


def test_a_fraction_of_a_vehicle_lies_between_the_whole_counts():
    two, three, between = degressive_coverage([2, 3, 2.25], 4, 0.3, 1.0)
    assert between == pytest.approx(0.75 * two + 0.25 * three)


def test_constant_coverage_follows_the_papers_equations():
    reach = np.pi * 0.3**2 / 2.0
    overlap = (1 - (1 - reach) ** 5) / reach / 5
    emptying = np.mean([(1 - reach * overlap) ** i for i in range(4)])
    expected = np.minimum(
        reach * overlap * emptying * VEHICLES * CUSTOMERS, np.minimum(VEHICLES, CUSTOMERS)
    )
    rentals = constant_coverage(
        VEHICLES, CUSTOMERS, 0.3, 2.0, typical_vehicles=5, typical_customers=4
    )
    assert rentals == pytest.approx(expected)


@pytest.mark.parametrize("function", [constant_coverage, degressive_coverage])
def test_no_walk_rents_nothing_and_a_walk_across_the_zone_rents_all(function):
    assert not function(VEHICLES, CUSTOMERS, 0.0, 1.0).any()
    assert (function(VEHICLES, CUSTOMERS, 1.0, 1.0) == infinite_coverage(VEHICLES, CUSTOMERS)).all()
    assert type(function(3, 2, 0.3, 1.0)) is float
    assert function([], 2, 0.3, 1.0).shape == (0,)


def test_one_vehicle_is_reached_as_often_as_geometry_says():
    rng, runs = np.random.default_rng(1), 100_000
    wrapped, walled = (
        walked_rentals(1, 1, walk_km=0.3, area_km2=1.0, runs=runs, rng=rng, edges=edges)[:, 1]
        for edges in (False, True)
    )
    assert wrapped.mean() == pytest.approx(np.pi * 0.3**2, abs=0.005)
    # The distribution of the distance between two points of a unit square.
    assert walled.mean() == pytest.approx(np.pi * 0.3**2 - 8 / 3 * 0.3**3 + 0.3**4 / 2, abs=0.005)


@pytest.mark.parametrize("area", AREAS)
def test_degressive_coverage_is_close_to_customers_who_walk(area):
    assert degressive_coverage(VEHICLES, CUSTOMERS, 0.3, area) == pytest.approx(
        walked(area), rel=0.06, abs=0.06
    )


@pytest.mark.parametrize("area", AREAS[1:])
def test_constant_coverage_lies_between_the_others_in_accuracy(area):
    degressive, constant, infinite = (
        np.abs(rentals - walked(area)).mean()
        for rentals in (
            degressive_coverage(VEHICLES, CUSTOMERS, 0.3, area),
            constant_coverage(VEHICLES, CUSTOMERS, 0.3, area),
            infinite_coverage(VEHICLES, CUSTOMERS),
        )
    )
    assert degressive < constant < infinite


def test_infinite_coverage_is_what_customers_do_who_walk_any_distance():
    rng = np.random.default_rng(2)
    rentals = walked_rentals(4, 7, walk_km=2.0, area_km2=1.0, runs=20, rng=rng, edges=True)
    assert (rentals == infinite_coverage(4, np.arange(8))).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((-1, 2, 0.3, 1), "vehicles has -1"),
        ((1, [2, np.nan], 0.3, 1), "customers has nan"),
        ((1, 2, np.inf, 1), "walk_km has inf"),
        ((1, 2, 0.3, 0), "area_km2 has 0. Give finite numbers above 0"),
        (("ten", 2, 0.3, 1), "vehicles is 'ten'"),
        ((1, None, 0.3, 1), "customers is None"),
        (([[1], [1, 2]], 2, 0.3, 1), "vehicles is"),
        (([1, 2], [1, 2, 3], 0.3, 1), r"vehicles \(2,\), customers \(3,\)"),
    ],
)
@pytest.mark.parametrize("function", [constant_coverage, degressive_coverage])
def test_bad_arguments_are_named(function, arguments, message):
    with pytest.raises(InputError, match=message):
        function(*arguments)


def test_counts_that_would_take_minutes_are_refused():
    with pytest.raises(InputError, match="limit"):
        degressive_coverage(1e12, 1e12, 0.3, 1)


def test_a_coarse_zone_has_the_area_that_finer_zones_leave():
    parent = h3.latlng_to_cell(59.92, 10.75, 7)
    children = h3.cell_to_children(parent)
    areas = [h3.cell_area(child, "km^2") for child in children]
    assert zone_areas_km2([children[0], parent, children[1]]) == pytest.approx(
        [areas[0], sum(areas[2:]), areas[1]], rel=1e-3
    )


def test_a_group_has_the_area_of_its_cells():
    cells = h3.grid_disk(h3.latlng_to_cell(59.92, 10.75, 8), 1)
    group, single = zone_areas_km2([CellGroup(cells[:3]), cells[3]])
    assert group == pytest.approx(3 * single, rel=1e-3)
