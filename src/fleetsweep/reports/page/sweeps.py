"""A sweep as a whole: its headline, its curves and its table of cases."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fleetsweep.reports.formats import Row, exact, tail_share
from fleetsweep.reports.page import grids, plotting, words
from fleetsweep.reports.page.headline import glossary
from fleetsweep.reports.page.heat import heat_plot
from fleetsweep.reports.page.parts import Headline, Panel, Plot, Spec, Tile
from fleetsweep.reports.page.plotting import LineStyle, axis, layout, named_axis, tip
from fleetsweep.reports.page.results import CaseResults
from fleetsweep.reports.page.words import amount, case_name, quoted
from fleetsweep.reports.plans import scope_sentence
from fleetsweep.storage.manifest import identity

_MOST_OWN_TICKS = 8
_LOGARITHMIC_FROM = 50
"""The ratio of an axis's largest value to its smallest."""


class Sweep:
    def __init__(self, cases: Sequence[CaseResults]) -> None:
        self.cases = cases
        self.evaluated = [case for case in cases if case.chosen["n"]]
        axes = {key: _values(cases, key) for key in cases[0].record.swept}
        self.axes = {key: values for key, values in axes.items() if len(values) > 1}
        self.reference = min(self.evaluated or cases, key=self._distance_from_middle)
        """Where one key varies, the others are held at this case's values."""

    def place(self, case: CaseResults, key: str) -> int:
        return list(self.axes[key]).index(identity(case.record.swept[key]))

    def names(self, key: str) -> list[str]:
        return [exact(value) for value in self.axes[key].values()]

    def along(self, *keys: str) -> list[CaseResults]:
        """The evaluated cases that differ from the reference in these keys alone, in order."""
        held = {key: identity(value) for key, value in self._held(keys).items()}
        found = [
            case
            for case in self.evaluated
            if case.metric == self.reference.metric
            and all(identity(case.record.swept[key]) == value for key, value in held.items())
        ]
        return sorted(found, key=lambda case: [self.place(case, key) for key in keys])

    def held_sentence(self, *keys: str) -> str:
        return f"With {case_name(held)}." if (held := self._held(keys)) else ""

    def _held(self, varied: Sequence[str]) -> dict[str, Any]:
        return {key: self.reference.record.swept[key] for key in self.axes if key not in varied}

    def _distance_from_middle(self, case: CaseResults) -> int:
        return sum(abs(self.place(case, k) - (len(v) - 1) // 2) for k, v in self.axes.items())


def sweep_headline(sweep: Sweep) -> Headline:
    """Give the range of the results.

    No case is called the best, since a swept setting such as demand is not a choice.
    """
    first = sweep.reference
    scope = (
        f"This sweep has {len(sweep.cases):,} cases, which differ in {' and '.join(sweep.axes)}."
    )
    if not sweep.evaluated:
        return Headline("There are no results yet.", scope, caveats=first.own_notes)
    cases = [case for case in sweep.evaluated if case.metric == first.metric]
    compared = [case for case in cases if case.baseline]
    field, cases = ("gain", compared) if compared else ("mean", cases)
    low, high = (pick(cases, key=lambda case: case.chosen[field]) for pick in (min, max))
    least, most, signed = low.chosen[field], high.chosen[field], bool(compared)
    extent = words.span(least, most, signed=signed) or amount(least, signed=signed)
    name, noun = words.spaced(first.metric.name), first.record.scenario_noun
    title = f"The plan changes {name} by" if compared else f"Under the plan, {name} averages"
    against = f" with {quoted(first.record.baseline)}" if compared else ""
    lead = (
        f"{scope} Each has its own plan, {quoted(first.record.recommended)}, "
        f"which is {'compared' if compared else 'judged'}{against} on {first.noun}s."
    )
    tiles = [_extreme("Lowest", low, field), _extreme("Highest", high, field), _worst_tail(cases)]
    if compared:
        tiles.append(_clear_wins(compared))
    return Headline(f"{title} {extent} a {noun}.", lead, tiles, [glossary(first), *first.own_notes])


def sweep_panels(sweep: Sweep) -> list[Panel]:
    curves = [panel for key in sweep.axes for panel in _curves(sweep, key)]
    return [*curves, *_two_keys(sweep)]


def cases_panel(sweep: Sweep) -> Panel:
    cases, first = sweep.cases[: grids.MOST_ROWS], sweep.reference
    rows = [case.chosen for case in cases]
    columns = {key: [exact(case.record.swept[key]) for case in cases] for key in sweep.axes}
    columns |= {
        **grids.statistics_columns(rows, first.metric.name, first.record.baseline),
        "Proven gap": [words.gap(case.solve["gap"]) for case in cases],
        "Missing scenarios": [f"{row['missing']:,}" if row["partial"] else "" for row in rows],
    }
    grid = grids.text_grid(columns, text_columns=len(sweep.axes))
    about = f"Under {quoted(first.record.recommended)}. ± is a 95% interval."
    caption = words.sentences(about, scope_sentence(first.solve))
    return Panel("Every case", caption, grid=grids.cut_short(grid, len(sweep.cases), "aggregate"))


def _values(cases: Sequence[CaseResults], key: str) -> dict[str, Any]:
    """Return a key's distinct values. Numbers are sorted, since extending a store appends them."""
    values = {identity(case.record.swept[key]): case.record.swept[key] for case in cases}
    return dict(sorted(values.items(), key=lambda item: item[1])) if _numeric(values) else values


def _numeric(values: dict[str, Any]) -> bool:
    return all(type(value) in (int, float) for value in values.values())


def _extreme(word: str, case: CaseResults, field: str) -> Tile:
    interval = words.span(*words.ends(case.chosen, field), signed=field == "gain")
    return Tile(
        f"{word} {'change' if field == 'gain' else 'mean'}",
        amount(case.chosen[field], signed=field == "gain"),
        words.sentences(interval and f"95% interval {interval},", f"at {case.name}"),
    )


def _worst_tail(cases: Sequence[CaseResults]) -> Tile:
    case = min(cases, key=lambda each: each.direction * each.chosen["cvar"])
    share = tail_share(case.chosen["alpha"])
    label = f"Worst bad {case.record.scenario_noun}"
    return Tile(label, amount(case.chosen["cvar"]), f"mean of worst {share}, at {case.name}")


def _clear_wins(cases: Sequence[CaseResults]) -> Tile:
    wins = sum(
        all(end is not None and case.direction * end > 0 for end in words.ends(case.chosen, "gain"))
        for case in cases
    )
    label = f"Clearly beats {quoted(cases[0].record.baseline)} in"
    return Tile(label, f"{wins:,} of {len(cases):,}", "cases, going by the 95% interval")


def _curves(sweep: Sweep, key: str) -> list[Panel]:
    cases, first = sweep.along(key), sweep.reference
    if len(cases) < 2:
        return []
    styles = plotting.styles((policy for case in cases for policy in case.rows), first.record)
    name, baseline = words.spaced(first.metric.name), quoted(first.record.baseline)
    kinds = (
        ("mean", f"Mean {name} by {key}", "mean {}"),
        ("gain", f"Against {baseline}, by {key}", "difference in {}"),
    )
    caption = words.sentences(sweep.held_sentence(key), "Whiskers are 95% intervals.")
    panels = []
    for field, title, wording in kinds:
        drawn = {p: t for p, style in styles.items() if (t := _curve(sweep, key, p, field, style))}
        from_zero = "tozero" if field == "gain" else "normal"
        y = axis(words.with_unit(first.metric, wording), rangemode=from_zero)
        plot = Plot(list(drawn.values()), layout(_key_axis(sweep, key), y))
        keys = [styles[policy].legend(policy) for policy in drawn]
        panels += [Panel(title, caption, [plot], keys, half=True)] if drawn else []
    return panels


def _curve(sweep: Sweep, key: str, policy: str, field: str, style: LineStyle) -> Spec | None:
    cases = [c for c in sweep.along(key) if policy in c.rows and c.rows[policy][field] is not None]
    if not cases:
        return None
    rows: list[Row] = [case.rows[policy] for case in cases]
    is_numeric = _numeric(sweep.axes[key])
    x = [case.record.swept[key] if is_numeric else sweep.place(case, key) for case in cases]
    y, high = [row[field] for row in rows], [words.ends(row, field)[1] for row in rows]
    texts = [
        tip(policy, case_name({key: row["case"][key]}), words.estimate(row, field), _partial(row))
        for row in rows
    ]
    trace = plotting.line(x, y, style, texts, error_y=plotting.error_bars(y, high, style))
    # A line between two names would suggest values in between.
    return trace if is_numeric else trace | {"mode": "markers"}


def _partial(row: Row) -> str:
    return f"Partial: {row['n']:,} of {row['n'] + row['missing']:,}" if row["partial"] else ""


def _key_axis(sweep: Sweep, key: str) -> Spec:
    if not _numeric(sweep.axes[key]):
        return named_axis(key, sweep.names(key), range=[-0.5, len(sweep.axes[key]) - 0.5])
    values = list(sweep.axes[key].values())
    ticks = {"tickvals": values} if len(values) <= _MOST_OWN_TICKS else {}
    if 0 < _LOGARITHMIC_FROM * values[0] <= values[-1] and np.median(values) < values[-1] / 4:
        return axis(f"{key} (logarithmic)", type="log", **ticks)
    return axis(key, zeroline=False, **ticks)


def _two_keys(sweep: Sweep) -> list[Panel]:
    """Draw a heat map of the two keys with most values, to show how they act together."""
    keys = sorted(sweep.axes, key=lambda key: -len(sweep.axes[key]))[:2]
    if len(keys) < 2 or not sweep.evaluated:
        return []
    (across, down), first = keys, sweep.reference
    field, wording = ("gain", "difference in {}") if first.baseline else ("mean", "mean {}")
    values = np.full((len(sweep.axes[down]), len(sweep.axes[across])), np.nan)
    for case in sweep.along(*keys):
        values[sweep.place(case, down), sweep.place(case, across)] = case.chosen[field]
    x, y = ((key, sweep.names(key)) for key in keys)
    against = f" against {quoted(first.record.baseline)}" if first.baseline else ""
    title = f"{quoted(first.record.recommended)}{against}, by {across} and {down}"
    plot = heat_plot(values, x, y, words.with_unit(first.metric, wording))
    return [Panel(title, sweep.held_sentence(*keys), [plot])]
