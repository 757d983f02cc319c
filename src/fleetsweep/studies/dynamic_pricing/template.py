"""The study file that `init` writes."""

from fleetsweep.inputs.fleet import has_lasting_ids
from fleetsweep.scenarios.survey import Survey
from fleetsweep.studies import template_tables as tables
from fleetsweep.studies.dynamic_pricing.settings import PRESETS, CustomerPricingSettings
from fleetsweep.studies.dynamic_pricing.training import TRAINING_DAYS
from fleetsweep.studies.template_tables import ASSUMPTION, comment, setting

_KEYS = {
    "fare_per_minute": "the prices to choose from. The middle is the base",
    "fare": "earned by each trip besides",
    "cost_per_minute": "what a rented minute costs you",
    "walk_km": "customers see the vehicles within this distance",
    "preset": " | ".join(PRESETS),
}


def study_file(survey: Survey) -> str:
    usual = CustomerPricingSettings()
    scale = setting("scale", 1.0, f"{ASSUMPTION} customers who open the app, per logged request")
    has_ids = has_lasting_ids(survey.log.trips["vehicle"].to_numpy())
    sources = "simulated | log, which follows the log's own vehicles"
    lines = [
        *tables.city_tables(survey, "dynamic-pricing", "Dynamic prices", scale),
        *tables.one_fleet_table(survey),
        "",
        *comment("These are a car sharer's figures in euros. A trip log cannot tell yours."),
        "[dynamic_pricing]",
        *(setting(key, getattr(usual, key), f"{ASSUMPTION} {why}") for key, why in _KEYS.items()),
        setting("# price_utility", usual.utilities[0], "of 1 a minute. Scale it to your currency"),
        setting("history", usual.history, sources if has_ids else "the log has no vehicle ids"),
        "",
        "[scenarios]",
        setting("train", TRAINING_DAYS, "days drawn to learn from"),
        setting("test", 1000, "fresh days drawn to judge the policies on"),
    ]
    return tables.file_text(lines, sweep=setting("dynamic_pricing.preset", list(PRESETS)))
