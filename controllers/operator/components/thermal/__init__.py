"""Thermal units, the only assets that are committed. ``units.py`` is the component."""
