"""The trials of `tune`, in plain words or for programs."""

import json
import shlex
from dataclasses import dataclass
from typing import Any

from fleetsweep.reports.formats import (
    Format,
    Row,
    number,
    print_data,
    print_message,
    print_table,
    print_text,
)

_SHOWN = 5
_ERRORS_SHOWN = 3


@dataclass(frozen=True)
class TuningResult:
    policy: str
    metric: str
    scenarios: int
    best: dict[str, Any]
    """The searched keys with the best trial's values, less those that it leaves unset."""
    trials: list[dict[str, Any]]
    """Best first. Each has its searched keys under `settings`."""
    caveat: str
    """How far the best score can be trusted."""
    notes: tuple[str, ...]
    interrupted: bool

    def rows(self) -> list[dict[str, Any]]:
        return [
            {"trial": trial["trial"], **trial["settings"]}
            | {name: value for name, value in trial.items() if name != "settings"}
            for trial in self.trials
        ]


def print_trials(tuned: TuningResult, format: Format) -> None:
    if format is Format.TABLE:
        _print_for_people(tuned)
    else:
        print_data(format, vars(tuned), tuned.rows())
    if format is Format.CSV:
        print_message("\n".join([tuned.caveat, *tuned.notes]))


def _print_for_people(tuned: TuningResult) -> None:
    print_text(
        f"Mean {tuned.metric} of `{tuned.policy}` in the best of {len(tuned.trials):,} trials, "
        f"each on the same {tuned.scenarios:,} scenarios.\nTrial 0 has the file's own values.\n"
    )
    distinct: dict[str, Row] = {}
    for trial in tuned.trials:
        if trial["score"] is not None and (len(distinct) < _SHOWN or trial["trial"] == 0):
            distinct.setdefault(json.dumps(trial["settings"]), trial)
    print_table(map(_shown, distinct.values()))
    if failed := [trial for trial in tuned.trials if trial["error"]]:
        print_text(f"\n{len(failed):,} of the trials failed:")
        for trial in failed[:_ERRORS_SHOWN]:
            print_text(f"  trial {trial['trial']} ({_flags(trial['settings'])}): {trial['error']}")
    verdict = "The best settings" if tuned.trials[0]["trial"] else "No trial beat the file's values"
    print_text(f"\n{verdict}:\n  {_flags(tuned.best)}\n")
    print_text("\n".join([tuned.caveat, *tuned.notes]))


def _shown(trial: Row) -> Row:
    change = ""
    if trial["trial"] and trial["gain"] is not None:
        change = ("+" if trial["gain"] > 0 else "") + number(trial["gain"])
        if trial["gain_ci_high"] is not None:
            change += f" ± {number(trial['gain_ci_high'] - trial['gain'])}"
    values = {key: _typed(value) for key, value in trial["settings"].items()}
    return {"trial": trial["trial"], **values, "score": trial["score"], "against trial 0": change}


def _flags(settings: Row) -> str:
    given = (f"{key}={_typed(value)}" for key, value in settings.items() if value is not None)
    return " ".join(f"--set {shlex.quote(each)}" for each in given)


def _typed(value: Any) -> str:
    """Write a value as TOML, which is what --set reads."""
    if isinstance(value, dict):
        pairs = (f"{json.dumps(k)} = {_typed(v)}" for k, v in value.items() if v is not None)
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(_typed, value))}]"
    return "unset" if value is None else json.dumps(value, ensure_ascii=False)
