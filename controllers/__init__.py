"""The aggregator and the operator. They know the simulated homes and grid only through messages."""
