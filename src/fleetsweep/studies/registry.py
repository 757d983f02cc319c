"""Finds a study by name, among our own and those that other packages add by entry point."""

from typing import TYPE_CHECKING, Any, cast

from fleetsweep.core.errors import InputError, suggestion

if TYPE_CHECKING:
    from fleetsweep.studies.interface import Study

ENTRY_POINT_GROUP = "fleetsweep.studies"

_BUILT_IN = {
    "relocation": "fleetsweep.studies.relocation.study:Relocation",
    "routes": "fleetsweep.studies.routes.study:Routes",
    "staff": "fleetsweep.studies.staff.study:Staff",
    "incentives": "fleetsweep.studies.incentives.study:Incentives",
    "competition": "fleetsweep.studies.competition.study:Competition",
    "pricing": "fleetsweep.studies.pricing.study:Pricing",
    "dynamic-pricing": "fleetsweep.studies.dynamic_pricing.study:DynamicPricing",
    "availability": "fleetsweep.studies.availability.study:Availability",
    "pyomo": "fleetsweep.studies.pyomo.study:Pyomo",
    "smps": "fleetsweep.studies.smps.study:Smps",
}


def built_in_studies() -> list[str]:
    return list(_BUILT_IN)


def worker_modules(name: object) -> list[str]:
    """What a worker will import for a run of this study, found without importing it."""
    built_in = [home.partition(":")[0] for known, home in _BUILT_IN.items() if known == name]
    return ["xarray", "fleetsweep.runs.evaluation", *built_in]


def find_study(name: str) -> "Study[Any]":
    # `--help` lists the studies, and must not wait for this.
    from importlib.metadata import EntryPoint, entry_points

    if name in _BUILT_IN:
        entry = EntryPoint(name, _BUILT_IN[name], ENTRY_POINT_GROUP)
    else:
        added = entry_points(group=ENTRY_POINT_GROUP)
        if name not in added.names:
            known = [*_BUILT_IN, *sorted(added.names)]
            raise InputError(f"There is no study '{name}'. {suggestion(name, known)}")
        entry = added[name]
    return cast("Study[Any]", entry.load()())
