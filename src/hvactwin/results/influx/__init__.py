"""A run as InfluxDB series."""
