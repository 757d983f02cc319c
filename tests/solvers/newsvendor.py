"""Two products share a shelf. Demand takes few values, so the true optimum can be enumerated."""

import itertools
from dataclasses import dataclass

import numpy as np

from fleetsweep.core.settings import SolveSettings
from fleetsweep.core.streams import scenario_rng
from fleetsweep.solvers.certificate import Candidate
from fleetsweep.solvers.linear import ProgramBuilder
from fleetsweep.solvers.risk import risk_adjusted
from fleetsweep.solvers.two_stage import Cuts, TwoStage

COST, PRICE, SHELF = np.array([1.0, 2.0]), np.array([4.0, 5.0]), 9
DEMANDS = np.array(list(itertools.product([0, 1, 3, 8], [1, 2, 6])), float)
ORDERS = [np.array(x, float) for x in np.ndindex(SHELF + 1, SHELF + 1) if sum(x) <= SHELF]


def profits(order, demands=DEMANDS):
    return np.minimum(order, demands) @ PRICE - COST @ order


def true_value(order, risk):
    return risk_adjusted(profits(order), np.full(len(DEMANDS), 1 / len(DEMANDS)), risk)


@dataclass(frozen=True)
class Sales:
    demands: np.ndarray
    nbytes = 0

    def program(self, scenario):
        builder = ProgramBuilder()
        order, sold = builder.columns(2), builder.columns(2, PRICE, upper=self.demands[scenario])
        rows = builder.rows(2, upper=0)
        builder.entries(rows, sold)
        builder.entries(rows, order, -1)
        return builder.build()

    def subproblems(self, scenarios):
        return Sales(self.demands[list(scenarios)])

    def cuts(self, point, anchor):
        sold_out = point < self.demands
        return Cuts(
            (self.demands * ~sold_out) @ PRICE, sold_out * PRICE, np.ones(len(sold_out), bool)
        )


def problem(demands):
    builder = ProgramBuilder()
    order = builder.columns(2, -COST, upper=SHELF, integer=True)
    builder.entries(builder.rows(1, upper=SHELF), order)
    return TwoStage(builder.build(), order, Sales(demands), np.full(len(demands), 1 / len(demands)))


@dataclass(frozen=True)
class Order(Candidate):
    seed: int = 0

    @classmethod
    def of(cls, order, risk, seed=0, is_exhaustive=False, minimises=False):
        return cls(order, risk, SolveSettings(gap=0.0), is_exhaustive, minimises, seed)

    def sample(self, stream, size):
        if self.is_exhaustive:
            return problem(DEMANDS)
        return problem(scenario_rng(self.seed, stream, 0).choice(DEMANDS, size))

    def average(self):
        return problem(DEMANDS.mean(axis=0, keepdims=True))
