"""The study file that `init` writes."""

from fleetsweep.scenarios.survey import Survey
from fleetsweep.studies import template_tables as tables
from fleetsweep.studies.pricing.settings import PriceTableSettings
from fleetsweep.studies.template_tables import ASSUMPTION, SCALE, comment, setting

_PRICES = (
    ("fare_per_minute", "the prices to choose from"),
    ("demand_factors", "demand at each price. 1 is the log's"),
    ("fare", "earned by each trip besides"),
    ("cost_per_minute", "of each minute rented"),
)


def study_file(survey: Survey) -> str:
    defaults = PriceTableSettings()
    period = setting("period_minutes", 60, "a price holds this long, and a vehicle makes one trip")
    lines = [
        *tables.city_tables(survey, "pricing", "A price table", period, SCALE),
        *tables.one_fleet_table(survey),
        "",
        "[pricing]",
        *comment(
            "A trip log does not show how demand answers a price. These are Soppert's figures"
        ),
        *comment("for shared cars, in euros, and every gain depends on them."),
        *(setting(key, getattr(defaults, key), f"{ASSUMPTION} {why}") for key, why in _PRICES),
        setting("# walk_km", 0.3, "left out, customers reach every vehicle in their zone"),
        setting("horizon", 1, "periods that rolling and value-function optimise together"),
        "",
        "[scenarios]",
        setting("train", 2000, "days drawn for local-search. Left out, it plans on the mean day"),
        setting("test", 10_000, "fresh days drawn to judge the tables on"),
    ]
    return tables.file_text(lines, sweep='"fleet.scale" = [0.8, 1.0, 1.2]')
