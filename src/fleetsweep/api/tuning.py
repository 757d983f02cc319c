"""`tune`: search a study's settings."""

from __future__ import annotations

import time
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from fleetsweep.cluster import connect
from fleetsweep.core.errors import FleetsweepError, InputError
from fleetsweep.core.extras import require_extra
from fleetsweep.core.files import Location
from fleetsweep.core.intervals import t_margin
from fleetsweep.core.progress import RunProgress
from fleetsweep.reports.formats import number
from fleetsweep.reports.progress import progress_display
from fleetsweep.reports.trials import TuningResult
from fleetsweep.runs.study_file import read_study_file
from fleetsweep.runs.tuning.tuned_file import RecordingFiles, TunedFile

if TYPE_CHECKING:
    import pandas as pd

    from fleetsweep.runs.tuning.search import SettingsSearch, TuningTrial

_MOST_TRIALS, _MOST_SCORES = 10_000, 50_000_000


def tune(
    study: Location,
    out: Location | None = None,
    *,
    ranges: Mapping[str, Sequence[Any]] | None = None,
    trials: int = 100,
    scenarios: int = 500,
    policy: str | None = None,
    metric: str | None = None,
    set: Mapping[str, Any] | None = None,
    workers: int | None = None,
    address: str | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> pd.DataFrame:
    """Search for the settings at which a policy does best, on scenarios that no run tests on.

    Ctrl-C ends the search early, and gives the trials so far.

    Args:
        study: The study file. Its own values are trial 0.
        out: Where to write a copy of the study file with the best values.
        ranges: By dotted key, a tuple `(low, high)` or `(low, high, "log")`, or a list of choices.
            Left out, the study's own ranges.
        trials: How many choices of values to try.
        scenarios: How many scenarios each trial is scored on.
        policy: The policy to judge. Left out, the study chooses.
        metric: The metric whose mean counts. Left out, the study chooses.
        set: Dotted keys and the values that replace those in the file. They are not searched.
        workers: The most Ray workers to use. 0 stays in this process.
        address: An existing Ray cluster.
        overwrite: Replace the file `out`.
        progress: Show progress on standard error.

    Returns:
        One row per trial, best first. `attrs["best"]` has the best values, as `run` takes them in
        `set`. Their score is optimistic, since they were chosen for it.

    Raises:
        InputError: The input is bad. No trial has run.
        FleetsweepError: Every trial failed.
    """
    import pandas as pd

    tuned = search_settings(
        study,
        out,
        ranges=ranges,
        trials=trials,
        scenarios=scenarios,
        policy=policy,
        metric=metric,
        changes=set or {},
        workers=workers,
        address=address,
        overwrite=overwrite,
        progress=progress,
    )
    table = pd.DataFrame(tuned.rows())
    table.attrs["best"] = tuned.best
    return table


def search_settings(
    study: Location,
    out: Location | None,
    *,
    ranges: Mapping[str, Sequence[Any]] | None,
    trials: int,
    scenarios: int,
    policy: str | None,
    metric: str | None,
    changes: Mapping[str, Any],
    workers: int | None,
    address: str | None,
    overwrite: bool,
    progress: bool,
) -> TuningResult:
    require_extra("tune", "`tune`")
    _check_size(trials, scenarios)
    source = read_study_file(study, changes)
    copy = None if out is None else TunedFile(study, out, overwrite=overwrite)
    files = RecordingFiles(source.folder)
    with connect(workers, address) as pool, progress_display(shown=progress) as show:
        # This takes a second to import, which Ray spends starting.
        from fleetsweep.runs.tuning.search import SettingsSearch

        goal = {"policy": policy, "metric": metric}
        search = SettingsSearch(
            source, files, ranges=ranges, fixed=changes, scenarios=scenarios, **goal
        )
        if search.goal.probabilities is not None:
            warnings.warn(_caveat(search), stacklevel=1)
        began = time.monotonic()
        try:
            search.run(pool, trials, lambda: show(_progress(search, trials, pool.size, began)))
        except KeyboardInterrupt:
            if not (ranked := search.ranked()) or ranked[0].score is None:
                raise
            warnings.warn(f"Interrupted after {len(ranked):,} of {trials:,} trials.", stacklevel=1)
    tuned = _result(search, trials)
    if copy is not None:
        # Trial 0 ran with the file as it is, where a default may follow from another setting.
        is_new = tuned.trials[0]["trial"] > 0
        best = {key: value for key, value in tuned.best.items() if is_new or key in source.sweep}
        try:
            copy.write({**changes, **best}, files)
        except FleetsweepError as error:
            raise FleetsweepError(f"{error} The best values were {tuned.best}.") from error
    return tuned


def _check_size(trials: int, scenarios: int) -> None:
    if not 1 <= trials <= _MOST_TRIALS:
        raise InputError(f"--trials is {trials}. Give 1 to {_MOST_TRIALS:,}.")
    if not 2 <= scenarios <= (most := _MOST_SCORES // trials):
        raise InputError(f"--scenarios is {scenarios}. With {trials:,} trials, give 2 to {most:,}.")


def _progress(search: SettingsSearch, trials: int, workers: int, began: float) -> RunProgress:
    ranked = search.ranked()
    stage = f"{len(ranked):,} of {trials:,} trials"
    if not ranked or ranked[0].score is None:
        return RunProgress(stage, workers, None)
    seconds_left = (time.monotonic() - began) * (trials / len(ranked) - 1)
    return RunProgress(f"{stage} | best score {number(ranked[0].score)}", workers, seconds_left)


def _result(search: SettingsSearch, trials: int) -> TuningResult:
    ranked, goal = search.ranked(), search.goal
    if ranked[0].score is None:
        raise FleetsweepError(f"Every trial failed. With the file's own values: {ranked[0].error}")
    return TuningResult(
        policy=goal.policy,
        metric=goal.name,
        scenarios=len(goal.scenarios),
        best={key: value for key, value in ranked[0].values.items() if value is not None},
        trials=[_row(search, trial) for trial in ranked],
        caveat=_caveat(search),
        notes=search.layout.notes,
        interrupted=len(ranked) < trials,
    )


def _row(search: SettingsSearch, trial: TuningTrial) -> dict[str, Any]:
    """Return a trial's row. Its gain is over trial 0, with a paired 95% interval."""
    first, gain, low, high = search.trials[0], None, None, None
    if trial.score is not None and first.score is not None:
        assert trial.scores is not None and first.scores is not None
        gain, count = trial.score - first.score, len(trial.scores)
        if search.goal.probabilities is None:
            spread = (trial.scores - first.scores).std(ddof=1)
            half_width = t_margin(float(spread), count, 0.975) / count**0.5
            low, high = gain - half_width, gain + half_width
    return {
        "trial": trial.number,
        "settings": trial.values,
        "score": trial.score,
        "gain": gain,
        "gain_ci_low": low,
        "gain_ci_high": high,
        "error": trial.error,
    }


def _caveat(search: SettingsSearch) -> str:
    if search.goal.probabilities is None:
        return (
            "The best trial's score is optimistic, because it was picked on these same scenarios. "
            "`run` measures it on others."
        )
    one_list = (
        f"This study has only one fixed list of {len(search.goal.scenarios):,} scenarios, so "
        "trials use the very ones that `run` tests on, and --scenarios has no effect. "
    )
    if search.layout.exact:
        return one_list + "The list is the whole distribution, so the scores are exact."
    return one_list + "The best trial's score is optimistic, and `run` will not correct it."
