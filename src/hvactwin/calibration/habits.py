"""Estimates a home's usual set point and its weekly schedule from its log."""

from itertools import groupby

import numpy as np

from hvactwin.calibration.seasons import Season
from hvactwin.core.arrays import Bools, Floats
from hvactwin.readers.tabular.times import DAY_S

# Where set points are inferred from temperatures, a smaller change is taken for noise.
_LEAST_CHANGE_K = 0.5
_FEWEST_DAYS = 2
# 1 January 1970 was a Thursday.
_FIRST_WEEKDAY = 3


def logs_setpoints(season: Season) -> bool:
    return bool(np.count_nonzero(season.usable & ~np.isnan(season.setpoint_c)) > season.usable.sum() / 2)


def usual_setpoints(season: Season) -> tuple[float, str]:
    """The usual set point in °C, and the schedule of offsets from it, as ``fleet.csv`` writes a schedule.

    It uses medians by time of day, for working days and for weekends, which holidays and holds are too rare to move.
    Without logged set points, it uses the hourly indoor temperatures while the unit keeps up with its load.
    """
    logged = logs_setpoints(season)
    slot_minutes = 15 if logged and not season.is_coarse else 60
    values_c = season.setpoint_c if logged else np.where(_keeps_up(season), season.indoor_c, np.nan)
    known = season.usable & ~season.off & ~np.isnan(values_c)
    if not known.any():
        return round(float(np.nanmedian(season.indoor_c)), 1), ""
    day, slot = np.divmod((season.clock_s // (60 * slot_minutes)).astype(int), DAY_S // (60 * slot_minutes))
    weekend, usual_c = (day + _FIRST_WEEKDAY) % 7 >= 5, _median(values_c[known], logged)
    profiles = []
    for chosen in (known & ~weekend, known & weekend):
        profile_c = np.full(1440 // slot_minutes, usual_c)
        for one in np.unique(slot[chosen]):
            here = chosen & (slot == one)
            if len(np.unique(day[here])) >= _FEWEST_DAYS:
                profile_c[one] = _median(values_c[here], logged)
        profiles.append(profile_c)
    if logged:
        levels_c, slots = np.unique(np.r_[np.repeat(profiles[0], 5), np.repeat(profiles[1], 2)], return_counts=True)
        usual_c = float(levels_c[slots.argmax()])
    working, resting = (_windows(profile_c - usual_c, slot_minutes, logged) for profile_c in profiles)
    if working == resting:
        return usual_c, "; ".join(working)
    return usual_c, "; ".join([f"mon-fri {text}" for text in working] + [f"sat,sun {text}" for text in resting])


def _keeps_up(season: Season) -> Bools:
    hour = season.steps_in(1)
    runtime = np.convolve(season.runtime, np.ones(hour) / hour, "same")
    return (runtime > 0.05) & (runtime < 0.9)


def _median(values_c: Floats, logged: bool) -> float:
    """The rounded median. For ``logged`` set points it is one of the values, never the mean of two."""
    return round(float(np.quantile(values_c, 0.5, method="lower" if logged else "linear")), 2 if logged else 1)


def _windows(offsets_k: Floats, slot_minutes: int, logged: bool) -> list[str]:
    if not logged:
        offsets_k = np.rint(offsets_k / _LEAST_CHANGE_K) * _LEAST_CHANGE_K * (np.abs(offsets_k) >= _LEAST_CHANGE_K)
    windows, start = [], 0
    for offset_k, slots in groupby(np.clip(offsets_k, -15, 15).round(2).tolist()):
        end = start + slot_minutes * len(list(slots))
        if offset_k:
            windows.append(f"{start // 60:02}:{start % 60:02}-{end // 60:02}:{end % 60:02} {offset_k:+g}")
        start = end
    return windows
