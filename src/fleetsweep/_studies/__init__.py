"""One folder per decision problem."""
