"""The functions that `fleetsweep` exports: they mirror the commands."""
