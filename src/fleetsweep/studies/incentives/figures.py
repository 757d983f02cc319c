"""What an incentives report shows. The charts over the day are the paper's Figures 9 to 11."""

from fleetsweep.core.figures import Figure, Glossary, Table, ZoneMap, clock_column
from fleetsweep.scenarios.city import City
from fleetsweep.studies.charts import profile_chart, route_table
from fleetsweep.studies.service import LOSSES_BY_ZONE

_GLOSSARY = Glossary(
    meanings={
        "none": "offers no discount",
        "start-time": "pays customers to start a period later",
        "arrival-time": "pays them to arrive a period earlier",
        "origin": "pays them to walk to a vehicle in a nearby zone",
        "destination": "pays them to leave it in a nearby zone",
        "any": "picks one of the four for each customer",
    }
)
_OVER_THE_DAY = (
    ("lost_by_period", "When requests are lost", "Lost requests in the period"),
    ("relocations_by_period", "When discounts are given", "Changed trips in the period"),
    ("rented_by_period", "How much of the fleet is in use", "Vehicles on a trip"),
)


def report_figures(city: City) -> tuple[Figure, ...]:
    clock = clock_column(city.demand.cells.periods)
    lines = (profile_chart(title, name, clock, label) for name, title, label in _OVER_THE_DAY)
    where = ZoneMap(title="Where requests are lost", source="zones", shade=LOSSES_BY_ZONE)
    return _GLOSSARY, where, *lines, _offers(city)


def _offers(city: City) -> Table:
    labels = {
        "change": "Change",
        "from": "Asked for",
        "to": "Offered",
        "km": "Walk (km)",
        "count": "Times a day",
        "cost": "Discounts a day",
    }
    caption = "Means over the training days. A change of time keeps its zone."
    return route_table("The most frequent offers", caption, labels, named=all(city.places))
