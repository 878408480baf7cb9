"""The simulated world, as mosaik simulators."""
