"""Turns a study file into cases, and drives them through the workers into a store."""
