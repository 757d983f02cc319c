"""Relocation plans for shared vehicles under uncertain demand.

The names in `__all__` are the public API. Modules that start with an underscore are private.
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
_HOMES = {
    "aggregate": "reading",
    "backtest": "backtesting",
    "cancel": "jobs",
    "certify": "analysis",
    "constant_coverage": "matching",
    "degressive_coverage": "matching",
    "demo": "running",
    "export": "exporting",
    "flows": "trips",
    "forecast": "forecasting",
    "infinite_coverage": "matching",
    "init": "trips",
    "inspect": "trips",
    "logs": "jobs",
    "moves": "live",
    "plan": "reading",
    "quote": "quoting",
    "report": "reporting",
    "run": "running",
    "status": "reading",
    "submit": "submitting",
    "tune": "tuning",
}


def __getattr__(name: str) -> object:
    if name == "__version__":
        return import_module("importlib.metadata").version("fleetsweep")
    if name not in _HOMES:
        raise AttributeError(f"module 'fleetsweep' has no attribute '{name}'")
    return getattr(import_module(f"fleetsweep._api.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
