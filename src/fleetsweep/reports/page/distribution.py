"""How the policies compare, on average and from one scenario to the next."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from fleetsweep.core.arrays import Floats
from fleetsweep.reports.formats import Row, tail_share
from fleetsweep.reports.page import grids, plotting, words
from fleetsweep.reports.page.histograms import Histogram, MetricSpread
from fleetsweep.reports.page.parts import Grid, LegendEntry, Panel, Plot, Spec
from fleetsweep.reports.page.plotting import INK, axis, faded, label, layout, tip
from fleetsweep.reports.page.results import CaseResults

_ROW_HEIGHT = 112
_MOST_METRICS = 12
_MARKS = (
    ("cvar", "CVaR", "2px,2px", 1.0),
    ("var", "VaR", "6px,3px", 1.0),
    ("mean", "Mean", "solid", 1.27),
)
"""The vertical lines on a histogram: the statistic, its name, its dashes and its height."""


def comparison_panels(case: CaseResults, spread: MetricSpread | None) -> list[Panel]:
    if spread is None:
        return []
    charts = [_distributions(case, spread.outcomes)]
    if case.baseline:
        charts.append(_paired_gains(case, spread))
    return [_statistics(case), *charts, *_other_metrics(case)]


def _statistics(case: CaseResults) -> Panel:
    rows = list(case.rows.values())
    columns = grids.statistics_columns(rows, case.metric.name, case.record.baseline)
    caption = words.sentences(
        f"{case.metric.description}." if case.metric.description else "",
        f"Every policy meets the same {case.noun}s.",
        "" if case.record.exact else "± is a 95% interval.",
        f"VaR is the edge of the worst {tail_share(case.chosen['alpha'])}, "
        "and CVaR is their average.",
    )
    chosen = case.record.policies.index(case.record.recommended)
    grid = grids.text_grid({"Policy": list(case.rows), **columns}, highlighted=chosen)
    return Panel(words.with_unit(case.metric), caption, grid=grid)


def _other_metrics(case: CaseResults) -> list[Panel]:
    metrics = case.record.metrics[1 : _MOST_METRICS + 1]
    if not metrics:
        return []
    means = [grids.estimates(list(case.rows_of(m.name).values()), "mean") for m in metrics]
    rows = [(words.with_unit(m), *cells) for m, cells in zip(metrics, means, strict=True)]
    caption = f"Means over the same {case.noun}s."
    if len(case.record.metrics) > len(metrics) + 1:
        caption += " `fleetsweep aggregate --metric` gives the store's further metrics."
    grid = Grid(["Result", *case.rows], rows, [False, *[True] * len(case.rows)])
    return [Panel("Other results", caption, grid=grid)]


def _distributions(case: CaseResults, histogram: Histogram) -> Panel:
    """Draw the policies' histograms one above another, since overlaid ones hide each other."""
    styles, count = plotting.styles(case.record.policies, case.record), len(case.rows)
    traces, marks, axes = list[Spec](), list[Spec](), {}
    peak = float(histogram.shares.max())
    for place, (policy, row) in enumerate(case.rows.items()):
        name, color = f"y{place + 1}" if place else "y", styles[policy].color
        in_tail = case.direction * (histogram.middles - row["var"]) <= 0
        colors = [color if bad else faded(color, 0.42) for bad in in_tail]
        traces.append(_bars(case, histogram, place, colors, policy) | {"yaxis": name})
        traces += [line | {"yaxis": name} for line in _risk_lines(row, peak)]
        marks += [mark | {"yref": name} for mark in _risk_labels(case, row, peak)]
        title = {"xref": "paper", "yref": name, "xanchor": "left", "yanchor": "top"}
        marks.append(label(0, 1.75 * peak, words.shortened(policy, 40), size=13, **title))
        marks[-1]["font"]["weight"] = 600
        band = [1 - (place + 1) / count, 1 - (place + 0.08) / count]
        axes[name.replace("y", "yaxis")] = _share_axis(case, peak, band, place == count // 2)
    margin = 0.08 * float(np.ptp(histogram.edges))
    limits = [histogram.edges[0] - margin, histogram.edges[-1] + margin]
    x = axis(words.with_unit(case.metric), anchor=name, range=limits, zeroline=False)
    plot = Plot(traces, layout(x, {}, annotations=marks) | axes, _height(case))
    return Panel(
        f"The spread of {words.spaced(case.metric.name)}",
        f"The worst {tail_share(case.chosen['alpha'])} of {case.noun}s start at VaR. "
        "Bars beyond it are darker.",
        [plot],
        half=case.baseline is not None,
    )


def _height(case: CaseResults) -> int:
    return max(280, _ROW_HEIGHT * len(case.rows) + 50)


def _share_axis(case: CaseResults, peak: float, band: list[float], titled: bool) -> Spec:
    step = plotting.round_step(peak / 2.5)
    return axis(
        f"Share of {case.record.scenario_noun}s" if titled else "",
        domain=band,
        range=[0, 1.75 * peak],
        tickvals=np.arange(0, peak * 1.01, step).tolist(),
        tickformat=".1~%",
    )


def _risk_lines(row: Row, peak: float) -> list[Spec]:
    return [
        plotting.line(
            [row[field]] * 2,
            [0, peak * height],
            plotting.LineStyle(INK),
            [tip(row["policy"], f"{name} {words.amount(row[field])}")] * 2,
            mode="lines",
            line={"color": INK, "width": 1.2, "dash": dash},
        )
        for field, name, dash, height in _MARKS
    ]


def _risk_labels(case: CaseResults, row: Row, peak: float) -> list[Spec]:
    """Label the lines. Those of VaR and CVaR face away from each other, so they never collide."""
    outer, inner = ("right", "left")[:: case.direction]
    return [
        label(row["cvar"], peak, "CVaR", xanchor=outer, yanchor="bottom"),
        label(row["var"], peak, "VaR", xanchor=inner, yanchor="bottom"),
        label(row["mean"], 1.27 * peak, f"mean {words.amount(row['mean'])}", yanchor="bottom"),
    ]


def _paired_gains(case: CaseResults, spread: MetricSpread) -> Panel:
    chosen, baseline = map(words.quoted, (case.record.recommended, case.record.baseline))
    good, bad = faded(plotting.BLUE, 0.75), plotting.VERMILION
    colors = [good if case.direction * middle > 0 else bad for middle in spread.gains.middles]
    x = axis(words.with_unit(case.metric, "difference in {}"), rangemode="tozero")
    y = axis(f"Share of {case.record.scenario_noun}s", tickformat=".1~%")
    bars = _bars(case, spread.gains, 0, colors, "Difference")
    return Panel(
        f"{chosen} less {baseline}, {case.record.scenario_noun} by {case.record.scenario_noun}",
        f"It does better on {words.percent(spread.better)} of {case.noun}s, "
        f"and worse on {words.percent(spread.worse)}.",
        [Plot([bars], layout(x, y), _height(case) - 28)],
        [LegendEntry("Better", good), LegendEntry("Worse", bad)],
        half=True,
    )


def _bars(
    case: CaseResults, histogram: Histogram, row: int, colors: Sequence[str], title: str
) -> Spec:
    shares: Floats = histogram.shares[row]
    used, step = np.flatnonzero(shares), histogram.edges[1] - histogram.edges[0]
    decimals = words.decimals_for([step], 1)
    ranges = list(pairwise(words.amount(edge, decimals) for edge in histogram.edges))
    texts = (
        tip(title, " to ".join(ranges[b]), f"{words.percent(shares[b])} of {case.noun}s")
        for b in used
    )
    return {
        "type": "bar",
        "x": histogram.middles[used],
        "y": shares[used],
        "width": 0.92 * step,
        "marker": {"color": [colors[b] for b in used.tolist()]},
        **plotting.tips(texts),
    }
