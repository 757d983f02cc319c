"""Re-exports from `fleetsweep._results`."""

from fleetsweep._results.cases import StoredCase, select_cases, stored_cases

__all__ = ["StoredCase", "select_cases", "stored_cases"]
