"""Prices for each customer who opens the app (Soppert 2022, paper 2)."""
