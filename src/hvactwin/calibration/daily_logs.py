"""Spreads each day's runtime over its hours, for a log with hourly temperatures but only daily runtimes."""

from dataclasses import replace

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.readers.logs.log import Log
from hvactwin.readers.tabular.times import DAY_S

# A typical home's heat gains over its UA, and its heat capacity over its UA.
_GAINS_K, _INERTIA_H = 4.0, 12.0
# The unit is taken to be off while the air is this far below a cooling set point, or above a heating one.
_RESTING_K = 0.6


def with_hourly_runtime(log: Log, outdoor_c: Floats) -> Log:
    """Share each day's runtime among its hours in proportion to a typical home's load, up to a full hour each."""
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
