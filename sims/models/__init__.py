"""The simulated homes and the grid's settlement, as plain classes that know no mosaik."""
