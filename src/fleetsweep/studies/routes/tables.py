"""A plan as tables: its stops, its vans, and each zone's stock."""

import numpy as np
import pandas as pd

from fleetsweep.core.geo import distance_km
from fleetsweep.scenarios.city import NO_LIMIT
from fleetsweep.solvers.routing.problem import departure_minutes
from fleetsweep.studies.places import text_column, zone_columns
from fleetsweep.studies.routes.building import Sites
from fleetsweep.studies.routes.problem import Night, VanPlan
from fleetsweep.zones.stations import STATION_REACH_KM


def stops_table(night: Night, sites: Sites, plan: VanPlan) -> pd.DataFrame:
    """Return a row for each stop and type. At a stop, unloading comes before loading."""
    problem, rows, minutes = night.routing(), [], []
    for van, route in enumerate(plan.routes, 1):
        legs = night.drive[route.stations[:-1], route.stations[1:]]
        arrivals, aboard = departure_minutes(problem, route)[:-1] + legs, 0
        for stop, (site, loads) in enumerate(zip(*route, strict=True)):
            for kind in np.argsort(loads, kind="stable"):
                if loads[kind]:
                    aboard += loads[kind]
                    rows.append((van, stop, site, kind, loads[kind], aboard))
                    minutes.append(arrivals[stop - 1])
    vans, stops, places, kinds, counts, totals = np.array(rows, np.int64).reshape(-1, 6).T
    return pd.DataFrame(
        {
            "van": vans,
            "stop": stops,
            **zone_columns(sites, places),
            "vehicle": text_column(sites.vehicles, kinds),
            "count": counts,
            "aboard": totals,
            "minute": np.round(minutes, 1),
        }
    )


def vans_table(night: Night, sites: Sites, plan: VanPlan) -> pd.DataFrame:
    """Return a row for each van that goes out, with its depot and the time of its return."""
    problem, routes = night.routing(), plan.routes
    minutes = np.array([departure_minutes(problem, route)[-1] for route in routes], float)
    return pd.DataFrame(
        {
            "van": np.arange(len(routes)) + 1,
            "stops": np.array([len(route.stations) - 2 for route in routes], np.int64),
            "moves": np.array([route.loads.clip(0).sum() for route in routes], np.int64),
            "minutes": minutes.round(1),
            "cost": (minutes * problem.minute_cost).round(2),
            "depot_lat": np.full(len(routes), sites.lat[-1]).round(6),
            "depot_lon": np.full(len(routes), sites.lon[-1]).round(6),
            "depot_place": text_column([_depot_place(sites)], np.zeros(len(routes), np.int64)),
        }
    )


def _depot_place(sites: Sites) -> str:
    """Return the name of the station at which the depot is, or ""."""
    km = distance_km(sites.lat[-1], sites.lon[-1], sites.lat[:-1], sites.lon[:-1])
    return sites.places[km.argmin()] if km.min() <= STATION_REACH_KM else ""


def zones_table(night: Night, sites: Sites, plan: VanPlan) -> pd.DataFrame:
    """Return each zone's stock before and after the vans. `docks` is NaN if unlimited."""
    docks = night.simulator.network.docks
    return pd.DataFrame(
        {
            **zone_columns(sites, np.arange(night.zones)),
            "before": night.stock[:-1].sum(axis=1),
            "after": plan.stock[:-1].sum(axis=1),
            "docks": np.where(docks < NO_LIMIT, docks, np.nan),
        }
    )
