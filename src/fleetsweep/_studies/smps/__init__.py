"""Two-stage programs in the SMPS format."""
