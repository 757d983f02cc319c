"""A stored policy, asked for the moves to make now."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fleetsweep.core.arrays import Arrays
from fleetsweep.core.errors import InputError
from fleetsweep.scenarios.demand import DailyRequests
from fleetsweep.scenarios.positions import given_place, read_positions
from fleetsweep.studies.fleet_size import check_fleet
from fleetsweep.studies.relocation.building import check_reachable
from fleetsweep.studies.relocation.policy.rule import TonightModel, ValueRule
from fleetsweep.studies.relocation.problem import ProblemNames, RelocationProblem
from fleetsweep.studies.relocation.tables import moves_table


def moves_now(
    problem: RelocationProblem, names: ProblemNames, state: Arrays, period: int, positions: str
) -> pd.DataFrame:
    """Return the moves that a learned policy makes before `period`, from these positions."""
    if "worth" not in state:
        raise InputError(
            'This run learned no policy. Run the study with relocation.model = "policy", '
            "or use `plan` for its fixed moves."
        )
    if period not in problem.move_before:
        allowed = ", ".join(map(str, problem.move_before)) or "none"
        raise InputError(
            f"The policy makes no moves before period {period}. "
            f"Its periods, from relocation.move_before, are: {allowed}."
        )
    place = given_place(positions, "--positions")
    stock = read_positions(place, names.zones, names.vehicles, labels=names.labels).astype(np.int64)
    check_fleet(stock, "Check the counts in --positions.")
    problem = replace(problem, initial=stock)
    rule = ValueRule.of(problem, state)
    if period == 0:
        check_reachable(problem.limits, names, stock.sum(axis=0), may_move=True)
        moves = TonightModel(problem, rule.zone_slots).moves(rule.worth)
    else:
        moves = rule.moves(period, stock[None], lambda: DailyRequests.of([]))[:, 1:]
    return moves_table(problem, names, moves, period)
