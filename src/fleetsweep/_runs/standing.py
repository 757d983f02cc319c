"""Re-exports from `fleetsweep._results`."""

from fleetsweep._results.plans import DECISIONS, plan_records
from fleetsweep._results.status import status_record

__all__ = ["DECISIONS", "plan_records", "status_record"]
