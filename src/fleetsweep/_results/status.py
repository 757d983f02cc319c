"""What `status` and `plan` read from a store."""

import warnings
from collections.abc import Mapping
from typing import Any

import pandas as pd

from fleetsweep._core.errors import InputError, suggestion
from fleetsweep._results.cases import select_cases
from fleetsweep._storage.store import Store

DECISIONS = "decisions"


def status_record(store: Store) -> dict[str, Any]:
    ledger = store.ledger
    cases = ledger.cases.values()
    is_running = ledger.state == "running"
    return {
        "state": ledger.state,
        "done": sum(case.done for case in cases),
        "total": sum(case.target for case in cases),
        "cases": len(cases),
        "solved": sum(case.solved for case in cases),
        "failed": sum(sum(case.failed.values()) for case in cases),
        "stage": ledger.stage if is_running else None,
        "seconds_left": ledger.seconds_left if is_running else None,
        "error": ledger.error,
        "failures": _failures(store) if any(case.failures for case in cases) else [],
    }


def plan_records(
    store: Store, where: Mapping[str, Any] | None = None, table: str = DECISIONS
) -> list[dict[str, Any]]:
    """`decisions` holds the chosen table, which is empty for a case that lacks it."""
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
    if table not in known:
        raise InputError(f"{store.name} has no table '{table}'. {suggestion(table, known)}")
    if unsolved := sum(plan["status"] in ("pending", "failed") for plan in plans):
        message = f"{unsolved:,} of {len(plans):,} cases have no plan. See `fleetsweep status`."
        warnings.warn(message, stacklevel=1)
    return plans


def _failures(store: Store) -> list[dict[str, Any]]:
    return [
        {
            "case": case.swept,
            "scenario": failure.scenario,
            "error": failure.error,
            "saved": f"{store.name}/{failure.saved}",
        }
        for case in store.manifest.cases
        for failure in store.progress(case).failures
    ]
