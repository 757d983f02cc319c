"""The efficient frontier of mean against risk, from a sweep of `risk.weight`."""

from collections.abc import Sequence

import numpy as np

from fleetsweep.reports.formats import Row, exact, tail_share
from fleetsweep.reports.page import plotting, words
from fleetsweep.reports.page.parts import Panel, Plot, Spec
from fleetsweep.reports.page.plotting import LineStyle, axis, label, layout, tip
from fleetsweep.reports.page.results import CaseResults
from fleetsweep.reports.page.sweeps import Sweep

_WEIGHT = "risk.weight"
_MEASURES = {"cvar": "CVaR", "var": "VaR"}
_LABEL_ROOM = np.array([0.1, 0.07])
"""As shares of the chart's width and height."""


def frontier_panels(sweep: Sweep) -> list[Panel]:
    cases = sweep.along(_WEIGHT) if _WEIGHT in sweep.axes else []
    if len(cases) < 2:
        return []
    first = cases[0]
    measure = first.record.settings["risk"]["measure"]
    name, tail = _MEASURES[measure], tail_share(first.chosen["alpha"])
    curve = _curve([case.chosen for case in cases], measure, plotting.RECOMMENDED)
    x = axis(words.with_unit(first.metric, f"{name} of {{}}"), zeroline=False)
    y = axis(words.with_unit(first.metric, "mean {}"), zeroline=False)
    close = Plot([curve], layout(x, y, annotations=_weight_labels(cases, measure)), 366)
    caption = words.sentences(
        f"Each point is the plan for one {_WEIGHT}, judged on {first.noun}s.",
        f"{name} is the {'mean' if measure == 'cvar' else 'edge'} of the worst {tail}.",
        f"Better is {'up and to the right' if first.direction > 0 else 'down and to the left'}.",
        _trade_off_sentence(cases, measure),
        sweep.held_sentence(_WEIGHT),
    )
    title = "What safety costs: mean against risk"
    panels = [Panel(title, caption, [close], half=True)]
    styles = plotting.styles(first.rows, first.record)
    if len(styles) > 1:
        curves = [
            _curve([case.rows[policy] for case in cases if policy in case.rows], measure, style)
            for policy, style in styles.items()
        ]
        keys = [style.legend(policy) for policy, style in styles.items()]
        wide = Plot(curves, layout(x, y), 340)
        caption = "The same axes, drawn wide enough for every policy."
        panels.append(Panel("Beside the other policies", caption, [wide], keys, half=True))
    return panels


def _curve(rows: Sequence[Row], measure: str, style: LineStyle) -> Spec:
    texts = [
        tip(
            f"{row['policy']}, {_WEIGHT} = {exact(row['case'][_WEIGHT])}",
            f"Mean {words.estimate(row, 'mean')}",
            f"{_MEASURES[measure]} {words.amount(row[measure])}",
        )
        for row in rows
    ]
    # No error bars: all plans meet the same scenarios, so most of each mean's error is shared.
    means = [row["mean"] for row in rows]
    trace = plotting.line([row[measure] for row in rows], means, style, texts, mode="lines+markers")
    trace["marker"]["size"] = 9
    return trace


def _weight_labels(cases: Sequence[CaseResults], measure: str) -> list[Spec]:
    """Label the frontier's two ends with their weights, and then every point that has room."""
    points = np.array([(case.chosen[measure], case.chosen["mean"]) for case in cases])
    room = _LABEL_ROOM * np.ptp(points, axis=0)
    chosen: list[int] = []
    for place in (0, len(cases) - 1, *range(1, len(cases) - 1)):
        if (np.abs(points[chosen] - points[place]) > room).any(axis=1).all():
            chosen.append(place)
    corner: Spec = {"xanchor": "left", "yanchor": "bottom", "xshift": 4, "yshift": 2}
    return [
        label(x, y, exact(cases[place].record.swept[_WEIGHT]), size=12, **corner)
        for place, (x, y) in zip(chosen, points[chosen], strict=True)
    ]


def _trade_off_sentence(cases: Sequence[CaseResults], measure: str) -> str:
    low, high = cases[0].chosen, cases[-1].chosen
    mean, risk = (words.amount(high[key] - low[key], signed=True) for key in ("mean", measure))
    return (
        f"From weight {exact(low['case'][_WEIGHT])} to "
        f"{exact(high['case'][_WEIGHT])}, the mean changes by {mean} "
        f"and {_MEASURES[measure]} by {risk}."
    )
