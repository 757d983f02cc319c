"""Positioning one fleet with its rivals in view."""
