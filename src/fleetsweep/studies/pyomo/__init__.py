"""Two-stage programs written in Pyomo."""
