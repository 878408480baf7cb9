"""The changes of power that each building can follow, and the population of buildings."""
