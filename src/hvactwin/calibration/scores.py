"""How a fit does on the last days of a season, which it has not seen."""

from dataclasses import dataclass, replace

import numpy as np

from hvactwin.calibration.fit import measured_c, origins_of
from hvactwin.calibration.model import LEAD_H, Drivers
from hvactwin.calibration.seasons import Season
from hvactwin.core.arrays import Floats, Ints

HELD_OUT_SHARE = 0.3
_ORIGIN_EVERY_H = 3
# An error relative to less runtime than this means nothing.
_LEAST_DAILY_H = 0.1


@dataclass(frozen=True)
class Scores:
    """NaN where the held-out days give nothing to score."""

    rmse_k: float
    persistence_rmse_k: float
    runtime_cv_pct: float
    # For the report: hourly temperatures, each predicted from the start of its day; and hours run on each whole day.
    clock_s: Floats
    measured_c: Floats
    predicted_c: Floats
    day_s: Floats
    measured_h: Floats
    predicted_h: Floats


def first_held_out(season: Season) -> int:
    read = np.cumsum(~np.isnan(season.indoor_c))
    return int(np.searchsorted(read, (1 - HELD_OUT_SHARE) * read[-1]))


def _rms(errors: Floats) -> float:
    return float(np.sqrt(np.nanmean(errors**2))) if not np.isnan(errors).all() else np.nan


def score(season: Season, point: Floats, first: int) -> Scores:
    """Temperatures are predicted from the logged runtime and weather. Persistence repeats the last reading."""
    drivers, origins = Drivers(season), origins_of(season, _ORIGIN_EVERY_H, first)
    found, actual_c = drivers.filtered(point[None], origins), measured_c(season, origins)
    errors_k = found.predicted_c[0] - actual_c
    persistence_k = np.where(np.isnan(errors_k), np.nan, season.indoor_c[origins - 1, None] - actual_c)

    day, hour = season.steps_in(LEAD_H), season.steps_in(1)
    daily = (origins - first) % (8 * season.steps_in(_ORIGIN_EVERY_H)) == 0
    whole = daily & ~np.isnan(found.predicted_c[0]).any(axis=1)
    steps = origins[whole, None] + np.arange(day)
    measured_h = season.runtime[steps].sum(axis=1) * season.step_h
    predicted_h = _runtime(drivers, point, found.states[0, whole], steps, first).sum(axis=1) * season.step_h
    return Scores(
        _rms(errors_k),
        _rms(persistence_k),
        100 * _rms(predicted_h - measured_h) / measured_h.mean()
        if measured_h.sum() > _LEAST_DAILY_H * len(measured_h)
        else np.nan,
        (season.clock_s[origins[daily], None] + 3600 * season.step_h * np.arange(0, day, hour)).ravel(),
        actual_c[daily, ::hour].ravel(),
        found.predicted_c[0, daily, ::hour].ravel(),
        season.clock_s[origins[whole]],
        measured_h,
        predicted_h,
    )


def _runtime(drivers: Drivers, point: Floats, states: Floats, steps: Ints, first: int) -> Floats:
    """Days by steps: what holds the logged set points. Where none is logged, what follows the logged temperature."""
    season = drivers.season
    cycling = (season.runtime > 0) & (season.runtime < 1)
    # Thermostats keep the air a little to one side of their set point.
    aside_k = (season.indoor_c - season.setpoint_c)[:first][cycling[:first]]
    aside_k = aside_k[~np.isnan(aside_k)]
    target_c = season.setpoint_c + (np.median(aside_k) if len(aside_k) else 0)
    target_c = np.where(np.isnan(target_c), np.r_[season.indoor_c[1:], np.nan], target_c)
    transition, k_per_kw, air_kw, both_kw = (one[0] for one in drivers.system(point[None]))
    idle_kw, state, shares = air_kw - season.runtime * drivers.capacity, states.T, []
    for step in steps.T:
        state = transition @ state
        state[:2] += np.outer(k_per_kw, idle_kw[step]) + np.outer(transition[:2, 2], both_kw[step])
        share = np.nan_to_num((target_c[step] - state[0]) / (k_per_kw[0] * drivers.capacity[step]))
        shares.append(np.clip(share, 0, 1) * ~season.off[step])
        state[:2] += np.outer(k_per_kw, shares[-1] * drivers.capacity[step])
    return np.transpose(shares)


def runtime_effect(season: Season, point: Floats) -> float:
    """How many times larger the one-step errors are with the runtime of the day before. Near 1, it explains nothing."""
    swapped = replace(season, runtime=np.roll(season.runtime, season.steps_in(24)))
    steps, none = len(season.runtime), np.zeros(0, dtype=int)
    with_own, with_other = (Drivers(one).filtered(point[None], none).innovation[0, :steps] for one in (season, swapped))
    return _rms(with_other) / max(_rms(with_own), 1e-12)
