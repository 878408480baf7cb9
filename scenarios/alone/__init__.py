"""Simulators that start from JSON parameters and files, and exchange single numbers."""
