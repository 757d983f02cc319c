"""Zones that are groups of H3 cells, after Szwed, Skrzyński and Wąs (2026, section 4)."""
