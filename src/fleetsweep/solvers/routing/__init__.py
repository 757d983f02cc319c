"""Pickup and delivery routes in which the stops, their order and their loads are all chosen.

This is the static repositioning problem of Raviv, Tzur and Forma (2013).
"""
