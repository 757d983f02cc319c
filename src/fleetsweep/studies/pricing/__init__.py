"""A price per minute for each origin zone and period (Soppert 2022, papers 1 and 3)."""
