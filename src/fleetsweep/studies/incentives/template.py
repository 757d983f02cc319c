"""The study file that `init` writes."""

import math
from dataclasses import replace

from fleetsweep.inputs.remarks import Remarks
from fleetsweep.scenarios.survey import Survey
from fleetsweep.studies import template_tables as tables
from fleetsweep.studies.incentives.settings import PAPER_FARE_PER_MINUTE, OfferSettings, SmallZones
from fleetsweep.studies.template_tables import ASSUMPTION, SCALE, comment, setting
from fleetsweep.zones.cells import edge_km, trip_cells
from fleetsweep.zones.zoning import warn_if_coarse

_MOST_ZONES = 2000
# The fare, the fare per minute and the highest speed.
_CAR_FIGURES, _BIKE_FIGURES = (0.0, PAPER_FARE_PER_MINUTE, 50.0), (1.0, 0.15, 20.0)


def study_file(survey: Survey) -> str:
    survey = _with_small_zones(survey)
    period = setting("period_minutes", 10, "also how much later a trip may start, or earlier end")
    lines = [
        *tables.city_tables(survey, "incentives", "Discounts for changed trips", period, SCALE),
        *_vehicle_table(survey),
        *_offer_table(survey),
        "[scenarios]",
        setting("train", 40, "days from which `plan` lists the usual offers"),
        setting("test", 200, "fresh days, each solved under every policy"),
    ]
    return tables.file_text(lines, sweep='"incentives.acceptance" = [0.25, 0.5, 1.0]')


def _with_small_zones(survey: Survey) -> Survey:
    """Choose finer zones than other studies do, so that a walk can lead from one to the next."""
    trips = survey.log.trips
    resolution = warn_if_coarse(trips, SmallZones().resolution, Remarks())
    while (zones := len(trip_cells(trips, resolution)[0])) > _MOST_ZONES and resolution:
        resolution -= 1
    return replace(survey, resolution=resolution, zones=zones)


def _vehicle_table(survey: Survey) -> list[str]:
    is_car = tables.is_car(survey.types[0].label)
    fare, per_minute, speed = _CAR_FIGURES if is_car else _BIKE_FIGURES
    return [
        *comment("All prices are in one currency of your choice."),
        *tables.one_fleet_table(survey),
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
