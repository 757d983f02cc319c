"""The moves to make now, as tables, sentences and charts."""

import numpy as np
import pandas as pd

from fleetsweep.core.arrays import Arrays, Ints
from fleetsweep.core.figures import Column, Figure, Glossary, ZoneMap
from fleetsweep.core.results import Decision
from fleetsweep.inputs.remarks import counted
from fleetsweep.studies.charts import profile_chart, route_table
from fleetsweep.studies.competition.forecasts import FlowForecast
from fleetsweep.studies.competition.model import OWN, RIVAL
from fleetsweep.studies.competition.policies import BASELINE, MEANINGS, problem_for
from fleetsweep.studies.competition.search import no_moves, plan_moves
from fleetsweep.studies.competition.setup import MarketSetup
from fleetsweep.studies.places import route_columns, route_words, zone_columns

_MOVES_SPELLED_OUT = 3


def as_decision(policy: str, setup: MarketSetup, forecast: FlowForecast, state: Arrays) -> Decision:
    """Plan the next moves under this policy.

    Only a one-period plan with the rivals in view is called optimal.
    """
    problem = problem_for(policy, setup, setup.standing, forecast)
    idle = no_moves(problem)
    plan = idle if policy == BASELINE else plan_moves(problem)
    moves = _moves_table(setup, plan.first_moves)
    tables = {"decisions": moves, "zones": _zones_table(setup, plan.net[0], forecast)}
    charts = _charts(setup)
    if policy == BASELINE:
        return Decision("not_solved", None, None, None, state, tables, charts=charts)
    periods = len(plan.net)
    hours = periods * setup.market.period_minutes / 60
    later = int(plan.moves[:, 3].sum() - moves["count"].sum())
    worth = (
        f"Over the next {hours:g} hour{'s' * (hours != 1)} the model of '{policy}' expects "
        f"{plan.value - idle.value:,.2f} more than with no moves"
        + f", counting {counted(later, 'move')} in later periods" * bool(later)
        + ". Earnings come from the simulated weeks."
    )
    summary = (*_describe(setup, moves), *[worth] * (plan.value > idle.value))
    figures = {"model_gain": plan.value - idle.value}
    value = plan.value
    if periods == 1 and policy != "own-fleet-only":
        return Decision("optimal", value, value, 0.0, state, tables, summary, figures, charts)
    return Decision("feasible", value, None, None, state, tables, summary, figures, charts)


def _moves_table(setup: MarketSetup, moves: Ints) -> pd.DataFrame:
    """Return one row for each route, the largest first."""
    origin, destination, count = moves[np.argsort(-moves[:, 2], kind="stable")].T
    columns = {
        "period": np.zeros(len(count), np.int64),
        "vehicle": pd.array([setup.vehicle] * len(count), dtype="str"),
        "count": count,
        **route_columns(setup, origin, destination),
        "cost": (count * setup.move_cost[origin, destination]).round(6),
    }
    return pd.DataFrame(columns)


def _zones_table(setup: MarketSetup, net: Ints, forecast: FlowForecast) -> pd.DataFrame:
    own, rivals = setup.standing[OWN], setup.standing[RIVAL]
    columns = {
        **zone_columns(setup, np.arange(len(own))),
        "before": own,
        "after": own + net,
        "rivals": rivals,
        "share": own / np.maximum(own + rivals, 1),
        "requests": forecast.demand[0],
    }
    return pd.DataFrame(columns)


def _describe(setup: MarketSetup, moves: pd.DataFrame) -> list[str]:
    when = f"for the period from {_start(setup, 0):%a %Y-%m-%d %H:%M}"
    if moves.empty:
        return [f"Move nothing {when}."]
    largest = [
        f"{row['count']} {route_words(row)}"
        for row in moves.head(_MOVES_SPELLED_OUT).to_dict("records")
    ]
    return [
        f"Move {moves['count'].sum():,} of {setup.standing[OWN].sum():,} vehicles {when}, on "
        f"{counted(len(moves), 'route')}, at a cost of {moves['cost'].sum():,.2f}.",
        f"Largest moves: {'; '.join(largest)}.",
    ]


def _start(setup: MarketSetup, period: int) -> pd.Timestamp:
    """Return the local time at which a period starts, counting periods from now."""
    return pd.Timestamp((setup.market.now + period) * setup.market.period_minutes, unit="m")


def _charts(setup: MarketSetup) -> tuple[Figure, ...]:
    labels = {"from": "From", "to": "To", "count": "Vehicles", "km": "km", "cost": "Cost"}
    caption = "One row for each route, largest first. Plan again before the next period."
    clock = {str(n): f"{_start(setup, n):%a %H:%M}" for n in range(setup.market.periods_per_week)}
    x = Column("period", "Start of the period (local time)", clock)
    return (
        Glossary(meanings=MEANINGS),
        ZoneMap(
            title="The next moves, and your share of each zone's vehicles before them",
            source="zones",
            shade=Column("share", "Your share of the vehicles"),
            moves="decisions",
        ),
        route_table("The next moves", caption, labels, named=all(setup.places)),
        profile_chart(
            "Your rentals through the week", "trips_by_period", x, "Rentals in the period"
        ),
        ZoneMap(
            title="Where you win your rentals",
            source="zones",
            shade=Column("trips_by_zone", "Rentals a week"),
        ),
    )
