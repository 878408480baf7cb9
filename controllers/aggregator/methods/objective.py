"""Objectives of the affine fit, as weights on the entries of ``[Γ γ]``."""

import numpy as np

from hvactwin.controllers.aggregator.flexibility.polytope import Polytope
from hvactwin.core.arrays import Floats
from hvactwin.core.basis import Basis

_PRICE_DAYS = 120
_CORRELATIONS_H = (1, 3, 10)


def trace_weights(base: Polytope) -> Floats:
    """The paper's objective (16): the trace of Γ, taken from kW to kW."""
    per_kw = np.divide(1, base.radius_kw, out=np.zeros(base.size), where=base.radius_kw > 0)
    return np.asarray(np.c_[np.diag(per_kw), np.zeros(base.size)])


def price_weights(base: Polytope, basis: Basis) -> Floats:
    """Weights that give a map's saving on a fixed family of random prices, at the base's cheapest point for each.

    The trace values a brief change as much as a sustained one; this values each by what it tends to earn. An equal
    part of the trace keeps the quick changes that dispatch needs, and helps the fit converge.
    """
    random = np.random.default_rng(0)
    times_h = np.arange(basis.day.periods) * basis.day.period_h
    prices = []
    for index in range(_PRICE_DAYS):
        correlation = np.exp(-np.abs(times_h[:, None] - times_h) / _CORRELATIONS_H[index % len(_CORRELATIONS_H)])
        swing, level = (
            np.linalg.cholesky(correlation) @ random.standard_normal(len(times_h)),
            random.uniform(0, 2),
        )
        prices += [level + swing, level - swing]
    costs = np.repeat(prices, basis.day.steps_per_period, axis=1) @ basis.step_means
    saving = -costs.T @ np.c_[base.lowest(costs * base.radius_kw), np.ones(len(costs))]
    return np.asarray(sum(part / (np.linalg.norm(part[:, :-1]) + 1e-300) for part in (saving, trace_weights(base))))
