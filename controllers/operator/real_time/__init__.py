"""The operator during the day."""
