"""The rows of `forecast`, in plain words or for programs."""

import math
from collections.abc import Sequence
from itertools import groupby
from operator import itemgetter

from fleetsweep.reports.formats import Format, Row, number, print_rows, print_table, print_text
from fleetsweep.reports.plans import with_precise_coordinates

_STAGES = {"validation": "Validation days", "test": "Test days, with no part in the choice"}


def print_comparison(rows: Sequence[Row], format: Format) -> None:
    if format is not Format.TABLE:
        print_rows(rows, format)
        return
    for (series, stage), group in groupby(rows, itemgetter("series", "stage")):
        ranked = sorted(group, key=itemgetter("mae"))
        first = ranked[0]
        title = (
            f"{_STAGES[stage]}: {first['first_day']} to {first['last_day']}. "
            f"A zone has {number(first['mean_count'])} {series} in a period, on average."
        )
        print_table(map(_for_people, ranked), title=title)
        print_text(f"\n{_verdict(ranked)}\n" if stage == "test" else "")
    print_text(
        "MAE: the mean miss in a zone and period, of forecasts rounded to whole counts.\n"
        "Nearest and farthest: the same for the first and last period of forecast.horizon.\n"
        "Bias: how far the forecasts' total lies above the real one."
    )


def print_coming(rows: Sequence[Row], format: Format) -> None:
    if format is Format.TABLE:
        rows = [_coming_for_people(row) for row in rows]
    print_rows(rows, format)


def _coming_for_people(row: Row) -> Row:
    time, count = f"{row['time']:%Y-%m-%d %H:%M}", f"{row['forecast']:.2f}"
    return {**with_precise_coordinates(row), "time": time, "forecast": count}


def _for_people(row: Row) -> Row:
    margin = row["excess_mae_ci_high"] - row["excess_mae"]
    interval = f" ± {margin:.4f}" if math.isfinite(margin) else ""
    return {
        "model": row["model"] + " (chosen)" * row["chosen"],
        "MAE": f"{row['mae']:.4f}",
        "SMAPE": f"{row['smape']:.1%}",
        "bias": _shown(row["bias"], "+.1%"),
        "nearest": _shown(row["mae_nearest"], ".4f"),
        "farthest": _shown(row["mae_farthest"], ".4f"),
        "MAE over the chosen (95%)": _shown(row["excess_mae"], "+.4f") + interval,
    }


def _shown(value: float, spec: str) -> str:
    return format(value, spec) if math.isfinite(value) else ""


def _verdict(rows: Sequence[Row]) -> str:
    chosen = next(row for row in rows if row["chosen"])
    against = " and ".join(_against(row) for row in rows if row is not chosen)
    return (
        f"On the test days, {chosen['model']} {against}.\n"
        f'To plan with it, set forecast.model = "{chosen["model"]}".'
    )


def _against(row: Row) -> str:
    if row["excess_mae"] <= 0:
        return f"does not beat {row['model']}"
    proof = "" if row["excess_mae_ci_low"] > 0 else " (perhaps by chance)"
    return f"misses by {row['excess_mae'] / row['mae']:.0%} less than {row['model']}{proof}"
