"""The study file that `init` writes."""

from fleetsweep.core.errors import InputError
from fleetsweep.inputs.feeds.snapshots import Snapshots
from fleetsweep.inputs.fleet import has_lasting_ids
from fleetsweep.inputs.remarks import Remarks, counted, some
from fleetsweep.inputs.trips.settings import TripSettings
from fleetsweep.scenarios.survey import survey, usual_cells
from fleetsweep.studies import template_tables as tables
from fleetsweep.studies.competition.market.history import own_first
from fleetsweep.studies.competition.market.snapshot_history import as_parked_trips, operators_in
from fleetsweep.studies.competition.market.sources import MarketSource
from fleetsweep.studies.competition.market.trip_history import operators_of
from fleetsweep.studies.competition.settings import CompetingVehicle
from fleetsweep.studies.competition.setup import ASSUMED_MINUTES, PAPER_PRICES
from fleetsweep.studies.template_tables import ASSUMPTION, comment, setting

_COMFORTABLE_ZONES = 150
_PERIOD_MINUTES = (360, 180, 120, 60, 30, 15, 5)
"""The paper chooses the first."""
_SMALL_VEHICLE = CompetingVehicle(
    fare=1.0, fare_per_minute=0.2, running_cost_per_km=0.03, move_cost=0.3, move_cost_per_km=0.25
)
_PRICES = {
    "fare": "earned by each rental",
    "fare_per_minute": "earned per minute of a rental",
    "running_cost_per_km": "energy and wear, on rentals and moves",
    "move_cost": "staff, for each vehicle moved",
    "move_cost_per_km": "staff, per vehicle and km",
}


def study_file(source: MarketSource, trips: TripSettings, remarks: Remarks) -> str:
    """Return a study file for these trips or snapshots, with each assumption marked."""
    found = operators_in(source) if isinstance(source, Snapshots) else operators_of(source)
    own, *rivals = own_first(found, found[0] if trips.operator is None else trips.operator)
    chosen = f"against {some(rivals, 8)}"
    guessed = f"{ASSUMPTION} the largest fleet is yours, " * (trips.operator is None)
    if not rivals:
        remarks.warn(
            "The files have one operator, so the study file assumes a rival. For real answers, "
            "add the rivals' trips or snapshots."
        )
    heading, *trips_tables = _trips_tables(source, trips.model_copy(update={"operator": None}))
    lines = [
        *tables.opening("competition", f"Positioning against rivals, from {_extent(source)}"),
        heading,
        *[setting("operator", own, guessed + chosen)] * bool(rivals),
        *trips_tables,
        *_market_tables(source),
        *_vehicle_table(source),
        *_model_tables(isinstance(source, Snapshots), bool(rivals)),
    ]
    return tables.file_text(lines, sweep='"competition.rival_scale" = [1.0, 1.25, 1.5]')


def _extent(source: MarketSource) -> str:
    if isinstance(source, Snapshots):
        times = source.rows["time"]
        hours = counted(round((times.max() - times.min()) / 3600), "hour")
        snapshots = source.rows.groupby(["operator", "time"]).ngroups
        return f"{counted(snapshots, 'snapshot')} in {hours}"
    return tables.extent(source)


def _trips_tables(source: MarketSource, trips: TripSettings) -> list[str]:
    if not isinstance(source, Snapshots):
        return tables.trips_tables(survey(source, trips), with_days=False)
    given = trips.model_dump(exclude_defaults=True, exclude={"timezone", "columns"})
    return [
        "[trips]",
        *(setting(key, value) for key, value in given.items()),
        setting("timezone", source.timezone, "" if trips.timezone else "from the coordinates"),
        "",
    ]


def _market_tables(source: MarketSource) -> list[str]:
    points = as_parked_trips(source) if isinstance(source, Snapshots) else source.trips
    resolution, cells, _ = usual_cells(points, _COMFORTABLE_ZONES)
    start = "history | even | a file or URL of positions"
    return [
        "[zones]",
        setting("resolution", resolution, f"H3 cells: {len(cells):,} zones. Lower is coarser"),
        "",
        "[demand]",
        setting("period_minutes", _period_minutes(source), "vehicles are moved before each period"),
        setting("scale", 1.0, "multiplies the whole market's demand"),
        "",
        "[fleet]",
        setting("scale", 1.0, "multiplies your fleet"),
        setting("start", "history", start if _shows_fleet(source) else f"{ASSUMPTION} {start}"),
        "",
    ]


def _period_minutes(source: MarketSource) -> int:
    """Return the longest usual period that fits the time with snapshots of every operator."""
    if not isinstance(source, Snapshots):
        return _PERIOD_MINUTES[0]
    times = source.rows.groupby("operator")["time"]
    shared = (times.max().min() - times.min().max()) / 60
    if shared < _PERIOD_MINUTES[-1]:
        raise InputError(
            f"The snapshots do not cover every operator for {_PERIOD_MINUTES[-1]} minutes on end. "
            "Save each operator's feed every few minutes, for a day at least."
        )
    return next(minutes for minutes in _PERIOD_MINUTES if minutes <= shared)


def _shows_fleet(source: MarketSource) -> bool:
    """Return whether the files show the fleet's size and positions, or these must be estimated."""
    return isinstance(source, Snapshots) or has_lasting_ids(source.trips["vehicle"].to_numpy())


def _vehicle_table(source: MarketSource) -> list[str]:
    if isinstance(source, Snapshots):
        labels = source.rows["form_factor"]
    else:
        labels = source.trips["vehicle_type"]
    is_car = tables.is_car(str(labels.mode()[0]))
    prices = PAPER_PRICES if is_car else _SMALL_VEHICLE
    basis = "left out, as many as the files show"
    if not _shows_fleet(source):
        basis = f"{ASSUMPTION} left out, it is estimated from the trips alone"
    return [
        *comment("One table for your whole fleet. All prices are in one currency of your choice."),
        f"[vehicles.{'car' if is_car else 'vehicle'}]",
        setting("# count", 500, basis),
        *(
            setting(key, getattr(prices, key), f"{ASSUMPTION} {use}")
            for key, use in _PRICES.items()
        ),
        "",
    ]


def _model_tables(is_feed: bool, has_rivals: bool) -> list[str]:
    rival = f"{ASSUMPTION} the files have no rival. Its size over yours"
    minutes = f"{ASSUMPTION} snapshots do not show how long rentals last"
    return [
        "[competition]",
        *[setting("assumed_rival", 1.0, rival)] * (not has_rivals),
        *[setting("rental_minutes", ASSUMED_MINUTES, minutes)] * is_feed,
        setting("horizon", 2, "periods planned at once"),
        setting("information", "forecast", "forecast | perfect, in the simulated weeks"),
        setting("relocation", "staff", "staff | free"),
        setting("# max_moves", 100, "the most that the crew can move before one period"),
        setting("rival_scale", 1.0, "multiplies the rivals' fleets"),
        setting("feed_outage", 0.0, "the chance that the rivals' feed is down at a decision"),
        "",
        "[forecast]",
        setting("# model", "lasso", "`fleetsweep forecast` finds the best. Left out, an average"),
        "",
        "[scenarios]",
        setting("test", 200, "weeks drawn to judge the policies on"),
    ]
