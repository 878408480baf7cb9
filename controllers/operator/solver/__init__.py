"""Solves the day-ahead commitment: by our own branch and cut, or as one MILP."""
