"""Another package's study, with figures of its own and costs that can be checked by hand."""

import h3
import numpy as np
import pandas as pd
import xarray as xr

from fleetsweep.core.figures import Bars, Column, Glossary, Heatmap, Lines, ZoneMap
from fleetsweep.core.results import Decision, Layout, Metric, Outcome, Profile
from fleetsweep.core.settings import StudySettings
from fleetsweep.studies.interface import Case, Study

PROBABILITIES = np.array([0.5, 0.3, 0.15, 0.05])
COSTS = np.array([[100.0, 120, 150, 300], [90, 125, 130, 200]])
PRICE = Column("price", "Price (euro a minute)")


class Settings(StudySettings):
    names: list[str] = ["Pier", "Market", "Depot"]
    misspelt: bool = False
    feed: str | None = None
    synthetic: bool | None = None
    generated: bool = False
    trips: dict[str, bool] = {}
    note: str = "Costs are in euro."


class Tariff(Case):
    def __init__(self, settings):
        self.settings = settings
        waits = Profile("wait", "spot", tuple(settings.names), "Minutes", per_scenario=True)
        self.layout = Layout(
            ("flat", "zoned"),
            "flat",
            "zoned",
            (Metric("cost", "euro", "What a day costs", higher_is_better=False),),
            profiles=(waits,),
            probabilities=PROBABILITIES,
            exact=True,
            block_size=3,
            notes=(settings.note,),
            synthetic=settings.synthetic,
        )

    def decide(self, context):
        # The zones lie on both sides of the date line.
        rows = [
            {"zone": h3.latlng_to_cell(-16.8, lon, 8), "place": name, "lat": -16.8, "lon": lon}
            | {"hour": hour, "price": 0.2 + 0.1 * number + hour / 100}
            for number, name in enumerate(self.settings.names)
            for lon in [(179.99 + 0.012 * number + 180) % 360 - 180]
            for hour in (17, 8)
        ]
        place, hour = Column("place", "Place"), Column("hour", "Hour")
        value = Column("prize", "Prize") if self.settings.misspelt else PRICE
        waits = {"category": Column("spot", "Place"), "value": Column("wait", "Minutes")}
        charts = (
            Glossary(meanings={"zoned": "prices each zone", "surge": "never ran"}),
            Heatmap(title="Price table", source="decisions", x=hour, y=place, value=value),
            Lines(title="Through the day", source="decisions", x=hour, y=PRICE, series="place"),
            Bars(title="Waits", source="wait", series="policy", **waits),
            ZoneMap(title="Morning prices", source="decisions", where={"hour": 8}, shade=PRICE),
            Lines(title="No such table", source="absent", x=hour, y=PRICE),
        )
        tables = {"decisions": pd.DataFrame(rows)}
        return Decision("optimal", 77.75, 77.75, 0.0, {}, tables, charts=charts)

    def evaluate(self, decision, scenarios):
        costs = COSTS[:, scenarios.start : scenarios.stop]
        waits = costs[:, :, None] * np.arange(1, len(self.settings.names) + 1)
        return Outcome({"cost": costs}, {"wait": waits})


class Tariffs(Study[Settings]):
    settings = Settings

    def load(self, settings, files):
        return xr.Dataset(attrs={"synthetic": settings.generated})

    def case(self, settings, inputs):
        return Tariff(settings)
