"""Reads vehicle feeds, which tell where vehicles stand, and logs of app openings."""
