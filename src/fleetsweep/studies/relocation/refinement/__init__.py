"""Improving an overnight plan against the simulator, in which customers are not picked."""
