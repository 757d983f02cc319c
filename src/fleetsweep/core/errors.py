"""The errors that reach users. Each maps to an exit status."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches


class FleetsweepError(Exception):
    """A failure with a known cause. The command line prints it and exits with status 1."""


class InputError(FleetsweepError, ValueError):
    """Bad input. The command line prints it and exits with status 2."""


class ScenarioError(FleetsweepError):
    """One scenario cannot be solved. `files` (name to content) hold its subproblem."""

    def __init__(self, message: str, scenario: int, files: Mapping[str, bytes]) -> None:
        # Every argument goes to the base class, so the error survives the trip from a worker.
        super().__init__(message, scenario, dict(files))
        self.scenario = scenario
        self.files = dict(files)

    def __str__(self) -> str:
        return str(self.args[0])


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the nearest choice, or lists the choices if none is near."""
    known = list(choices)
    if nearest := get_close_matches(word, known, n=1):
        return f"Did you mean '{nearest[0]}'?"
    more = f" and {len(known) - 20} more" if len(known) > 20 else ""
    return f"Choose from: {', '.join(known[:20])}{more}."


def check_limit(size: float, limit: int, what: str, fix: str) -> None:
    """Raise `InputError` if a model's size is above its limit.

    Args:
        size: The number to check.
        limit: The most that is allowed.
        what: The start of the message, with `{}` where the size goes.
        fix: A sentence on which settings to change.
    """
    if size > limit:
        raise InputError(f"{what.format(f'{size:,.0f}')}, and the limit is {limit:,}. {fix}")
