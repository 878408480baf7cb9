"""The outer approximation of a fleet, and the *sketch*: a small offer on which the operator guesses a commitment."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from highspy import Highs
from scipy import sparse

from hvactwin.controllers.aggregator.flexibility.feasible_set import Limits
from hvactwin.controllers.aggregator.flexibility.population import Population
from hvactwin.controllers.aggregator.flexibility.thermal_response import describe
from hvactwin.controllers.aggregator.methods.direct import direct
from hvactwin.controllers.aggregator.methods.minkowski_sum import assemble, scaled_mean_building
from hvactwin.core import lp
from hvactwin.core.arrays import Floats
from hvactwin.core.errors import RunError
from hvactwin.core.offer import Offer


def _outer_limits(population: Population) -> Limits:
    """The mean building's limits, with each temperature row bounded by the mean of the buildings' support values."""
    mean, by_count = population.mean(), population.fleet.count / population.fleet.count.sum()
    rows_k_per_kw = describe(mean.fleet, population.basis, mean.limits.cop_share)[0].rows(population.basis)[0]
    reach_k = []
    for unit in population.polytopes():
        directions = rows_k_per_kw * unit.radius_kw
        reach_k.append(np.array(unit.reach(directions)) - directions @ unit.idle)
    least_k, most_k = np.tensordot(by_count, reach_k, axes=1)[:, None]
    return replace(mean.limits, least_k=np.minimum(least_k, 0), most_k=np.maximum(most_k, 0))


def sketch(population: Population, baseline_mw: Floats, enclosing: bool) -> Offer:
    """The mean building times the fleet's size; if ``enclosing``, the outer set with borrowed heat free of charge."""
    block = scaled_mean_building(population, _outer_limits(population) if enclosing else population.mean().limits)
    block = replace(block, stored_mwh=block.stored_mwh * (not enclosing))
    return assemble([block], population.basis, baseline_mw, population.range_mw())[0]


class Outer:
    """The sum of the buildings' bounds along the base's rows. It contains the true sum, so it may promise too much."""

    def __init__(self, population: Population) -> None:
        self.blocks = [scaled_mean_building(population, _outer_limits(population))]
        self._basis, self._buildings = population.basis, direct(population)
        self._exact, self._points = assemble(
            self._buildings.blocks, population.basis, np.zeros(0), population.range_mw()
        )
        self._highs: Highs | None = None
        self._solution: Floats = np.zeros(self._exact.size)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_highs": None}

    def split(self, points: Sequence[Floats], period: int) -> Floats:
        """(24): the feasible split nearest to the request. Period 0 starts afresh; later ones keep what has begun."""
        exact, size = self._exact, self._basis.size
        if self._highs is None:
            misses = sparse.eye_array(size)
            matrix = sparse.block_array([[exact.change_mw, misses, -misses], [exact.rows, None, None]])
            cost = np.r_[np.zeros(exact.size), np.tile(self._basis.weights_h, 2)]
            row_bounds = tuple(np.r_[np.zeros(size), bound] for bound in exact.row_bounds)
            self._highs = lp.load(cost, (np.zeros(len(cost)), np.full(len(cost), np.inf)), matrix, row_bounds)
        bounds = (np.where(exact.first_period < period, self._solution, bound) for bound in exact.bounds)
        lp.set_bounds(self._highs, np.arange(exact.size), *bounds)
        asked_mw = self.blocks[0].change_mw @ points[0]
        lp.set_row_bounds(self._highs, np.arange(size), asked_mw, asked_mw)
        solution = lp.solve_patiently(self._highs)
        if solution is None:
            raise RunError(
                "The outer offer's call could not be split among the buildings. Use aggregation.method=affine."
            )
        self._solution = solution[: exact.size]
        return self._buildings.split([self._solution[point] for point in self._points], period)
