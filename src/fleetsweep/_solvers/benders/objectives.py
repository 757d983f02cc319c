"""How the mean and the conditional value-at-risk appear in the master."""

import numpy as np

from fleetsweep._core.arrays import Floats
from fleetsweep._core.settings import RiskSettings
from fleetsweep._solvers.benders.master import Master
from fleetsweep._solvers.benders.oracle import Evaluation, Oracle
from fleetsweep._solvers.linear import ProgramBuilder
from fleetsweep._solvers.risk import value_at_risk


class MeanObjective:
    """One column per group, held under that group's cuts.

    The first stage's own profit is the same in every scenario, so it stays outside any risk
    measure. Until the first cuts arrive, the columns that would be unbounded are held at 0.
    """

    def __init__(self, builder: ProgramBuilder, oracle: Oracle, risk: RiskSettings) -> None:
        self._oracle = oracle
        self._risk = risk
        weights = (1 - risk.weight) * oracle.group_probabilities
        self._means = builder.columns(len(weights), weights, upper=0)
        self._unbounded = self._means
        self._started = False
        self.mean_planes: list[Floats] = []
        """Every evaluation's planes, by group."""

    def learn(self, master: Master, at: Evaluation) -> None:
        if not self._started:
            master.model.set_bounds(self._unbounded, -np.inf, np.inf)
            self._started = True
        self.mean_planes.append(at.means)
        if self._risk.weight < 1:
            master.add_cuts(at.means, [(self._means, 1.0)])

    def focus(self, master: Master, at: Evaluation) -> None:
        """The search has moved to this point. Only an objective that is not concave cares."""


class CvarObjective(MeanObjective):
    """Rockafellar and Uryasev's form: a level, less the expected shortfall below it."""

    def __init__(self, builder: ProgramBuilder, oracle: Oracle, risk: RiskSettings) -> None:
        super().__init__(builder, oracle, risk)
        penalties = -risk.weight / (1 - risk.alpha) * oracle.group_probabilities
        self._shortfalls = builder.columns(len(penalties), penalties)
        self._level = builder.columns(1, risk.weight, upper=0)
        self._unbounded = np.append(self._means, self._level)

    def learn(self, master: Master, at: Evaluation) -> None:
        super().learn(master, at)
        level = value_at_risk(at.values, self._oracle.probabilities, self._risk.alpha)
        groups, shares, planes = self._oracle.tails(at, level)
        master.add_cuts(planes, [(self._level, shares), (self._shortfalls[groups], -1.0)])
