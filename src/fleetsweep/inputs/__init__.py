"""Reading operators' files: tables, trip logs, station lists and vehicle feeds."""
