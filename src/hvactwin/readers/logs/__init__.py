"""Thermostat and meter logs: their layouts, and the files of a folder as one log for each home."""
