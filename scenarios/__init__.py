"""Scenario files, mosaik wiring, studies and sweeps."""
