"""How a change in a fleet's mean set point reaches its homes. The fit to a log and every event use the same rules."""

import numpy as np

from hvactwin.core.arrays import Floats, Ints

SHARE_LEVELS = 6


def offset_shares(row: Ints, count: Floats, spread: float) -> Floats:
    """Rows take in turn even steps from about ``1 - spread`` to ``1 + spread`` of the change. The fleet's mean is 1."""
    shares = 1 + spread * ((2 * (row % SHARE_LEVELS) + 1) / SHARE_LEVELS - 1)
    return np.asarray(shares / np.average(shares, weights=count))


def in_force_c(logged_c: Floats, lag: float) -> Floats:
    """Hourly set points, from a log whose thermostats report a change late.

    An hour that lies part of the way along a step is moved on by ``lag`` times the smaller of the two moves beside it.
    """
    moves_k = np.diff(logged_c, prepend=logged_c[0], append=logged_c[-1])
    return np.asarray(logged_c + lag * np.median([moves_k[:-1], moves_k[1:], 0 * logged_c], axis=0))
