"""A market that several operators share: its history, and weeks drawn from it."""
