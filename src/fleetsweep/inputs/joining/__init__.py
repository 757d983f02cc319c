"""Joins the stations that logs and feeds name to the entries of station lists."""
