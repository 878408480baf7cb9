"""The hours that a unit runs in a day: as logged, as the model predicts them, and as a regression does."""

import numpy as np
import pandas as pd

from hvactwin.calibration.model import LEAD_H, Drivers, named, stepped
from hvactwin.calibration.seasons import Season
from hvactwin.core.arrays import Bools, Floats, Ints
from hvactwin.core.compiling import cached_njit
from hvactwin.readers.tabular.times import DAY_S, HOUR_S

_USUAL_DAYS = 7


def day_steps(season: Season, origins: Ints) -> Ints:
    """The steps of the day that follows each origin. The season's last step stands for those beyond it."""
    return np.asarray(np.minimum(origins[:, None] + np.arange(season.steps_in(LEAD_H)), len(season.usable) - 1))


def begins_whole_day(season: Season, origins: Ints) -> Bools:
    inside = origins + season.steps_in(LEAD_H) <= len(season.usable)
    return np.asarray(inside & season.usable[day_steps(season, origins)].all(axis=1))


def logged_h(season: Season, origins: Ints) -> Floats:
    return np.asarray(season.runtime[day_steps(season, origins)].sum(axis=1) * season.step_h)


def regressed_h(season: Season, seen: Ints, origins: Ints) -> Floats:
    """Daily runtime in hours, by linear regression on mean outdoor less indoor temperature over the ``seen`` days."""
    seen_k, asked_k = (
        np.nanmean((season.outdoor_c - season.indoor_c)[day_steps(season, days)], axis=1) for days in (seen, origins)
    )
    line = np.linalg.lstsq(np.c_[seen_k, np.ones(len(seen))], logged_h(season, seen))[0]
    return np.asarray(np.maximum(np.polyval(line, asked_k), 0))


def held_c(season: Season, seen: slice = slice(None)) -> Floats:
    """Two estimates of the temperature that the thermostat holds at the end of each step; NaN while it is off.

    Where a set point is logged, both are that set point plus the air's median offset from it. Elsewhere they are the
    measured temperature, and its mean for that time of day over the last week or so. An unusual temperature may come
    from a new set point, or from sun, cooking or a window, so the fit blends the two by ``usual_share``.
    """
    cycling = (season.runtime > 0) & (season.runtime < 1)
    # Thermostats keep the air a little to one side of their set point.
    aside_k = (season.indoor_c - season.setpoint_c)[seen][cycling[seen]]
    aside_k = aside_k[~np.isnan(aside_k)]
    target_c = season.setpoint_c + (np.median(aside_k) if len(aside_k) else 0)
    reached_c = pd.Series(np.r_[season.indoor_c[1:], np.nan])
    by_time_of_day = reached_c.groupby(season.clock_s % DAY_S // (season.step_h * HOUR_S))
    usual_c = by_time_of_day.ewm(span=_USUAL_DAYS).mean().droplevel(0)
    shown_c = np.array([reached_c, usual_c.sort_index()])
    return np.where(season.off, np.nan, np.where(np.isnan(target_c), shown_c, target_c))


def predicted_h(drivers: Drivers, points: Floats, states: Floats, origins: Ints, held: Floats) -> Floats:
    """The hours of runtime that hold ``held_c`` for a day from each origin, within capacity: trials by origins."""
    season, hours = drivers.season, np.zeros(states.shape[:2])
    transition, k_per_kw, air_kw, both_kw = drivers.system(points)
    idle_kw, day = air_kw - season.runtime * drivers.capacity, season.steps_in(LEAD_H)
    target_c = held[0] + np.outer(named(points)["usual_share"], held[1] - held[0])
    _hold(transition, k_per_kw, idle_kw, both_kw, drivers.capacity, target_c, states, origins, day, hours)
    return hours * season.step_h


@cached_njit(error_model="numpy", fastmath={"contract"})
def _hold(
    transitions: Floats,
    ks_per_kw: Floats,
    idle_kw: Floats,
    both_kw: Floats,
    capacity: Floats,
    target_c: Floats,
    states: Floats,
    origins: Ints,
    day: int,
    steps_run: Floats,
) -> None:
    for trial in range(len(transitions)):
        a, k_per_kw = transitions[trial], ks_per_kw[trial]
        for origin in range(len(origins)):
            air, mass, quick, slow = states[trial, origin]
            for step in range(origins[origin], origins[origin] + day):
                state = air, mass, quick, slow
                air, mass, quick, slow = stepped(state, a, k_per_kw, idle_kw[trial, step], both_kw[trial, step])
                share = (target_c[trial, step] - air) / (k_per_kw[0] * capacity[step])
                if share > 0:
                    heat_kw = min(share, 1) * capacity[step]
                    air, mass = air + k_per_kw[0] * heat_kw, mass + k_per_kw[1] * heat_kw
                    steps_run[trial, origin] += min(share, 1)
