"""Operators on a population of points in the unit box."""
