"""The study file that `init` writes."""

import math
import re
from dataclasses import replace

from fleetsweep._scenarios import study_tables as tables
from fleetsweep._scenarios.remarks import Remarks
from fleetsweep._scenarios.study_tables import ASSUMPTION, comment, setting
from fleetsweep._scenarios.survey import UNTYPED, Survey
from fleetsweep._scenarios.zones import edge_km, trip_cells, warn_if_coarse
from fleetsweep._studies.incentives.settings import (
    PAPER_FARE_PER_MINUTE,
    OfferSettings,
    SmallZones,
)

_MOST_ZONES = 2000
_CAR = r"\b(car|cars|auto|van)\b"
# The fare, the fare per minute and the highest speed.
_CAR_FIGURES, _BIKE_FIGURES = (0.0, PAPER_FARE_PER_MINUTE, 50.0), (1.0, 0.15, 20.0)


def study_file(survey: Survey) -> str:
    trips, survey = survey.log.trips, _with_small_zones(survey)
    first, last = (trips["start"].iloc[row].date() for row in (0, -1))
    snapshots = [setting("snapshots", survey.trips.files)] if survey.log.in_feed else []
    lines = [
        *comment(f"Discounts for changed trips, from {len(trips):,} trips, {first} to {last}."),
        *comment(f"Each line marked {ASSUMPTION[:-1]} is a guess: put in your own figure."),
        "",
        setting("study", "incentives"),
        setting("seed", 1),
        "",
        *tables.trips_tables(survey),
        *tables.zones_table(survey),
        "[demand]",
        setting("period_minutes", 10, "also how much later a trip may start, or earlier end"),
        setting("scale", 1.0, "multiplies every rate"),
        setting("distribution", "day-factor", "day-factor | poisson | history"),
        *snapshots,
        "",
        "[fleet]",
        setting("scale", 1.0, "multiplies the count"),
        setting("start", "history", f"{ASSUMPTION} history | even | a file or URL of positions"),
        "",
        *_vehicle_table(survey),
        *_offer_table(survey),
        "[scenarios]",
        setting("train", 40, "days from which `plan` lists the usual offers"),
        setting("test", 200, "fresh days, each solved under every policy"),
        "",
        "# [sweep]",
        '# "incentives.acceptance" = [0.25, 0.5, 1.0]',
    ]
    return "\n".join(lines) + "\n"


def _with_small_zones(survey: Survey) -> Survey:
    """A walk must lead from one zone to the next, so these are finer than other studies' zones."""
    trips = survey.log.trips
    resolution = warn_if_coarse(trips, SmallZones().resolution, Remarks())
    while (zones := len(trip_cells(trips, resolution)[0])) > _MOST_ZONES and resolution:
        resolution -= 1
    return replace(survey, resolution=resolution, zones=zones)


def _vehicle_table(survey: Survey) -> list[str]:
    name, _, found = tables.table_names(survey.types, untyped="bike")[0]
    is_car = re.search(_CAR, name.replace("_", " "))
    lines = comment("All prices are in one currency of your choice.")
    if len(survey.types) > 1:
        lines += comment(f"{ASSUMPTION} the log's types are one fleet. For one alone, add labels.")
        name, found = UNTYPED, replace(found, count=sum(each.count for each in survey.types))
    fare, per_minute, speed = _CAR_FIGURES if is_car else _BIKE_FIGURES
    return [
        *lines,
        f"[vehicles.{name}]",
        tables.count_setting(found),
        setting("fare", fare, f"{ASSUMPTION} earned by each trip"),
        setting("fare_per_minute", per_minute, f"{ASSUMPTION} earned per minute"),
        setting("max_speed_kmh", speed, f"{ASSUMPTION} no changed trip may need more"),
        "",
    ]


def _offer_table(survey: Survey) -> list[str]:
    usual = OfferSettings()
    to_next_cell = math.ceil(10 * math.sqrt(3) * edge_km(survey.resolution)) / 10
    walk = "how far customers walk" if to_next_cell <= usual.walk_km else "far, as zones are large"
    return [
        "[incentives]",
        setting("discount", usual.discount, f"{ASSUMPTION} the share off for a changed trip"),
        setting("acceptance", usual.acceptance, f"{ASSUMPTION} the share of customers who agree"),
        setting("walk_km", max(usual.walk_km, to_next_cell), f"{ASSUMPTION} {walk}"),
        setting("start_hour", usual.start_hour, "the day runs from this hour to midnight"),
        "",
    ]
