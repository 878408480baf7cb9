"""Turns buildings into one offer, and the operator's calls into commands."""
