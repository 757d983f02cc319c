"""Trip logs: from operators' files to one clean table."""
