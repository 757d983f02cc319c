"""The time file: which columns belong to the first stage."""

from dataclasses import dataclass

from fleetsweep.studies.smps.core import Core
from fleetsweep.studies.smps.records import SmpsRecord, SmpsSection, SmpsText

_SECTIONS = ("TIME", "NAME", "PERIODS", "ROWS", "COLUMNS")


@dataclass(frozen=True)
class Stages:
    first_columns: list[str]
    first_rows: list[str]


def read_stages(text: SmpsText, core: Core, fixed: bool) -> Stages:
    """Parse a time file, in its implicit or its explicit form."""
    listed = text.sections(_SECTIONS, fixed)
    sections = {section.name: section for section in listed}
    if "PERIODS" not in sections:
        raise listed[-1].header.error("there is no PERIODS section. Add one with two periods.")
    periods = sections["PERIODS"]
    _require_two(periods)
    if "COLUMNS" in sections:
        stages = _listed_stages(core, periods, sections)
    else:
        stages = _stages_by_order(core, *periods.records)
    _check(core, stages, periods.records[1])
    return stages


def _require_two(periods: SmpsSection) -> None:
    count = len(periods.records)
    if count > 2:
        raise periods.records[2].error(
            f"the problem has {count} stages, and only two-stage problems are supported. To solve "
            "its two-stage relaxation, keep just the first two lines under PERIODS."
        )
    if count < 2:
        raise periods.header.error(f"a two-stage problem needs 2 periods, and this has {count}.")


def _stages_by_order(core: Core, first: SmpsRecord, second: SmpsRecord) -> Stages:
    """Read the implicit form, where each period names its first column and row in the core."""
    for record in (first, second):
        record.require([2, 3], "column row period")
        core.column(record, 0)
        core.row(record, 1)
    columns, rows = list(core.columns), list(core.rows)
    first_column, second_column = (columns.index(each.fields[0]) for each in (first, second))
    if second_column <= first_column:
        raise second.error(
            f"'{second.fields[0]}' must come after '{first.fields[0]}' in the core, where the "
            "first stage's columns come first."
        )
    # The objective can stand anywhere, so as a period's first row it marks no boundary.
    end = 0 if second.fields[1] == core.objective else rows.index(second.fields[1])
    return Stages(columns[:second_column], rows[:end])


def _listed_stages(core: Core, periods: SmpsSection, sections: dict[str, SmpsSection]) -> Stages:
    """Read the explicit form, where each column and row is listed with its period."""
    names = [record.fields[-1] for record in periods.records]

    def is_first(record: SmpsRecord) -> bool:
        record.require([2], "name period")
        if record.fields[1] not in names:
            raise record.error(f"the period must be '{names[0]}' or '{names[1]}'.")
        return record.fields[1] == names[0]

    columns = {core.column(each, 0): is_first(each) for each in sections["COLUMNS"].records}
    if missing := [name for name in core.columns if name not in columns]:
        raise sections["COLUMNS"].header.error(f"the column '{missing[0]}' needs a period.")
    records = sections["ROWS"].records if "ROWS" in sections else []
    rows = {core.row(each, 0): is_first(each) for each in records}
    return Stages(
        [name for name in core.columns if columns[name]], [name for name in rows if rows[name]]
    )


def _check(core: Core, stages: Stages, second: SmpsRecord) -> None:
    """Refuse a stage with no columns, and a first-stage row that uses a second-stage column."""
    if len(stages.first_columns) in (0, len(core.columns)):
        raise second.error("each of the two periods needs at least one column.")
    first_columns = set(stages.first_columns)
    first_rows = {row for row in stages.first_rows if core.rows[row] != "N"}
    for column, entries in core.columns.items():
        shared = [row for row, value in entries.items() if value and row in first_rows]
        if shared and column not in first_columns:
            raise second.error(
                f"the first-stage row '{shared[0]}' holds the second-stage column '{column}'. "
                "Check where the second period starts."
            )
