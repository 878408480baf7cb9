"""Gaussian process regression, which turns a few hundred trials into a fleet's capacity in any weather."""

import numpy as np
from scipy import linalg, optimize
from scipy.spatial.distance import cdist

from hvactwin.core.arrays import Floats


class Regression:
    """A Gaussian process for ``values = f(x) + z g(x) + noise``, where x is ``causes`` and z is ``linearly``.

        cov = (exp(-|(x - x') / l|² / 2) + 1 + 0.1 x·x') (1 + s² z z') + n² I

    The length scales l, the size s of g, and the noise n maximise the marginal likelihood under a weak log-normal
    prior. ``causes`` has a row for each value. Scale its columns so that a change of 1 is a notable one.
    """

    def __init__(self, causes: Floats, linearly: Floats, values: Floats) -> None:
        self._middle = causes.mean(axis=0)
        self._causes, self._linearly = causes - self._middle, linearly
        self._mean, self._scale = values.mean(), max(values.std(), 1e-9)
        standard = (values - self._mean) / self._scale
        # The logarithms of: each cause's length scale l, the size s of g, and the noise n.
        prior = np.log([*[2.0] * causes.shape[1], 0.1, 0.15])

        def misfit(logs: Floats) -> float:
            root = linalg.cho_factor(self._covariance(logs), check_finite=False)
            unlikely = standard @ linalg.cho_solve(root, standard) / 2 + np.log(np.diag(root[0])).sum()
            return float(unlikely + ((logs - prior) ** 2).sum() / 2)

        bounds = np.c_[prior - 3, prior + 3]
        self._logs = optimize.minimize(misfit, prior, bounds=bounds, options={"maxiter": 15, "ftol": 1e-3}).x
        inverse = linalg.inv(self._covariance(self._logs))
        self._weights = inverse @ standard
        # The leave-one-out residuals.
        self.left_out_errors: Floats = self._scale * self._weights / np.diag(inverse)

    def _kernel(self, logs: Floats, causes: Floats) -> Floats:
        ours, theirs = (one / np.exp(logs[:-2]) for one in (causes, self._causes))
        return np.asarray(np.exp(-cdist(ours, theirs, "sqeuclidean") / 2) + 1 + 0.1 * causes @ self._causes.T)

    def _covariance(self, logs: Floats) -> Floats:
        slope, noise = np.exp(2 * logs[-2:])
        both = 1 + slope * np.outer(self._linearly, self._linearly)
        return np.asarray(self._kernel(logs, self._causes) * both + noise * np.eye(len(both)))

    def at(self, causes: Floats) -> tuple[Floats, Floats]:
        """The posterior means of f and g: the value at z = 0, and its slope in z."""
        kernel = self._scale * self._kernel(self._logs, causes - self._middle)
        slope = np.exp(2 * self._logs[-2]) * kernel @ (self._linearly * self._weights)
        return self._mean + kernel @ self._weights, slope
