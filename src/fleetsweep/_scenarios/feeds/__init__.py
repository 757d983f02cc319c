"""Vehicle feeds: where vehicles stand, and what changes between snapshots."""
