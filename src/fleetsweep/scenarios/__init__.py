"""Demand models, their calibration to a trip log, and drawing and replaying days."""
