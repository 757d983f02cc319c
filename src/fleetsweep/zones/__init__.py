"""Dividing a city into zones: H3 cells, groups of them, and where vehicles stand in them."""
