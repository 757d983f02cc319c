"""What a relocation report shows beside the statistics that every study has."""

import pandas as pd

from fleetsweep.core.figures import (
    Bars,
    Column,
    Figure,
    Glossary,
    Heatmap,
    Table,
    ZoneMap,
    clock_column,
)
from fleetsweep.studies.charts import route_table
from fleetsweep.studies.relocation.problem import ProblemNames, RelocationProblem
from fleetsweep.studies.service import LOSSES_BY_ZONE, loss_chart

_TONIGHT: dict[str, int | float | str] = {"period": 0}

POLICY_GLOSSARY = Glossary(
    meanings={
        "none": "moves nothing",
        "proportional": "spreads the fleet like the morning's demand",
        "type-by-type": "plans each vehicle type on its own",
        "overnight": "plans tonight's moves only",
        "operator": "is what the real crews did",
        "optimized": "is the plan",
    }
)
_MAP = ZoneMap(
    title="Tonight's moves, and where requests find no vehicle",
    source="zones",
    shade=LOSSES_BY_ZONE,
    moves="decisions",
    moves_where=_TONIGHT,
)
_MOVE_GRID = Heatmap(
    title="Tonight's moves between zones",
    source="decisions",
    where=_TONIGHT,
    x=Column("to_zone", "To zone"),
    y=Column("from_zone", "From zone"),
    value=Column("count", "Vehicles moved"),
)
_LOSS_BARS = Bars(
    title="Where requests find no vehicle",
    source="lost_by_zone",
    category=Column("zone", "Zone"),
    value=LOSSES_BY_ZONE,
    series="policy",
)


def report_figures(
    problem: RelocationProblem, names: ProblemNames, moves: pd.DataFrame
) -> tuple[Figure, ...]:
    """Return the figures. An instance file has no map or clock, so it gets grids and bars."""
    move_list = _move_list(problem, moves)
    if names.lat is None:
        periods = Column("period", "Period")
        return POLICY_GLOSSARY, move_list, _MOVE_GRID, _LOSS_BARS, loss_chart(periods)
    return POLICY_GLOSSARY, _MAP, move_list, loss_chart(clock_column(problem.periods))


def _move_list(problem: RelocationProblem, moves: pd.DataFrame) -> Table:
    is_tree = "probability" in moves
    is_named = "from_place" in moves and moves[["from_place", "to_place"]].ne("").all(axis=None)
    labels = {
        **({"period": "Before period", "probability": "Probability"} if is_tree else {}),
        "from": "From",
        "to": "To",
        **({"vehicle": "Type"} if problem.types > 1 else {}),
        "count": "Vehicles",
        **({"km": "km"} if "km" in moves else {}),
        "cost": "Cost",
    }
    caption = "One row for each route, largest first."
    if is_tree:
        caption = "A move applies only in the scenarios that `fleetsweep plan` lists with it."
    return route_table("The moves", caption, labels, named=bool(is_named))
