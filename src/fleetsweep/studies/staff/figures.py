"""What a staff report shows beside the statistics that every study has."""

from fleetsweep.core.figures import Column, Figure, Glossary, Table, ZoneMap, clock_column
from fleetsweep.scenarios.city import City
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
    where = "place" if all(city.places) else "zone"
    labels = {f"from_{where}": "From", f"to_{where}": "To", "count": "Vehicles a day", "km": "km"}
    return (
        _GLOSSARY,
        ZoneMap(
            title="The staff's busiest routes, and where requests find no vehicle",
            source="zones",
            shade=LOSSES_BY_ZONE,
            moves="decisions",
        ),
        loss_chart(clock_column(periods)),
        Table(
            title="The staff's busiest routes",
            source="decisions",
            caption="Means over the training days. Each day's orders follow what happens on it.",
            columns=tuple(Column(name, label) for name, label in labels.items()),
        ),
    )
