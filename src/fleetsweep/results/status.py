"""The state of a run, as its store's ledger records it."""

from typing import Any

from fleetsweep.storage.store import Store


def status_record(store: Store) -> dict[str, Any]:
    """Return the fields of `fleetsweep.status`."""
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
