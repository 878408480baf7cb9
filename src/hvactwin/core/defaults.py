"""Defaults that the command line and the Python functions share. A scenario's are in ``scenarios/schema.py``."""

SCENARIO = "smart-thermostats"
# For controllers that are written against ``prepare`` or the Gymnasium environment.
IDEAL_SCENARIO = "houses"
ERROR_LAW = "gaussian"
# The least and the most samples of a validation. It stops between the two once its verdict is clear.
SAMPLES, SETPOINT_SAMPLES = (1000, 5000), (20, 400)
CONFIDENCE, CALL_MINUTES, TESTED_SAMPLES = 0.95, 60, 100
MOST_OFFERED_ROWS = 10_000
