"""Where to move vehicles before demand is known."""
