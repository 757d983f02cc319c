"""Discounts for customers who change their trip so that a vehicle is where it is needed."""
