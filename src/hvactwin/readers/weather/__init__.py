"""Weather files, and histories of temperature forecasts."""
