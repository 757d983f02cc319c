"""Trip files, zones, demand models and sampling."""
