"""Optional dependencies."""

from importlib.util import find_spec

from fleetsweep._core.errors import InputError

_PACKAGES = {
    "forecast": {"sklearn": "scikit-learn", "statsmodels": "statsmodels"},
    "tune": {"optuna": "optuna"},
    "zoning": {"sklearn": "scikit-learn"},
}


def require_extra(extra: str, purpose: str) -> None:
    """Imports nothing, so that it can run before any work starts. `purpose` opens the message."""
    lacking = [name for module, name in _PACKAGES[extra].items() if find_spec(module) is None]
    if lacking:
        raise InputError(
            f"{purpose} needs the extra `{extra}`. "
            f"Install it with `pip install {' '.join(lacking)}`."
        )
