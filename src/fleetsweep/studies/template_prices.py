"""The `[vehicles]` tables that `init` writes, with prices guessed from each type's name."""

import re

from fleetsweep.core.settings import Section
from fleetsweep.scenarios.survey import Survey, TypeSurvey
from fleetsweep.studies import template_tables as tables
from fleetsweep.studies.template_tables import ASSUMPTION, comment, setting

_PRICES = (
    ("fare", "earned by each trip"),
    ("fare_per_km", "earned per km, in a straight line"),
    ("move_cost", "to load and unload one vehicle"),
    ("move_cost_per_km", "to carry one vehicle one km"),
    ("parking_cost_per_hour", "for each idle vehicle"),
)
_BIKE = (1.0, 0.9, 0.3, 0.25, 0.0)
# Words in a type's label, its place in the order of substitution, and its prices. The first
# match counts. An operator would hand out a dearer vehicle for a cheaper one, not the reverse.
_KINDS = (
    (tables.CAR_WORDS, 4, (2.0, 2.0, 3.0, 1.5, 0.0)),
    (r"moped|moto|seated", 3, (1.0, 1.3, 1.5, 0.6, 0.0)),
    (r"scoot|trottinette|patinete|roller", 0, (1.0, 1.1, 0.2, 0.15, 0.0)),
    (r"ele[ck]tr|\be ?bike|pedelec|assist", 2, (1.0, 1.2, 0.3, 0.25, 0.0)),
    (r"", 1, _BIKE),
)


def priced_vehicle_tables(survey: Survey, model: type[Section]) -> list[str]:
    """Return a table for each type, with a guess at each price that `model` has."""
    named = tables.table_names(survey.types, untyped="bike")
    lines = comment("All prices are in one currency of your choice.")
    if len(named) > 1:
        lines += comment(f"{ASSUMPTION} the order. A later type can stand in for an earlier one.")
    for name, labels, found in sorted(named, key=lambda table: _kind(table[2])[0]):
        lines += [f"[vehicles.{name}]", tables.count_setting(found)]
        lines += [setting("labels", labels, "what the log calls this type")] * bool(labels)
        for (key, meaning), price in zip(_PRICES, _kind(found)[1], strict=True):
            lines += [setting(key, price, f"{ASSUMPTION} {meaning}")] * (key in model.model_fields)
        lines.append("")
    return lines


def _kind(found: TypeSurvey) -> tuple[int, tuple[float, ...]]:
    label = tables.words_of(found.label)
    return next((rank, prices) for words, rank, prices in _KINDS if re.search(words, label))
