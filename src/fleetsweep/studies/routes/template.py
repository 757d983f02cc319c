"""The study file that `init` writes."""

from fleetsweep.inputs.fleet import has_lasting_ids
from fleetsweep.scenarios.settings import LATEST
from fleetsweep.scenarios.survey import Survey
from fleetsweep.studies import template_tables as tables
from fleetsweep.studies.routes.settings import CrewSettings, RoutedVehicle, StationDemandSettings
from fleetsweep.studies.template_prices import priced_vehicle_tables
from fleetsweep.studies.template_tables import ASSUMPTION, SCALE, comment, setting

_ZONES_PER_VAN = 150
_CREW = {
    "capacity": "vehicles that one van holds",
    "shift_minutes": "from the depot and back to it",
    "minutes_per_stop": "to park and set off again",
    "minutes_per_vehicle": "to load one, and the same to unload it",
    "speed_kmh": "on the road",
    "detour": "road distance over straight distance",
    "cost_per_hour": "for one van and its crew",
    "depot_vehicles": "spares that vans may take out",
}


def study_file(survey: Survey) -> str:
    usual, crew = StationDemandSettings(), CrewSettings()
    demand = (
        setting("period_minutes", usual.period_minutes, "rates are fitted for each period"),
        SCALE,
        setting("weekday", "next", "the day to plan for: next | any | monday | tuesday | ..."),
    )
    start = LATEST if has_lasting_ids(survey.log.trips["vehicle"].to_numpy()) else ""
    vans = 1 + (survey.stations or survey.zones) // _ZONES_PER_VAN
    lines = [
        *tables.city_tables(
            survey, "routes", "Van routes", *demand, zones=_station_table(survey), start=start
        ),
        *priced_vehicle_tables(survey, RoutedVehicle),
        "[routes]",
        setting("full_dock_cost", 1.0, f"{ASSUMPTION} for each rider who finds no free dock"),
        setting("lost_request_cost", 0.0, "for each rider who finds no vehicle, beyond the fare"),
        setting("days_ahead", 1, "days that tonight's stock is judged on"),
        "",
        "[crew]",
        setting("vans", vans, f"{ASSUMPTION} the most that may go out"),
        *(setting(key, getattr(crew, key), f"{ASSUMPTION} {say}") for key, say in _CREW.items()),
        *comment(f"{ASSUMPTION} vans start at the most central zone, unless you give the depot."),
        "# depot = [latitude, longitude]",
        setting("# travel_minutes", "drive.csv", "from, to, minutes; or OSRM's table"),
        "",
        "[risk]",
        setting("weight", 0.0, "above 0, give up mean profit for better bad days"),
    ]
    counts = list(range(max(vans - 2, 1), vans + 3))
    return tables.file_text(lines, sweep=f'"crew.vans" = {counts}')


def _station_table(survey: Survey) -> list[str]:
    """Return `[zones]` for a system with stations, and nothing for a free-floating one."""
    if not survey.stations:
        return []
    docks = setting("# capacity", "stations.csv", f"{ASSUMPTION} no docks. Give a list with them")
    if survey.dock_list:
        docks = setting("capacity", survey.dock_list, "the docks of each station")
    return ["[zones]", setting("method", "stations", f"{survey.stations:,} stations"), docks, ""]
