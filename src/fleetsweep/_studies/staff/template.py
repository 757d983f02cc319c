"""The study file that `init` writes."""

from dataclasses import replace

from fleetsweep._scenarios import study_tables as tables
from fleetsweep._scenarios.study_tables import ASSUMPTION, comment, setting
from fleetsweep._scenarios.survey import Survey
from fleetsweep._studies.staff.case import TRAINING_DAYS
from fleetsweep._studies.staff.settings import CrewSettings


def study_file(survey: Survey) -> str:
    trips = survey.log.trips
    first, last = (trips["start"].iloc[row].date() for row in (0, -1))
    snapshots = [setting("snapshots", survey.trips.files)] if survey.log.in_feed else []
    lines = [
        *comment(f"Relocation by staff, from {len(trips):,} trips between {first} and {last}."),
        *comment(f"Each line marked {ASSUMPTION[:-1]} is a guess: put in your own figure."),
        "",
        setting("study", "staff"),
        setting("seed", 1),
        "",
        *tables.trips_tables(survey),
        *tables.zones_table(survey),
        "[demand]",
        setting("period_minutes", 15, "staff get orders once in a period"),
        setting("scale", 1.0, "multiplies every rate"),
        setting("distribution", "day-factor", "day-factor | poisson | history"),
        *snapshots,
        "",
        "[fleet]",
        setting("start", "history", f"{ASSUMPTION} history | even | a file or URL of positions"),
        "",
        *_vehicle_table(survey),
        *_staff_table(),
        "[scenarios]",
        setting("train", TRAINING_DAYS, "days drawn to train the policies on"),
        setting("test", 2000, "fresh days drawn to judge them on"),
        "",
        "# [sweep]",
        '# "staff.count" = [0, 2, 4, 6, 8, 10]',
    ]
    return "\n".join(lines) + "\n"


def _vehicle_table(survey: Survey) -> list[str]:
    fleet = replace(survey.types[0], count=sum(found.count for found in survey.types))
    pooled = f"{ASSUMPTION} the log's {len(survey.types)} types are one fleet, and any will do."
    lines = comment(pooled) if len(survey.types) > 1 else []
    return [*lines, "[vehicles.vehicle]", tables.count_setting(fleet), ""]


def _staff_table() -> list[str]:
    usual = CrewSettings()
    return [
        "[staff]",
        setting("count", usual.count, f"{ASSUMPTION} on duty at any time, around the clock"),
        setting("# scooter_speed_kmh", 12.0, f"{ASSUMPTION} left out, as fast as the vehicles"),
        setting("min_gain_minutes", usual.min_gain_minutes, "trip time that a relocation must add"),
        *comment("The rest is for the policy `ranking`. `fleetsweep tune` finds values for it."),
        setting("travel_weight", usual.travel_weight),
        setting("threshold", usual.threshold),
        "",
    ]
