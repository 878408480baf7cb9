"""The aggregator and the operator. The truth reaches them only as messages."""
