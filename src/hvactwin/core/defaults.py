"""Defaults that the command line and the Python functions share. A scenario's are in ``scenarios/schema.py``."""

SCENARIO = "houses"
ERROR_LAW = "gaussian"
SAMPLES = 1000
SETPOINT_SAMPLES = 100
MOST_OFFERED_ROWS = 10_000
