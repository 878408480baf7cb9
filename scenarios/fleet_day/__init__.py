"""One fleet on one day: built from a scenario, stepped, scored and carried over midnight, whoever calls on it."""
