"""Spreads a day's runtime over its hours, for a log that has only its temperatures by the hour."""

from dataclasses import replace

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.readers.logs.log import Log
from hvactwin.readers.tabular.times import DAY_S

# A home's own gains are worth so many kelvins outside, and warming it by 1 K in an hour is worth so many.
_GAINS_K, _INERTIA_H = 4.0, 12.0
# The unit rests while the air is this far on the good side of its set point.
_RESTING_K = 0.6


def with_hourly_runtime(log: Log, outdoor_c: Floats) -> Log:
    """Each hour gets a share by the heat that a usual home would have needed in it, up to the whole hour."""
    day, indoor_c, columns = np.arange(len(log)) * int(log.step_s) // DAY_S, log["indoor_c"], dict(log.columns)
    for mode, sign in (("cool", -1), ("heat", 1)):
        if not log.has(f"{mode}_daily"):
            continue
        need_k = sign * (indoor_c - outdoor_c - _GAINS_K + _INERTIA_H * np.gradient(indoor_c))
        resting = sign * (indoor_c - log[f"{mode}_setpoint_c"]) > _RESTING_K
        weight = np.maximum(np.nan_to_num(need_k) * ~resting, 0) + 1e-3
        share, hours = np.zeros(len(log)), log[f"{mode}_daily"] * np.bincount(day)[day]
        for _ in range(24):
            open_weight = weight * (share < 1)
            left_h = hours - np.bincount(day, share)[day]
            share = np.minimum(share + left_h * open_weight / np.maximum(np.bincount(day, open_weight)[day], 1e-9), 1)
        columns[mode] = share
    return replace(log, columns=columns)
