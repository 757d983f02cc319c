"""Mean against risk, from a sweep of `risk.weight`."""

from collections.abc import Sequence

import numpy as np

from fleetsweep._report.formats import Row
from fleetsweep._report.page import plotting, words
from fleetsweep._report.page.parts import Panel, Plot, Spec
from fleetsweep._report.page.plotting import Pen, axis, label, layout, tip
from fleetsweep._report.page.results import CaseResults
from fleetsweep._report.page.sweeps import Sweep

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
    name, tail = _MEASURES[measure], words.tail_share(first.chosen["alpha"])
    curve = _curve([case.chosen for case in cases], measure, plotting.LEADING)
    x = axis(words.with_unit(first.metric, f"{name} of {{}}"), zeroline=False)
    y = axis(words.with_unit(first.metric, "mean {}"), zeroline=False)
    close = Plot([curve], layout(x, y, annotations=_weight_labels(cases, measure)), 366)
    caption = words.sentences(
        f"Each point is the plan for one {_WEIGHT}, judged on {first.noun}s.",
        f"{name} is the {'mean' if measure == 'cvar' else 'edge'} of the worst {tail}.",
        f"Better is {'up and to the right' if first.direction > 0 else 'down and to the left'}.",
        _trade(cases, measure),
        sweep.held_sentence(_WEIGHT),
    )
    title = "What safety costs: mean against risk"
    panels = [Panel(title, caption, [close], half=True)]
    pens = plotting.pens(first.rows, first.record)
    if len(pens) > 1:
        curves = [
            _curve([case.rows[policy] for case in cases if policy in case.rows], measure, pen)
            for policy, pen in pens.items()
        ]
        keys = [pen.key(policy) for policy, pen in pens.items()]
        wide = Plot(curves, layout(x, y), 340)
        caption = "The same axes, drawn wide enough for every policy."
        panels.append(Panel("Beside the other policies", caption, [wide], keys, half=True))
    return panels


def _curve(rows: Sequence[Row], measure: str, pen: Pen) -> Spec:
    texts = [
        tip(
            f"{row['policy']}, {_WEIGHT} = {words.setting(row['case'][_WEIGHT])}",
            f"Mean {words.estimate(row, 'mean')}",
            f"{_MEASURES[measure]} {words.amount(row[measure])}",
        )
        for row in rows
    ]
    # No whiskers: all plans meet the same scenarios, so most of each mean's error is shared.
    means = [row["mean"] for row in rows]
    trace = plotting.line([row[measure] for row in rows], means, pen, texts, mode="lines+markers")
    trace["marker"]["size"] = 9
    return trace


def _weight_labels(cases: Sequence[CaseResults], measure: str) -> list[Spec]:
    """The ends first, then every point that has room."""
    points = np.array([(case.chosen[measure], case.chosen["mean"]) for case in cases])
    room = _LABEL_ROOM * np.ptp(points, axis=0)
    chosen: list[int] = []
    for place in (0, len(cases) - 1, *range(1, len(cases) - 1)):
        if (np.abs(points[chosen] - points[place]) > room).any(axis=1).all():
            chosen.append(place)
    corner: Spec = {"xanchor": "left", "yanchor": "bottom", "xshift": 4, "yshift": 2}
    return [
        label(x, y, words.setting(cases[place].record.swept[_WEIGHT]), size=12, **corner)
        for place, (x, y) in zip(chosen, points[chosen], strict=True)
    ]


def _trade(cases: Sequence[CaseResults], measure: str) -> str:
    low, high = cases[0].chosen, cases[-1].chosen
    mean, risk = (words.amount(high[key] - low[key], signed=True) for key in ("mean", measure))
    return (
        f"From weight {words.setting(low['case'][_WEIGHT])} to "
        f"{words.setting(high['case'][_WEIGHT])}, the mean changes by {mean} "
        f"and {_MEASURES[measure]} by {risk}."
    )
