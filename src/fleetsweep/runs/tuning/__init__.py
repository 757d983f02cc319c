"""`tune`: a search over a study's settings."""
