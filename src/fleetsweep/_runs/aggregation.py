"""Re-exports from `fleetsweep._results`."""

from fleetsweep._results.aggregation import aggregate_rows, case_rows

__all__ = ["aggregate_rows", "case_rows"]
