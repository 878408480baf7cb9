"""Finds a season's most probable parameters, and how sure they are.

A thermostat answers every disturbance, so plain least squares on a simulation would blame the unit for them. The
filter's one-step likelihood does not. Real homes are no two nodes, though, and that likelihood alone would fit their
first minutes at the cost of their days. So the errors of 24-hour predictions count too, both of the
temperature and of the runtime, which is what a fleet sells.
"""

from typing import NamedTuple

import numpy as np

from hvactwin.calibration.model import LEAD_H, PRIOR_MEAN, PRIOR_SPREAD, Drivers
from hvactwin.calibration.runtime import begins_whole_day, held_c, logged_h, predicted_h
from hvactwin.calibration.seasons import Season
from hvactwin.core.arrays import Floats, Ints

# A day's predictions weigh as much as so many readings. Long steps have less of their own to tell.
_READINGS_A_DAY, _COARSE_READINGS_A_DAY = 2.0, 30.0
# Its runtime weighs this share of them. More fits runtime better still, at a cost in temperature.
_RUNTIME_WEIGHT = 0.5
_SIZE_WEIGHT = 5.0
# On simulated homes, whose truth is known, a log's errors are this many times what its likelihood admits.
_UNDERSTATED = 2.0
_ORIGIN_EVERY_H = 6
_MOST_ITERATIONS, _SETTLED, _STEP = 40, 0.02, 1e-3


class Fit(NamedTuple):
    point: Floats
    covariance: Floats
    converged: bool


def origins_of(season: Season, every_h: float, first: int = 0) -> Ints:
    """Steps that follow an hour of readings."""
    hour, origins = season.steps_in(1), np.arange(first, len(season.usable), season.steps_in(every_h))
    read = np.cumsum(np.r_[0, ~np.isnan(season.indoor_c)])
    origins = origins[origins >= hour]
    return np.asarray(
        origins[(read[origins] - read[origins - hour] > hour / 2) & ~np.isnan(season.indoor_c[origins - 1])]
    )


def measured_c(season: Season, origins: Ints, every: int = 1) -> Floats:
    """What ``Filtered.predicted_c`` predicts."""
    steps = origins[:, None] + np.arange(every - 1, season.steps_in(LEAD_H) // every * every, every)
    return np.asarray(np.r_[season.indoor_c, np.nan][np.minimum(steps, len(season.indoor_c))])


class _Objective:
    """Minus the log-posterior, with the size of each kind of error taken from the errors themselves."""

    def __init__(self, season: Season) -> None:
        self._drivers, self._every = Drivers(season), season.steps_in(1)
        self._origins = origins_of(season, _ORIGIN_EVERY_H, season.steps_in(LEAD_H))
        self._measured_c = measured_c(season, self._origins, self._every)
        switches = np.flatnonzero(self._drivers.switches.kind)
        self._readings = np.count_nonzero(~np.isnan(season.indoor_c)) + len(switches)
        a_day = _COARSE_READINGS_A_DAY if season.is_coarse else _READINGS_A_DAY
        self._whole, self._held_c = begins_whole_day(season, self._origins), held_c(season)
        self._logged_h = logged_h(season, days := self._origins[self._whole])
        of_runtime = len(days) * _ORIGIN_EVERY_H / 24 * a_day * _RUNTIME_WEIGHT
        self._counts = np.array([self._readings, season.days * a_day, of_runtime]) / _UNDERSTATED**2
        leads = np.repeat(self._origins, self._measured_c.shape[1])
        self.day = np.r_[np.arange(len(season.usable)), switches, leads, days] // season.steps_in(24)

    def errors(self, points: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """One step ahead; a day ahead; of a day's runtime; and how far the noise is from the size of the first."""
        found = self._drivers.filtered(points, self._origins, self._every)
        # With this factor, least squares also finds the shape of the noise that the likelihood would.
        one_step_k = found.innovation * found.spread_k[:, None]
        size = np.log((found.innovation**2).sum(axis=1) / self._readings + 1e-12) * _SIZE_WEIGHT
        ahead_k = np.nan_to_num(found.predicted_c - self._measured_c).reshape(len(points), -1)
        days, states = self._origins[self._whole], np.ascontiguousarray(found.states[:, self._whole])
        run_h = predicted_h(self._drivers, points, states, days, self._held_c)
        return one_step_k, ahead_k, run_h - self._logged_h, size

    def values(self, points: Floats) -> Floats:
        *errors, size = self.errors(points)
        terms = (count * np.log((k**2).sum(axis=1) + 1e-9) for count, k in zip(self._counts, errors, strict=True))
        prior = (((points - PRIOR_MEAN) / PRIOR_SPREAD) ** 2).sum(axis=1)
        return np.asarray(np.nan_to_num((sum(terms) + size**2 + prior) / 2, nan=np.inf))

    def linearised(self, point: Floats) -> tuple[Floats, Floats]:
        """Weighted errors, and their derivatives: parameters by errors. The noise's size comes last."""
        *errors, size = self.errors(np.vstack([point, point + _STEP * np.eye(len(point))]))
        weights = (np.sqrt(count / (k[0] @ k[0] + 1e-9)) for count, k in zip(self._counts, errors, strict=True))
        weighted = np.hstack([*(k * weight for k, weight in zip(errors, weights, strict=True)), size[:, None]])
        return weighted[0], (weighted[1:] - weighted[0]) / _STEP


def fit(season: Season, start: Floats = PRIOR_MEAN) -> Fit:
    """By Levenberg and Marquardt, trying several dampings at once."""
    objective, point, prior = _Objective(season), start, np.diag(PRIOR_SPREAD**-2.0)
    value, damping, converged = objective.values(point[None])[0], 10.0, False
    for _ in range(_MOST_ITERATIONS):
        errors, slopes = objective.linearised(point)
        curvature, gradient = slopes @ slopes.T + prior, slopes @ errors + prior @ (point - PRIOR_MEAN)
        dampings = damping * np.array([0.03, 1, 30, 1000])
        moves = np.array([np.linalg.solve(curvature + one * prior, -gradient) for one in dampings])
        trials = point + moves / np.maximum(np.abs(moves).max(axis=1, keepdims=True), 1)
        values = objective.values(trials)
        best = int(values.argmin())
        if converged := not values[best] < value - _SETTLED:
            break
        point, value, damping = trials[best], values[best], max(dampings[best], 0.1)
    return Fit(point, _covariance(slopes, _UNDERSTATED * errors, objective.day), converged)


def _covariance(slopes: Floats, errors: Floats, day: Ints) -> Floats:
    """The curvature holds only if the model is right. Where whole days disagree by more, theirs counts (a sandwich)."""
    curvature = slopes @ slopes.T + np.diag(PRIOR_SPREAD**-2.0)
    daily = np.array([np.bincount(day, row[:-1]) for row in slopes * errors])
    daily = daily[:, daily.any(axis=0)]
    inverse = np.linalg.inv(curvature)
    root = np.linalg.cholesky((inverse + inverse.T) / 2)
    disagreement = root.T @ (daily.shape[1] * np.cov(daily) + np.diag(PRIOR_SPREAD**-2.0)) @ root
    sizes, directions = np.linalg.eigh(disagreement)
    return np.asarray(root @ (directions * np.maximum(sizes, 1)) @ directions.T @ root.T)
