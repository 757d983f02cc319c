"""The study file that `init` writes."""

from fleetsweep.scenarios.survey import Survey
from fleetsweep.studies import template_tables as tables
from fleetsweep.studies.relocation.settings import PricedVehicle
from fleetsweep.studies.template_prices import priced_vehicle_tables
from fleetsweep.studies.template_tables import SCALE, setting

_TRIPS_AHEAD = 8
_MOST_DAYS_AHEAD = 7


def days_ahead(survey: Survey) -> int:
    """Return the days in which a vehicle makes enough trips for tonight's place not to matter."""
    days = survey.log.trips["start"].dt.floor("D").nunique()
    daily = len(survey.log.trips) / days / max(sum(found.count for found in survey.types), 1)
    return min(max(round(_TRIPS_AHEAD / daily), 1), _MOST_DAYS_AHEAD)


def study_file(survey: Survey) -> str:
    demand = (
        setting("period_minutes", 30, "a vehicle makes at most one trip in a period"),
        SCALE,
        setting("half_life_days", 28, "recent days count more. Leave it out to count all alike"),
        setting("weekday", "next", "the day to plan for: next | any | monday | tuesday | ..."),
    )
    lines = [
        *tables.city_tables(survey, "relocation", "Overnight relocation", *demand),
        *priced_vehicle_tables(survey, PricedVehicle),
        "[scenarios]",
        setting("train", 2000, "days drawn to plan on"),
        setting("test", 10_000, "fresh days drawn to judge the plan on"),
        "",
        "[relocation]",
        setting("model", "two-stage", "two-stage | tree | policy"),
        setting("refine", True, "go on to improve the plan in the simulator"),
        setting("days_ahead", days_ahead(survey), "the days that tonight's moves have to repay"),
        setting("# max_moves", 100, "the most that the crew can move in a night"),
        "",
        "[risk]",
        setting("weight", 0.0, "above 0, give up mean profit for better bad days"),
    ]
    return tables.file_text(lines, sweep='"fleet.scale" = [0.8, 1.0, 1.2]')
