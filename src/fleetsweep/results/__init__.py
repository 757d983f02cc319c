"""Reading a store: statistics, paired gains, plans and status."""
