"""Relocation plans for shared vehicles under uncertain demand.

The public API is this module's `__all__` and that of `fleetsweep.studies`. All else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from fleetsweep._core.errors import FleetsweepError, InputError

if TYPE_CHECKING:
    from fleetsweep._api.analysis import certify
    from fleetsweep._api.backtesting import backtest
    from fleetsweep._api.exporting import export
    from fleetsweep._api.forecasting import forecast
    from fleetsweep._api.jobs import cancel, logs
    from fleetsweep._api.live import moves
    from fleetsweep._api.matching import constant_coverage, degressive_coverage, infinite_coverage
    from fleetsweep._api.quoting import quote
    from fleetsweep._api.reading import aggregate, plan, status
    from fleetsweep._api.reporting import report
    from fleetsweep._api.running import demo, run
    from fleetsweep._api.submitting import submit
    from fleetsweep._api.trips import flows, init, inspect
    from fleetsweep._api.tuning import tune

__all__ = [
    "FleetsweepError",
    "InputError",
    "aggregate",
    "backtest",
    "cancel",
    "certify",
    "constant_coverage",
    "degressive_coverage",
    "demo",
    "export",
    "flows",
    "forecast",
    "infinite_coverage",
    "init",
    "inspect",
    "logs",
    "moves",
    "plan",
    "quote",
    "report",
    "run",
    "status",
    "submit",
    "tune",
]

# Imported on first use, so that `--help` and Ray's workers start without pandas and xarray.
_MODULES = {
    "fleetsweep._api.analysis": ["certify"],
    "fleetsweep._api.backtesting": ["backtest"],
    "fleetsweep._api.exporting": ["export"],
    "fleetsweep._api.forecasting": ["forecast"],
    "fleetsweep._api.jobs": ["cancel", "logs"],
    "fleetsweep._api.live": ["moves"],
    "fleetsweep._api.matching": ["constant_coverage", "degressive_coverage", "infinite_coverage"],
    "fleetsweep._api.quoting": ["quote"],
    "fleetsweep._api.reading": ["aggregate", "plan", "status"],
    "fleetsweep._api.reporting": ["report"],
    "fleetsweep._api.running": ["demo", "run"],
    "fleetsweep._api.submitting": ["submit"],
    "fleetsweep._api.trips": ["flows", "init", "inspect"],
    "fleetsweep._api.tuning": ["tune"],
}


def __getattr__(name: str) -> object:
    if name == "__version__":
        return import_module("importlib.metadata").version("fleetsweep")
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'fleetsweep' has no attribute '{name}'")


def __dir__() -> list[str]:
    return list(__all__)
