"""Commits units the day before and dispatches them in real time."""
