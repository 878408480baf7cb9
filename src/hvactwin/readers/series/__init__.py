"""Reads time series of wind, load and prices, and resamples them to the simulation's steps."""
