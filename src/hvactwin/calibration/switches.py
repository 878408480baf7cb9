"""Finds a compressor's starts and stops in a log, for the Kalman filter to use as temperature readings.

A thermostat switches on its own sensor, which is far finer than the log. Each switch is therefore a precise reading.
A fit that ignores this credits the unit with foresight, and overestimates the home's heat capacity.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from hvactwin.calibration.seasons import Season
from hvactwin.core.arrays import Floats
from hvactwin.core.equipment import LOW_STAGE_SHARE

_FEWEST_SWITCHES = 20
# A switch this far from the usual point had another cause: a new set point, or a minimum on or off time.
_STRAY_K = 0.35
_NEIGHBOURS = 9


class StartsAndStops(NamedTuple):
    """The compressor's switches, as arrays over a season's steps."""

    kind: Floats  # 1 for a start, -1 for a stop, 0 for neither or for one that tells nothing
    within: Floats  # how far through the step
    level_c: Floats  # the middle of the dead band


def switches_of(season: Season) -> StartsAndStops:
    running, zeros = np.where(season.usable, season.running, np.nan), np.zeros(len(season.running))
    before, after = np.r_[np.nan, running[:-1]], np.r_[running[1:], np.nan]
    starts = (before == 0) & (running > 0) & (after > 0)
    stops = ((before > 0.99) | np.r_[False, starts[:-1]]) & (running < 0.99) & (after == 0)
    # The second stage ends within a step at a time that its runtime does not tell.
    stops &= ~(season.two_stage & (np.r_[0, season.runtime[:-1]] > LOW_STAGE_SHARE + 0.01))
    within = np.where(starts, 1 - running, running)
    # The nearer reading, which is off by the little that the air moves in between.
    reading_c = np.where(within < 0.5, season.indoor_c, np.r_[season.indoor_c[1:], np.nan])
    kind = (starts * 1.0 - stops) * ~np.isnan(reading_c)
    steps = np.flatnonzero(kind)
    if season.is_coarse or min((kind > 0).sum(), (kind < 0).sum()) < _FEWEST_SWITCHES:
        return StartsAndStops(zeros, zeros, zeros)

    side = -season.sign * kind[steps]
    pairs = np.flatnonzero(side[1:] != side[:-1])
    half_k = float(np.median((np.diff(reading_c[steps]) * side[1:])[pairs]) / 2) if len(pairs) else 0.0
    middle_c, setpoint_c = reading_c[steps] - side * half_k, season.setpoint_c[steps]
    if np.isnan(setpoint_c).mean() < 0.5:
        level_c = setpoint_c + np.nanmedian(middle_c - setpoint_c)
        level_c[setpoint_c != season.setpoint_c[steps - 1]] = np.nan
    else:
        level_c = _held_levels(middle_c)
    fitting = np.abs(middle_c - level_c) < _STRAY_K
    kind[steps[~fitting]], levels_c = 0, zeros.copy()
    levels_c[steps[fitting]] = level_c[fitting]
    return StartsAndStops(kind, np.nan_to_num(within), levels_c)


def _held_levels(middle_c: Floats) -> Floats:
    """Estimate unlogged set points: the mean of ``middle_c`` over each run of switches between two clear changes."""
    smooth_c = median_filter(middle_c, _NEIGHBOURS, mode="nearest")
    spell = np.cumsum(np.r_[0, np.abs(np.diff(smooth_c)) > _STRAY_K])
    near = np.abs(middle_c - smooth_c) < _STRAY_K
    counts = np.bincount(spell, near)
    return np.asarray((np.bincount(spell, middle_c * near) / np.where(counts >= _NEIGHBOURS, counts, np.nan))[spell])
