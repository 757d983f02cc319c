"""Numbers and names as a reader wants them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from fleetsweep.core.results import Metric
from fleetsweep.reports.formats import Row, exact, number

UNKNOWN = "\N{EN DASH}"
_MINUS = "\N{MINUS SIGN}"
_MOST_DECIMALS = 8


def decimals_for(values: Iterable[float | None], digits: int = 3) -> int:
    """Return the decimals that give the largest value so many digits, to line up a group."""
    largest = max((abs(v) for v in values if v is not None and math.isfinite(v)), default=0)
    if not largest:
        return 0
    return min(_MOST_DECIMALS, max(0, digits - 1 - math.floor(math.log10(largest))))


def amount(value: float | None, decimals: int | None = None, *, signed: bool = False) -> str:
    if value is None or math.isnan(value):
        return UNKNOWN
    decimals = decimals_for([value]) if decimals is None else decimals
    size = "\N{INFINITY}" if math.isinf(value) else f"{abs(value):,.{decimals}f}"
    if round(value, decimals) == 0:
        return size
    return (_MINUS if value < 0 else "+" * signed) + size


def amounts(values: Sequence[float | None]) -> list[str]:
    """Write values to the same decimals, with one more if that is needed to tell them apart."""
    known = [value for value in values if value is not None and math.isfinite(value)]
    usual = decimals_for(known)
    needed = decimals_for([max(known) - min(known)] if known else [], 2)
    return [amount(value, min(usual + 1, max(usual, needed))) for value in values]


def span(low: float | None, high: float | None, *, signed: bool = False) -> str:
    """Write an interval with enough decimals to tell its ends apart, or nothing for a point."""
    if low is None or high is None or low == high:
        return ""
    usual = decimals_for([low, high])
    decimals = min(usual + 2, max(usual, decimals_for([high - low], 1)))
    return f"{amount(low, decimals, signed=signed)} to {amount(high, decimals, signed=signed)}"


def estimate(row: Row, field: str) -> str:
    """The `mean` or the `gain` in a row of statistics, with its interval."""
    is_gain = field == "gain"
    value, interval = amount(row[field], signed=is_gain), span(*ends(row, field), signed=is_gain)
    return f"{value} (95% interval {interval})" if interval else value


def ends(row: Row, field: str) -> tuple[float | None, float | None]:
    prefix = "gain_" if field == "gain" else ""
    return row[f"{prefix}ci_low"], row[f"{prefix}ci_high"]


def percent(share: float) -> str:
    """Write a share as a percentage, without ever rounding it to 0% or 100%."""
    if 0.999 < share < 1 - 1e-12:
        return ">99.9%"
    if 0 < share < 0.001:
        return "<0.1%"
    return f"{share:.1%}".replace(".0%", "%")


def gap(fraction: float | None) -> str:
    return UNKNOWN if fraction is None else f"{number(float(f'{100 * fraction:.2g}'))}%"


def spaced(name: str) -> str:
    return name.replace("_", " ")


def heading(name: str) -> str:
    return spaced(name[:1].upper() + name[1:])


def with_unit(metric: Metric, wording: str = "{}") -> str:
    """An axis title, such as "Mean profit (per day)"."""
    text = heading(wording.format(metric.name))
    return f"{text} ({metric.unit})" if metric.unit else text


def quoted(name: str) -> str:
    return f"\N{LEFT SINGLE QUOTATION MARK}{name}\N{RIGHT SINGLE QUOTATION MARK}"


def case_name(swept: Mapping[str, Any]) -> str:
    return ", ".join(assignment(key, exact(value)) for key, value in swept.items())


def assignment(key: str, value: str) -> str:
    return f"{key}\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}{value}"


def shortened(text: str, most: int = 24) -> str:
    return text if len(text) <= most else f"{text[: most - 1].rstrip()}\N{HORIZONTAL ELLIPSIS}"


def sentences(*parts: str) -> str:
    return " ".join(part for part in parts if part)
