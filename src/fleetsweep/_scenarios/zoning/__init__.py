"""Zones: H3 cells, groups of them, and where vehicles stand in them."""
