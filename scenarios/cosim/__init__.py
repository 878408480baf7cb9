"""The mosaik world, one day in it, and what crosses midnight."""
