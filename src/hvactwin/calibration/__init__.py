"""Calibration: fits the thermal model, equipment and schedule of each home to its log, and scores the fit."""
