"""Learned forecasts of counts by zone and period."""
