"""The tables that `init` writes for every study that starts from a trip log."""

import re
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import tomlkit

from fleetsweep.inputs.tables.values import unaccented
from fleetsweep.inputs.trips.log import TripLog
from fleetsweep.inputs.vehicle_types import normal_label
from fleetsweep.scenarios.survey import UNTYPED, Survey, TypeSurvey

ASSUMPTION = "ASSUMPTION:"
CAR_WORDS = r"\b(cars?|auto|van)\b"
_COMMENT_COLUMN = 32
_GUESSES = {
    "date_order": "the dates do not show it. day-first | month-first",
    "duration_unit": "the log does not say. milliseconds | seconds | minutes | hours",
}


def _one_line(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def setting(key: str, value: object, remark: str = "") -> str:
    """Return one line of TOML, escaped so that no value or remark can add another line."""
    item = tomlkit.item(value)
    if isinstance(item, tomlkit.items.Array) and len(item.as_string()) > 80:
        item.multiline(True)
    # TOML 1.0 has no short escape for ESC.
    text = re.sub(r"\\(.)", lambda m: "\\u001b" if m[1] == "e" else m[0], item.as_string())
    line = f"{key} = {text}"
    return f"{line:<{_COMMENT_COLUMN - 1}} # {_one_line(remark)}" if remark else line


SCALE = setting("scale", 1.0, "multiplies every rate")
"""The usual line for `demand.scale`."""


def comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(_one_line(text), 98, break_long_words=False)]


def opening(study: str, title: str) -> list[str]:
    """Return the first lines of a study file."""
    return [
        *comment(f"{title}."),
        *comment(f"Each line marked {ASSUMPTION[:-1]} is a guess: put in your own figure."),
        "",
        setting("study", study),
        setting("seed", 1),
        "",
    ]


def file_text(lines: Sequence[str], sweep: str) -> str:
    """Return the whole file, which ends with this example of a sweep in a comment."""
    return "\n".join([*lines, "", "# [sweep]", f"# {sweep}", ""])


def extent(log: TripLog) -> str:
    """Describe the number and the dates of a log's trips."""
    first, last = (log.trips["start"].iloc[row].date() for row in (0, -1))
    return f"{len(log.trips):,} trips between {first} and {last}"


def city_tables(
    survey: Survey, study: str, title: str, *demand: str, zones: Sequence[str] = (), start: str = ""
) -> list[str]:
    """Return the file up to the vehicle tables. `demand` adds the study's lines to `[demand]`.

    `zones` replaces the table of H3 cells, and `start` the usual value of `fleet.start`.
    """
    choices = "history | latest | even | a file or URL of positions"
    return [
        *opening(study, f"{title}, from {extent(survey.log)}"),
        *trips_tables(survey),
        *(zones or zone_settings_table(survey)),
        "[demand]",
        *demand,
        setting("distribution", "calibrated", "calibrated | day-factor | poisson | history"),
        *[setting("snapshots", survey.trips.files)] * bool(survey.log.in_feed),
        "",
        "[fleet]",
        setting("scale", 1.0, "multiplies every count"),
        setting("start", start or "history", f"{ASSUMPTION} {choices}"),
        "",
    ]


def one_fleet_table(survey: Survey) -> list[str]:
    """Return one `[vehicles]` table for all types. The caller adds its lines and the blank one."""
    name, _, found = table_names(survey.types, untyped="bike")[0]
    if len(survey.types) == 1:
        return [f"[vehicles.{name}]", count_setting(found)]
    pooled = replace(found, count=sum(each.count for each in survey.types))
    remark = f"{ASSUMPTION} the log's types are one fleet. For one alone, add `labels`."
    return [*comment(remark), f"[vehicles.{UNTYPED}]", count_setting(pooled)]


def words_of(label: str) -> str:
    return re.sub(r"[\W_]+", " ", label.lower())


def is_car(label: str) -> bool:
    return bool(re.search(CAR_WORDS, words_of(label)))


def trips_tables(survey: Survey, *, with_days: bool = True) -> list[str]:
    """Return `[trips]` and its columns. A study of whole weeks leaves out the kind of `days`."""
    log, given = survey.log, survey.trips.model_dump(exclude_defaults=True)
    inferred = "" if survey.trips.timezone else "from the coordinates"
    lines = ["[trips]", setting("files", given["files"])]
    lines += [setting(k, v) for k, v in given.items() if k not in ("files", "timezone", "columns")]
    lines += [setting(k, v, f"{ASSUMPTION} {_GUESSES[k]}") for k, v in log.guesses.items()]
    lines += [setting("timezone", log.timezone, inferred)]
    lines += [setting("days", survey.days, "all | weekdays | weekends")] * with_days
    return [*lines, "", *_columns_table(survey, given.get("columns", {}))]


def zone_settings_table(survey: Survey) -> list[str]:
    remark = f"H3 cells: {survey.zones:,} zones. Lower is coarser"
    return [
        "[zones]",
        setting("resolution", survey.resolution, remark),
        setting("method", "h3", "or group the cells: similarity | k-means | ..."),
        setting("merge_below", 0.0, "at 0.5, the quieter half of the cells merge into parents"),
        "",
    ]


def table_names(
    types: Sequence[TypeSurvey], untyped: str
) -> list[tuple[str, list[str], TypeSurvey]]:
    """A table name and its `labels` for each type. Trips with no type join the most used one."""
    typed = [found for found in types if found.label] or list(types)
    tables: list[tuple[str, list[str], TypeSurvey]] = []
    for found in typed:
        name = "_".join(re.findall("[a-z0-9]+", unaccented(found.label).lower()))[:40] or untyped
        while normal_label(name) in [normal_label(taken) for taken, *_ in tables]:
            name += "_2"
        labels = [found.label] * (normal_label(found.label) != normal_label(name))
        tables.append((name, [*labels, *found.former_labels] * (len(typed) > 1), found))
    if 1 < len(typed) < len(types):
        tables[0][1].append("")
    return tables


def count_setting(found: TypeSurvey) -> str:
    earlier = "".join(f"; earlier called '{label}'" for label in found.former_labels if label)
    return setting("count", found.count, f"{ASSUMPTION} {found.basis}{earlier}")


def _columns_table(survey: Survey, given: dict[str, str]) -> list[str]:
    layouts: dict[tuple[tuple[str, str], ...], str] = {}
    for name, layout in survey.log.columns.items():
        layouts.setdefault(tuple(layout.items()), name)
    if not layouts:
        return []
    lines = ["[trips.columns]"]
    if len(layouts) == 1:
        lines += comment('Guessed from headings and values. Correct any, or give "" for none.')
        chosen = dict(next(iter(layouts))) | given
        return [*lines, *(setting(role, name) for role, name in chosen.items()), ""]
    lines += [setting(role, name) for role, name in given.items()]
    lines += comment("The files differ. A column named here holds in each file that has it.")
    for pairs, name in layouts.items():
        lines += comment(f"Guessed for {Path(name).name} and files like it:")
        lines += [f"#   {_one_line(setting(role, column))}" for role, column in pairs]
    return [*lines, ""]
