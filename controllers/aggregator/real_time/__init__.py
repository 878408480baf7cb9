"""The aggregator during the day: state estimation, comfort limits, and tracking by power or by set point."""
