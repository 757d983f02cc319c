"""The study file that `init` writes."""

from fleetsweep.scenarios.survey import Survey
from fleetsweep.studies import template_tables as tables
from fleetsweep.studies.staff.case import TRAINING_DAYS
from fleetsweep.studies.staff.settings import StaffingSettings
from fleetsweep.studies.template_tables import ASSUMPTION, SCALE, comment, setting


def study_file(survey: Survey) -> str:
    usual = StaffingSettings()
    period = setting("period_minutes", 15, "staff get orders once in a period")
    lines = [
        *tables.city_tables(survey, "staff", "Relocation by staff", period, SCALE),
        *tables.one_fleet_table(survey),
        "",
        "[staff]",
        setting("count", usual.count, f"{ASSUMPTION} on duty at any time, around the clock"),
        setting("# scooter_speed_kmh", 12.0, f"{ASSUMPTION} left out, as fast as the vehicles"),
        setting("min_gain_minutes", usual.min_gain_minutes, "trip time that a relocation must add"),
        *comment("The rest is for the policy `ranking`. `fleetsweep tune` finds values for it."),
        setting("travel_weight", usual.travel_weight),
        setting("threshold", usual.threshold),
        "",
        "[scenarios]",
        setting("train", TRAINING_DAYS, "days drawn to train the policies on"),
        setting("test", 2000, "fresh days drawn to judge them on"),
    ]
    return tables.file_text(lines, sweep='"staff.count" = [0, 2, 4, 6, 8, 10]')
