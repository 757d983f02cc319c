"""Each case's decisions, with the status and bounds of its solve."""

import warnings
from collections.abc import Mapping
from typing import Any

import pandas as pd

from fleetsweep.core.errors import InputError, suggestion
from fleetsweep.core.figures import VANS
from fleetsweep.results.cases import select_cases
from fleetsweep.storage.store import Store

DECISIONS = "decisions"
_STOP_COLUMNS = {"van", "stop", "zone", "vehicle", "count", "aboard", "minute"}


def plan_records(
    store: Store,
    where: Mapping[str, Any] | None = None,
    table: str = DECISIONS,
    *,
    to_print: bool = False,
) -> list[dict[str, Any]]:
    """Return the rows of `fleetsweep.plan`. A case that lacks the table gets an empty one.

    With `to_print`, a row also has the solve's `charts`, and its `vans` if the table lists stops.
    """
    plans, known = [], dict[str, None]({DECISIONS: None})
    for case in select_cases(store, where):
        unsolved_status = "failed" if store.progress(case).failures else "pending"
        solve = store.solve_record(case) or {"status": unsolved_status}
        names = store.table_names(case) if "tables" in solve else []
        known |= dict.fromkeys(names)
        figures = {key: solve.get(key) for key in ("objective", "bound", "gap", "seconds")}
        plans.append(
            {"case": case.swept, "status": solve["status"], **figures}
            | {DECISIONS: store.table(case, table) if table in names else pd.DataFrame()}
            | {"summary": solve.get("summary", []), "figures": solve.get("figures", {})}
            | {"notes": list(case.notes)}
        )
        if to_print:
            plans[-1]["charts"] = solve.get("charts", ())
            if VANS in names and set(plans[-1][DECISIONS]) >= _STOP_COLUMNS:
                plans[-1][VANS] = store.table(case, VANS)
    if table not in known:
        raise InputError(f"{store.name} has no table '{table}'. {suggestion(table, known)}")
    if unsolved := sum(plan["status"] in ("pending", "failed") for plan in plans):
        message = f"{unsolved:,} of {len(plans):,} cases have no plan. See `fleetsweep status`."
        warnings.warn(message, stacklevel=1)
    return plans
