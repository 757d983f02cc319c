"""Optimisation algorithms and solver back ends. Nothing here knows about vehicles or trips."""
