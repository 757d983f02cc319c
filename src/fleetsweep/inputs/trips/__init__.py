"""Reads operators' trip logs into one clean table."""
