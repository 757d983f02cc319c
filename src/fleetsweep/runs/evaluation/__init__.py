"""The evaluation stage of a run, which applies a decision to blocks of test scenarios."""

# Ray's workers import this package as they start, so that their first block does not wait for it.
from fleetsweep.runs.evaluation import worker

__all__ = ["worker"]
