"""Wind, load and prices, put on the simulation's steps."""
