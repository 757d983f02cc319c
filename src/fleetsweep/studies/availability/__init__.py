"""Holding vehicles for reservations, after Soppert (2022, paper 4)."""
