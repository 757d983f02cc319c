"""The panels of a backtest, which show the held-out days one by one."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from fleetsweep.forecasting.interval_scores import calibration_table
from fleetsweep.reports.page import grids, plotting, words
from fleetsweep.reports.page.parts import LegendEntry, Panel, Plot, Spec
from fleetsweep.reports.page.plotting import LineStyle, axis, layout, tip
from fleetsweep.reports.page.results import BACKTEST, CaseResults
from fleetsweep.reports.page.words import amount, quoted

_RESULT = "result"
_BAND = plotting.faded(plotting.BLUE, 0.14)


@dataclass(frozen=True)
class _Replay:
    case: CaseResults
    days: list[str]
    by_policy: dict[str, pd.DataFrame]
    """Each has one row a day."""

    @property
    def name(self) -> str:
        """The main metric in words."""
        return self.case.record.metrics[0].name.replace("_", " ")

    @property
    def places(self) -> list[float | None]:
        return list(range(len(self.days)))

    @property
    def styles(self) -> dict[str, LineStyle]:
        return plotting.styles(self.by_policy, self.case.record)

    def day_axis(self) -> Spec:
        """Return an axis of the replayed days alone, so that skipped weekends leave no gaps."""
        names = [f"{day.day} {day:%b}" for day in pd.to_datetime(self.days)]
        title = f"Day ({self.days[0]} to {self.days[-1]})"
        return plotting.named_axis(title, names, most=5, range=[-0.5, len(names) - 0.5])


def backtest_panels(case: CaseResults) -> list[Panel]:
    table = case.table(BACKTEST)
    if table is None or table.empty:
        return []
    table = table.rename(columns={case.record.metrics[0].name: _RESULT, "relocations": "moves"})
    days = sorted(table["day"].unique())
    by_policy = {
        str(policy): rows.set_index("day").reindex(days)
        for policy, rows in table.groupby("policy", sort=False)
    }
    replay = _Replay(case, days, by_policy)
    return [_days(replay), *_running_gain(replay), *_reliability(replay), _coverage(replay)]


def _days(replay: _Replay) -> Panel:
    chosen, name = replay.case.record.recommended, replay.name.capitalize()
    own = replay.by_policy[chosen].reset_index()
    predicted = own.dropna(subset=["predicted_low", "predicted_high"])
    missed = predicted[~_inside(predicted) & predicted[_RESULT].notna()]
    band = plotting.area(
        [*predicted.index, *predicted.index[::-1]],
        [*predicted["predicted_low"], *predicted["predicted_high"][::-1]],
        _BAND,
    )
    lines = [
        plotting.line(
            replay.places, rows[_RESULT].tolist(), replay.styles[p], _day_tips(p, name, rows)
        )
        for p, rows in replay.by_policy.items()
    ]
    ring = {"symbol": "circle-open", "size": 15, "color": plotting.VERMILION, "line": {"width": 2}}
    rings = {"type": "scatter", "mode": "markers", "marker": ring, "hoverinfo": "skip"}
    rings |= {"x": missed.index.tolist(), "y": missed[_RESULT].tolist()}
    keys = [style.legend(policy) for policy, style in replay.styles.items()]
    keys.append(LegendEntry(f"90% interval predicted for {quoted(chosen)}", _BAND))
    keys += [LegendEntry("Outside it", plotting.VERMILION, "ring")] if len(missed) else []
    plot = Plot([band, *lines, rings], layout(replay.day_axis(), axis(f"{name} (per day)")), 360)
    caption = (
        "Each day is planned from earlier days only, and its trips are then replayed. A log holds "
        "only the requests that were served, so demand that went unmet that day is not in it."
    )
    return Panel(f"{name}, day by day", caption, [plot], keys)


def _day_tips(policy: str, name: str, rows: pd.DataFrame) -> list[str]:
    return [
        tip(
            f"{pd.Timestamp(str(day)):%a} {day}, {policy}",
            f"{name} {amount(row[_RESULT])}",
            f"Predicted {amount(row['predicted_mean'])} "
            f"({amount(row['predicted_low'])} to {amount(row['predicted_high'])})",
            f"{amount(row['trips'], 0)} of {amount(row['requests'], 0)} requests served",
            f"Vehicles moved: {amount(row['moves'], 0)}",
        )
        for day, row in rows.iterrows()
    ]


def _running_gain(replay: _Replay) -> list[Panel]:
    baseline = replay.case.record.baseline
    styles = {policy: style for policy, style in replay.styles.items() if policy != baseline}
    if baseline not in replay.by_policy or not styles:
        return []
    traces = []
    for policy, style in styles.items():
        gains = replay.by_policy[policy][_RESULT] - replay.by_policy[baseline][_RESULT]
        totals = gains.cumsum()
        texts = (
            tip(
                f"{day}, {policy}",
                f"That day {amount(gain, signed=True)}",
                f"So far {amount(total, signed=True)}",
            )
            for day, gain, total in zip(replay.days, gains, totals, strict=True)
        )
        traces.append(plotting.line(replay.places, totals.tolist(), style, texts))
    y = axis(f"Difference in {replay.name}, added up", rangemode="tozero")
    plot = Plot(traces, layout(replay.day_axis(), y), 280)
    keys = [style.legend(policy) for policy, style in styles.items()]
    caption = "A line falls on a day when its policy did worse."
    return [Panel(f"Running total against {quoted(baseline)}", caption, [plot], keys, half=True)]


def _reliability(replay: _Replay) -> list[Panel]:
    """Draw the share of days below each predicted quantile, where the store has their ranks."""
    chosen = replay.case.record.recommended
    if "predicted_below" not in replay.by_policy[chosen]:
        return []
    ranks = 100 * np.sort(replay.by_policy[chosen]["predicted_below"].dropna().to_numpy())
    levels = np.linspace(0, 100, 21)
    shares = 100 * np.searchsorted(ranks, levels, side="right") / len(ranks)
    low, high = 100 * stats.binom.ppf([[0.025], [0.975]], len(ranks), levels / 100) / len(ranks)
    texts = (
        tip(f"Predicted: {level:.0f}% of days or fewer", f"Replayed: {share:.0f}%")
        for level, share in zip(levels, shares, strict=True)
    )
    style = replay.styles[chosen]
    traces = [
        plotting.area([*levels, *levels[::-1]], [*low, *high[::-1]], _BAND),
        plotting.line(levels.tolist(), shares.tolist(), style, texts),
    ]
    axes = axis(f"Predicted quantile of {replay.name} (%)"), axis("Days at or below it (%)")
    keys = [style.legend(chosen), LegendEntry("Within chance of a sound prediction", _BAND)]
    caption = "A line above the band means that days were worse than predicted."
    return [Panel("Calibration", caption, [Plot(traces, layout(*axes), 280)], keys, half=True)]


def _coverage(replay: _Replay) -> Panel:
    rows = pd.concat(replay.by_policy.values()).reset_index()
    table = calibration_table(rows, _RESULT, replay.case.record.baseline)
    columns = {
        "Policy": list(table["policy"]),
        "Predicted": words.amounts(list(table["predicted"])),
        "Replayed": words.amounts(list(table["replayed"])),
        "Days inside": [
            f"{round(share * days)} of {days} ({share:.0%})"
            for share, days in zip(table["coverage"], table["days"], strict=True)
        ],
        "Days below VaR": [str(count) for count in table["breaches"]],
        "Kupiec's p": [f"{p:.2f}" for p in table["kupiec_p"]],
        "Winkler score": words.amounts(list(table["winkler"])),
    }
    return Panel(
        "Did the prediction hold?",
        f"Mean {replay.name} a day. A sound 90% interval holds about nine days in ten, and one "
        "in twenty falls below the 95% VaR. A p under 0.05 says that the VaR is wrong. The Winkler "
        "score is the interval's width plus a penalty for misses, so lower is better.",
        grid=grids.text_grid(
            columns, highlighted=list(replay.by_policy).index(replay.case.record.recommended)
        ),
    )


def _inside(rows: pd.DataFrame) -> "pd.Series[bool]":
    return rows[_RESULT].between(rows["predicted_low"], rows["predicted_high"])
