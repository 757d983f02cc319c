"""`aggregate`, `plan` and `status`."""

import os
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from fleetsweep._core.files import Location
from fleetsweep._report.statistics import with_case_columns
from fleetsweep._report.summary import CaseSummary
from fleetsweep._results.aggregation import aggregate_rows, case_rows
from fleetsweep._results.status import DECISIONS, plan_records, status_record
from fleetsweep._storage.store import Store, open_store

_FIGURES = (
    "mean",
    "std",
    "ci_low",
    "ci_high",
    "var",
    "cvar",
    "gain",
    "gain_ci_low",
    "gain_ci_high",
)


def aggregate(
    store: Location,
    *,
    metric: str | None = None,
    alpha: float | None = None,
    baseline: str | None = None,
    where: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Statistics with one row per case and policy, and one leading column per swept key.

    It warns if scenarios are missing, and the columns `missing` and `partial` say where.

    Args:
        store: What `run` wrote. It may still be running.
        metric: By default the study's main one.
        alpha: `var` and `cvar` describe the worst `1 - alpha`. By default each case's `risk.alpha`.
        baseline: The policy that gains are measured from. By default the study's own.
        where: Swept keys, or `policy`, and the value that each must have.
    """
    rows = aggregate_rows(open_store(store), metric, alpha, baseline, where)
    table = pd.DataFrame([with_case_columns(row["case"], row) for row in rows])
    return table.astype(dict.fromkeys(_FIGURES, float)) if rows else table


def plan(
    store: Location, *, where: Mapping[str, Any] | None = None, table: str = DECISIONS
) -> pd.DataFrame:
    """One row per case, with its status, objective, bound and gap.

    Each cell of the column `decisions` is a table of its own: `plan(store).decisions[0]`.
    `table` puts another of the study's tables there.
    """
    records = plan_records(open_store(store), where, table)
    return pd.DataFrame([with_case_columns(record["case"], record) for record in records])


def status(store: Location, *, address: str | None = None) -> "pd.Series[Any]":
    """The run's `state`, its test scenarios `done` of the `total`, its failures and time left.

    With the `address` of a cluster's dashboard, `store` may be the id of a submitted job.
    """
    if address is None and not re.fullmatch("fleetsweep-[0-9a-f]{8}", os.fspath(store)):
        return pd.Series(status_record(open_store(store)), dtype=object)
    from fleetsweep._api.jobs import job_status

    return pd.Series(job_status(store, address), dtype=object)


def summaries(store: Store) -> list[CaseSummary]:
    found = []
    for case in store.manifest.cases:
        solve = store.solve_record(case) or {"status": "failed", "summary": [], "gap": None}
        rows = list(case_rows(store, case))
        found.append(
            CaseSummary(solve, rows, case.metrics[0], case.recommended, case.scenario_noun)
        )
    return found


def notes(store: Store) -> list[str]:
    return list(dict.fromkeys(note for case in store.manifest.cases for note in case.notes))
