"""Thermal units, which alone are committed. ``units.py`` is the component."""
