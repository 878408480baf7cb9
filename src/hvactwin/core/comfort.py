"""Comfort indicators, kept up step by step so that they never depend on what is recorded."""

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.fleet import Fleet

# A building counts as worse off when it is this much further outside its band than under its thermostat.
EXCESS_K = 0.1
# Less than this outside the band is rounding, not a violation.
TOLERANCE_K = 1e-6


class ComfortMeter:
    """Sums the kelvin-hours outside the band (BOPTEST's ``tdis_tot``). Use either ``read`` or ``read_minutes``."""

    def __init__(self, fleet: Fleet, step_h: float, air_c: Floats) -> None:
        self._setpoint_c, self._band_k, self._step_h = fleet.setpoint_c, fleet.band_k, step_h
        self._offset_k = air_c - fleet.setpoint_c
        self.excursion_k = np.maximum(np.abs(self._offset_k) - fleet.band_k, 0)
        # A home with a schedule may have another band now, so its worst excursion starts at 0.
        self.worst_k = self.excursion_k * (fleet.schedule == "")
        self.discomfort_kh = np.zeros(air_c.shape)

    def read(self, air_c: Floats) -> Floats:
        """Add a step, over which the air moved linearly to ``air_c``. Returns the K outside the band, as one row."""
        offset_k = air_c - self._setpoint_c
        excursion_k = np.maximum(np.abs(offset_k) - self._band_k, 0)
        outside = np.flatnonzero(excursion_k + self.excursion_k > 0)
        band_k = self._band_k[outside % len(self._band_k)]
        before_k, now_k = self._offset_k.take(outside), offset_k.take(outside)
        mean_k = _positive_mean(before_k - band_k, now_k - band_k) + _positive_mean(-before_k - band_k, -now_k - band_k)
        self.discomfort_kh.reshape(-1)[outside] += mean_k * self._step_h
        self._offset_k, self.excursion_k = offset_k, excursion_k
        np.maximum(self.worst_k, excursion_k, out=self.worst_k)
        return excursion_k[None]

    def read_minutes(self, air_c: Floats, setpoint_c: Floats, band_k: Floats) -> Floats:
        """Add a step from the air of each minute, as cycles peak within steps. Returns the K outside the band."""
        excursions_k: Floats = air_c - setpoint_c
        np.abs(excursions_k, out=excursions_k)
        excursions_k -= band_k
        np.maximum(excursions_k, 0, out=excursions_k)
        self.discomfort_kh += excursions_k.sum(axis=0) / 60
        self.excursion_k = excursions_k[-1]
        np.maximum(self.worst_k, excursions_k.max(axis=0), out=self.worst_k)
        return excursions_k


def _positive_mean(start: Floats, end: Floats) -> Floats:
    """The mean of the positive part of a straight line."""
    above = np.maximum(start, 0) + np.maximum(end, 0)
    return np.asarray(above**2 / np.maximum(2 * (np.abs(start) + np.abs(end)), 1e-300))
