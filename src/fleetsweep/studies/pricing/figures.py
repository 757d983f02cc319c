"""What a pricing report shows beside the statistics that every study has."""

from fleetsweep.core.figures import (
    Bars,
    Column,
    Figure,
    Glossary,
    Heatmap,
    Table,
    ZoneMap,
    clock_column,
)
from fleetsweep.studies.pricing.city import PricingCity
from fleetsweep.studies.pricing.policies import MEANINGS
from fleetsweep.studies.pricing.tables import MOST_ZONES_DRAWN
from fleetsweep.studies.service import loss_chart

_PRICE = Column("fare_per_minute", "Price per minute")


def report_figures(city: PricingCity) -> tuple[Figure, ...]:
    clock = clock_column(city.market.shape[0])
    names = {zone: city.label(number) for number, zone in enumerate(city.zones)}
    zone = Column("zone", "Zone", names)
    is_cut = len(city.zones) > MOST_ZONES_DRAWN
    price_map = ZoneMap(
        title="The mean price in each zone",
        source="zones",
        caption="Each period counts by its requests at the base price.",
        shade=Column("mean_fare_per_minute", "Mean price per minute"),
    )
    return (
        Glossary(meanings=MEANINGS),
        Heatmap(
            title="The price table",
            source="busiest_zones" if is_cut else "decisions",
            caption="The price of a trip that starts in this zone and period. "
            + (f"Only the {MOST_ZONES_DRAWN} busiest zones." if is_cut else "Busiest zones first."),
            x=clock,
            y=zone,
            value=_PRICE,
        ),
        *([price_map] if city.lat is not None else []),
        Bars(
            title="How often each price is set",
            source="price_shares",
            category=_PRICE,
            value=Column("share", "Share of the table"),
            series="policy",
        ),
        loss_chart(clock),
        Table(title="The prices", source="decisions", columns=(zone, clock, _PRICE)),
    )
