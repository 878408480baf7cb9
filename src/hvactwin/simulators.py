"""The mosaik simulators that start alone; see docs/mosaik.md."""

from hvactwin.scenarios.alone.homes import HomeSimulator
from hvactwin.scenarios.alone.series import PowerPlayer, WeatherPlayer

__all__ = ["HomeSimulator", "PowerPlayer", "WeatherPlayer"]
