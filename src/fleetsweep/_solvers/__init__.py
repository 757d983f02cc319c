"""Optimisation that knows nothing of vehicles."""
