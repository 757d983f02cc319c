"""What the report draws for a night's plan."""

from fleetsweep.core.figures import (
    BoundScope,
    Column,
    Figure,
    StockLevels,
    VanRoutes,
    ZoneMap,
    clock_column,
)
from fleetsweep.scenarios.city import NO_LIMIT
from fleetsweep.studies.routes.problem import Night, VanPlan
from fleetsweep.studies.routes.simulator import HOURS
from fleetsweep.studies.service import LOSSES_BY_ZONE, loss_chart


def night_figures(night: Night, plan: VanPlan) -> tuple[Figure, ...]:
    full = ZoneMap(
        title="Where riders find no free dock",
        source="zones",
        shade=Column("full_by_zone", "Returns to a full station a day"),
    )
    has_docks = bool((night.simulator.network.docks < NO_LIMIT).any())
    return (
        VanRoutes(title="The vans' routes", source="decisions", zones="zones"),
        StockLevels(
            title="Stock before and after the vans",
            source="zones",
            caption=_about_stock(night, plan),
        ),
        ZoneMap(title="Where requests find no vehicle", source="zones", shade=LOSSES_BY_ZONE),
        *[full] * has_docks,
        loss_chart(clock_column(HOURS)),
        *scope_of_bound(night),
    )


def _about_stock(night: Night, plan: VanPlan) -> str:
    before, after = int(night.stock[-1].sum()), int(plan.stock[-1].sum())
    types = ["All vehicle types count together."] * (night.stock.shape[1] > 1)
    depot = [f"The depot holds {before:,} before and {after:,} after."] * (before > 0)
    return " ".join(types + depot)


def scope_of_bound(night: Night) -> tuple[Figure, ...]:
    """Under VaR the bound comes from the simulation itself, and needs no reservation."""
    if night.risk.weight > 0 and night.risk.measure == "var":
        return ()
    objective = "simulated on the training scenarios"
    return (BoundScope(objective=objective, holds_for="the stations' curves"),)
