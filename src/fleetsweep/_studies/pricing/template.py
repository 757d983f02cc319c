"""The study file that `init` writes."""

from fleetsweep._scenarios import study_tables as tables
from fleetsweep._scenarios.study_tables import ASSUMPTION, comment, setting
from fleetsweep._scenarios.survey import Survey
from fleetsweep._studies.pricing.settings import ModelSettings

_PRICES = (
    ("fare_per_minute", "the prices to choose from"),
    ("demand_factors", "demand at each price. 1 is the log's"),
    ("fare", "earned by each trip besides"),
    ("cost_per_minute", "of each minute rented"),
)


def study_file(survey: Survey) -> str:
    trips, defaults = survey.log.trips, ModelSettings()
    first, last = (trips["start"].iloc[row].date() for row in (0, -1))
    lines = [
        *comment(f"A price table, from {len(trips):,} trips between {first} and {last}."),
        *comment(f"Each line marked {ASSUMPTION[:-1]} is a guess: put in your own figure."),
        "",
        setting("study", "pricing"),
        setting("seed", 1),
        "",
        *tables.trips_tables(survey),
        *tables.zones_table(survey),
        *_demand_and_fleet(survey),
        *_vehicle_tables(survey),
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
        "",
        "# [sweep]",
        '# "fleet.scale" = [0.8, 1.0, 1.2]',
    ]
    return "\n".join(lines) + "\n"


def _demand_and_fleet(survey: Survey) -> list[str]:
    snapshots = [setting("snapshots", survey.trips.files)] if survey.log.in_feed else []
    return [
        "[demand]",
        setting("period_minutes", 60, "a price holds this long, and a vehicle makes one trip"),
        setting("scale", 1.0, "multiplies every rate"),
        setting("distribution", "day-factor", "day-factor | poisson | history"),
        *snapshots,
        "",
        "[fleet]",
        setting("scale", 1.0, "multiplies every count"),
        setting("start", "history", f"{ASSUMPTION} history | even | a file or URL of positions"),
        "",
    ]


def _vehicle_tables(survey: Survey) -> list[str]:
    named = tables.table_names(survey.types, untyped="bike")
    lines = comment("All types form one fleet, with one price table.") * (len(named) > 1)
    for name, labels, found in named:
        lines += [f"[vehicles.{name}]", tables.count_setting(found)]
        lines += [setting("labels", labels, "what the log calls this type")] * bool(labels)
        lines.append("")
    return lines
