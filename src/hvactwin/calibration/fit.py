"""Maximum a posteriori estimation of a home's parameters from one season of its log, with their covariance.

A thermostat reacts to every disturbance, so least squares on a simulation would attribute disturbances to the unit. A
Kalman filter's one-step likelihood does not. But a real home has more than two nodes, and that likelihood alone would
fit its first minutes at the cost of its days. So the errors of 24-hour predictions count too, both of the temperature
and of the runtime, which is what a fleet sells.
"""

from typing import NamedTuple

import numpy as np

from hvactwin.calibration.model import LEAD_H, PRIOR_MEAN, PRIOR_SPREAD, Drivers
from hvactwin.calibration.runtime import begins_whole_day, held_c, logged_h, predicted_h
from hvactwin.calibration.seasons import Season
from hvactwin.core.arrays import Floats, Ints

# A day of 24-hour predictions weighs as much as this many readings: more in a coarse log, whose readings tell less.
_READINGS_A_DAY, _COARSE_READINGS_A_DAY = 2.0, 30.0
# The weight of daily runtime relative to those predictions. A larger one fits runtime better, and temperature worse.
_RUNTIME_WEIGHT = 0.5
_SIZE_WEIGHT = 5.0
# On simulated homes, the parameters' true errors are this many times the standard errors that the likelihood gives.
_UNDERSTATED = 2.0
_ORIGIN_EVERY_H = 6
_MOST_ITERATIONS, _SETTLED, _STEP = 40, 0.02, 1e-3


class Fit(NamedTuple):
    point: Floats
    covariance: Floats
    converged: bool


def origins_of(season: Season, every_h: float, first: int = 0) -> Ints:
    """The steps from which predictions start: one each ``every_h`` hours, if most of the hour before has readings."""
    hour, origins = season.steps_in(1), np.arange(first, len(season.usable), season.steps_in(every_h))
    read = np.cumsum(np.r_[0, ~np.isnan(season.indoor_c)])
    origins = origins[origins >= hour]
    return np.asarray(
        origins[(read[origins] - read[origins - hour] > hour / 2) & ~np.isnan(season.indoor_c[origins - 1])]
    )


def measured_c(season: Season, origins: Ints, every: int = 1) -> Floats:
    """The logged temperatures to compare with ``Filtered.predicted_c``, by origin and lead. NaN past the season."""
    steps = origins[:, None] + np.arange(every - 1, season.steps_in(LEAD_H) // every * every, every)
    return np.asarray(np.r_[season.indoor_c, np.nan][np.minimum(steps, len(season.indoor_c))])


class _Objective:
    """The negative log-posterior of the parameters x, with each kind of error's variance estimated from the errors.

        2 J(x) = sum_k n_k ln(sum e_k^2) + s^2 + sum ((x - PRIOR_MEAN) / PRIOR_SPREAD)^2

    The three kinds of error e_k and the penalty s are those of ``errors``. n_k is the weight of kind k, in readings.
    """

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
        """For each trial: the errors one step ahead and up to a day ahead in K, of daily runtime in h, and a penalty.

        The penalty is 0 when the filter's innovations have, on average, the variance that the filter predicts.
        """
        found = self._drivers.filtered(points, self._origins, self._every)
        # With this factor, least squares finds the same ratios between the noise variances as maximum likelihood.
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
        """The weighted errors, with the penalty last, and their finite-difference Jacobian: parameters by errors."""
        *errors, size = self.errors(np.vstack([point, point + _STEP * np.eye(len(point))]))
        weights = (np.sqrt(count / (k[0] @ k[0] + 1e-9)) for count, k in zip(self._counts, errors, strict=True))
        weighted = np.hstack([*(k * weight for k, weight in zip(errors, weights, strict=True)), size[:, None]])
        return weighted[0], (weighted[1:] - weighted[0]) / _STEP


def fit(season: Season, start: Floats = PRIOR_MEAN) -> Fit:
    """Minimise ``_Objective`` by the Levenberg-Marquardt method, trying four damping factors in each iteration."""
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
    """The parameters' covariance: the inverse Gauss-Newton Hessian, widened by a sandwich estimator clustered by day.

    The Hessian alone holds only if the model is right. In each direction, the larger of the two variances is kept.
    """
    curvature = slopes @ slopes.T + np.diag(PRIOR_SPREAD**-2.0)
    daily = np.array([np.bincount(day, row[:-1]) for row in slopes * errors])
    daily = daily[:, daily.any(axis=0)]
    inverse = np.linalg.inv(curvature)
    root = np.linalg.cholesky((inverse + inverse.T) / 2)
    disagreement = root.T @ (daily.shape[1] * np.cov(daily) + np.diag(PRIOR_SPREAD**-2.0)) @ root
    sizes, directions = np.linalg.eigh(disagreement)
    return np.asarray(root @ (directions * np.maximum(sizes, 1)) @ directions.T @ root.T)
