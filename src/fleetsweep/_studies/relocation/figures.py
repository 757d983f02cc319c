"""What a relocation report shows beside the statistics that every study has."""

import pandas as pd

from fleetsweep._core.figures import (
    Bars,
    Column,
    Figure,
    Glossary,
    Heatmap,
    Table,
    ZoneMap,
    clock_column,
)
from fleetsweep._studies.relocation.problem import Names, Problem
from fleetsweep._studies.service import loss_chart

_LOST = "Lost requests a day"
_TONIGHT: dict[str, int | float | str] = {"period": 0}

POLICY_GLOSSARY = Glossary(
    meanings={
        "none": "moves nothing",
        "proportional": "spreads the fleet like the morning's demand",
        "type-by-type": "plans each vehicle type on its own",
        "overnight": "plans tonight's moves only",
        "optimized": "is the plan",
    }
)


def report_figures(problem: Problem, names: Names, moves: pd.DataFrame) -> tuple[Figure, ...]:
    """Only a trip log has geography and a clock. An instance file has neither."""
    move_list = _move_list(problem, moves)
    if names.lat is None:
        periods = Column("period", "Period")
        return POLICY_GLOSSARY, move_list, _move_grid(), _lost_by_zone(), loss_chart(periods)
    return POLICY_GLOSSARY, _map(), move_list, loss_chart(clock_column(problem.periods))


def _map() -> ZoneMap:
    return ZoneMap(
        title="Tonight's moves, and where requests find no vehicle",
        source="zones",
        shade=Column("lost_by_zone", _LOST),
        moves="decisions",
        moves_where=_TONIGHT,
    )


def _move_list(problem: Problem, moves: pd.DataFrame) -> Table:
    is_tree = "probability" in moves
    named = "from_place" in moves and all(
        moves[f"{end}_place"].ne("").all() for end in ("from", "to")
    )
    where = "place" if named else "zone"
    labels = {
        **({"period": "Before period", "probability": "Probability"} if is_tree else {}),
        f"from_{where}": "From",
        f"to_{where}": "To",
        **({"vehicle": "Type"} if problem.types > 1 else {}),
        "count": "Vehicles",
        **({"km": "km"} if "km" in moves else {}),
        "cost": "Cost",
    }
    return Table(
        title="The moves",
        source="decisions",
        caption="A move applies only in the scenarios that `fleetsweep plan` lists with it."
        if is_tree
        else "One row for each route, largest first.",
        columns=tuple(Column(name, label) for name, label in labels.items()),
    )


def _move_grid() -> Heatmap:
    return Heatmap(
        title="Tonight's moves between zones",
        source="decisions",
        where=_TONIGHT,
        x=Column("to_zone", "To zone"),
        y=Column("from_zone", "From zone"),
        value=Column("count", "Vehicles moved"),
    )


def _lost_by_zone() -> Bars:
    return Bars(
        title="Where requests find no vehicle",
        source="lost_by_zone",
        category=Column("zone", "Zone"),
        value=Column("lost_by_zone", _LOST),
        series="policy",
    )
