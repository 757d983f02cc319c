"""What a staff report shows beside the statistics that every study has."""

from fleetsweep.core.figures import Figure, Glossary, ZoneMap, clock_column
from fleetsweep.scenarios.city import City
from fleetsweep.studies.charts import route_table
from fleetsweep.studies.service import LOSSES_BY_ZONE, loss_chart

_GLOSSARY = Glossary(
    meanings={
        "none": "has no staff",
        "ranking": "sends staff by each zone's vehicles and share of demand",
        "local-mip": "optimises each period's orders on the ranking's scores",
        "marginal-value": "sends staff where one more vehicle adds the most trip time",
        "foresight": "is a ceiling that knows each day in advance and picks its customers",
    }
)


def report_figures(city: City, periods: int) -> tuple[Figure, ...]:
    labels = {"from": "From", "to": "To", "count": "Vehicles a day", "km": "km"}
    caption = "Means over the training days. Each day's orders follow what happens on it."
    return (
        _GLOSSARY,
        ZoneMap(
            title="The staff's busiest routes, and where requests find no vehicle",
            source="zones",
            shade=LOSSES_BY_ZONE,
            moves="decisions",
        ),
        loss_chart(clock_column(periods)),
        route_table("The staff's busiest routes", caption, labels, named=all(city.places)),
    )
