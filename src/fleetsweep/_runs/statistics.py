"""Re-exports from `fleetsweep._results`."""

from fleetsweep._results.estimates import serial_estimate

__all__ = ["serial_estimate"]
