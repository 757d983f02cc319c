"""Staff who drive vehicles to where they are wanted, and ride scooters in between."""
