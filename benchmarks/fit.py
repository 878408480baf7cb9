"""The fast fit against LP (20), and the dense simplex against HiGHS, on Table II units and one core."""

import time

import numpy as np
from common import aggregated
from threadpoolctl import threadpool_limits

from hvactwin.controllers.aggregator.methods.affine import ITERATIONS
from hvactwin.controllers.aggregator.methods.affine_fit import Fitter
from hvactwin.controllers.aggregator.methods.affine_lp import certified_by_lp, suggest_by_lp
from hvactwin.controllers.aggregator.methods.objective import trace_weights
from hvactwin.core import lp

UNITS = 5


def timed(function, items):
    started_s = time.perf_counter()
    results = [function(item) for item in items]
    return results, (time.perf_counter() - started_s) / len(items)


def main():
    population = aggregated("six-bus", {"seed": 11}).population
    (base,), units = population.mean().polytopes(), population.polytopes()[:UNITS]
    weights = trace_weights(base)
    fitter = Fitter(base, population.basis, weights)

    def fit(unit):
        return fitter.certified(unit, fitter.suggest(unit, fitter.cold_state(), ITERATIONS))

    def fit_by_lp(unit):
        """With every coefficient in one slot, the map need not be causal."""
        problem = unit, base, weights, np.zeros(base.size, int)
        return certified_by_lp(*problem, suggest_by_lp(*problem))

    fit(units[0])
    fast, fast_s = timed(fit, units)
    slow, slow_s = timed(fit_by_lp, units)
    share = np.sum(np.array(fast) * weights) / np.sum(np.array(slow) * weights)
    print(f"fit: {fast_s * 1e3:.0f} ms a unit; LP (20), not causal: {slow_s:.1f} s; {slow_s / fast_s:.0f} times faster")
    print(f"summed trace of {UNITS} units: {share:.1%} of the LP's")

    size, costs = base.size, np.random.default_rng(0).standard_normal((200, base.size))
    limits = (-np.ones(size), np.ones(size)), base.rows[size:], (base.centre[size:] - 1, base.centre[size:] + 1)
    kept = lp.load(costs[0], *limits)

    def by_kept_model(cost):
        kept.changeColsCost(size, np.arange(size), cost)
        return lp.solve(kept)

    base.lowest(costs[:1])
    # A kept model starts from its last basis, which helps most when the prices change little.
    for label, some in (("unrelated", costs), ("slowly changing", costs[0] + 0.1 * costs.cumsum(axis=0))):
        ours, ours_s = timed(lambda cost: base.lowest(cost[None])[0], some)
        theirs, highs_s = timed(by_kept_model, some)
        np.testing.assert_allclose((some * ours).sum(axis=1), (some * theirs).sum(axis=1), rtol=1e-5)
        print(
            f"one building's LP, {label} prices: {ours_s * 1e3:.2f} ms, and {highs_s * 1e3:.2f} by a kept HiGHS model"
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
