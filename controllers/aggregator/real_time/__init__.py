"""The aggregator during the day: state estimation, comfort limits and power tracking."""
