"""The command line. It parses, calls the API and prints."""

import atexit
import gc
import sys
from importlib import import_module

# Each of these registers its commands on `app`, in the order that `--help` lists them.
_COMMAND_MODULES = (
    "trips",
    "running",
    "reading",
    "reporting",
    "analysis",
    "live",
    "backtesting",
    "tuning",
    "forecasting",
    "exporting",
    "jobs",
)
_OBJECTS_PER_COLLECTION = 50_000


def main() -> None:
    from fleetsweep._cli.app import app, exit_statuses

    for name in _COMMAND_MODULES:
        import_module(f"fleetsweep._cli.{name}")
    with exit_statuses():
        app(args=sys.argv[1:], prog_name="fleetsweep")


def script() -> None:
    """`main` for a process that does nothing else.

    Importing creates many lasting objects. The collector would search them again and again,
    and once more at exit, which together takes over a second.
    """
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(_collect_and_freeze)
    main()


def _collect_and_freeze() -> None:
    # Numba's compiler leaves cycles that hold its callers' frames, and so their solvers. Frozen,
    # those would never be freed, and extension modules would report them as leaks.
    gc.collect()
    gc.freeze()
