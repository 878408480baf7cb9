"""Out-of-sample scores of a fit, on the last days of a season, which are held out from it."""

from dataclasses import dataclass, replace

import numpy as np

from hvactwin.calibration.fit import measured_c, origins_of
from hvactwin.calibration.model import LEAD_H, Drivers
from hvactwin.calibration.runtime import begins_whole_day, held_c, logged_h, predicted_h, regressed_h
from hvactwin.calibration.seasons import Season
from hvactwin.core.arrays import Floats

HELD_OUT_SHARE = 0.3
_ORIGIN_EVERY_H = 3
# An error relative to less runtime than this means nothing.
_LEAST_DAILY_H = 0.1


@dataclass(frozen=True)
class Scores:
    """The RMSE of temperature and the CV(RMSE) of daily runtime, each with a benchmark's. NaN if there are no data."""

    rmse_k: float
    persistence_rmse_k: float
    runtime_cv_pct: float
    regression_cv_pct: float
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
    """Score the parameters ``point`` on the steps from ``first`` on.

    Temperatures are predicted from the logged runtime and weather. The persistence benchmark repeats the last reading.
    """
    drivers, origins = Drivers(season), origins_of(season, _ORIGIN_EVERY_H, first)
    found, actual_c = drivers.filtered(point[None], origins), measured_c(season, origins)
    errors_k = found.predicted_c[0] - actual_c
    persistence_k = np.where(np.isnan(errors_k), np.nan, season.indoor_c[origins - 1, None] - actual_c)

    day, hour = season.steps_in(LEAD_H), season.steps_in(1)
    daily = (origins - first) % (8 * season.steps_in(_ORIGIN_EVERY_H)) == 0
    whole = daily & begins_whole_day(season, origins)
    days, states = origins[whole], np.ascontiguousarray(found.states[:, whole])
    measured_h = logged_h(season, days)
    modelled_h = predicted_h(drivers, point[None], states, days, held_c(season, slice(first)))[0]
    seen = origins_of(season.part(slice(first - day + 1)), LEAD_H, first % day)
    return Scores(
        _rms(errors_k),
        _rms(persistence_k),
        _cv_pct(modelled_h, measured_h),
        _cv_pct(regressed_h(season, seen[begins_whole_day(season, seen)], days), measured_h),
        (season.clock_s[origins[daily], None] + 3600 * season.step_h * np.arange(0, day, hour)).ravel(),
        actual_c[daily, ::hour].ravel(),
        found.predicted_c[0, daily, ::hour].ravel(),
        season.clock_s[days],
        measured_h,
        modelled_h,
    )


def _cv_pct(estimated_h: Floats, measured_h: Floats) -> float:
    if not measured_h.sum() > _LEAST_DAILY_H * len(measured_h):
        return np.nan
    return 100 * _rms(estimated_h - measured_h) / float(measured_h.mean())


def runtime_effect(season: Season, point: Floats) -> float:
    """The factor by which one-step errors grow with the previous day's runtime. Near 1, runtime explains nothing."""
    swapped = replace(season, runtime=np.roll(season.runtime, season.steps_in(24)))
    steps, none = len(season.runtime), np.zeros(0, dtype=int)
    with_own, with_other = (Drivers(one).filtered(point[None], none).innovation[0, :steps] for one in (season, swapped))
    return _rms(with_other) / max(_rms(with_own), 1e-12)
