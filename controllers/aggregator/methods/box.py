"""The box: each building offers power limits that keep its band, whatever it is asked within them."""

from collections.abc import Sequence

import numpy as np

from hvactwin.controllers.aggregator.flexibility.feasible_set import Limits
from hvactwin.controllers.aggregator.flexibility.polytope import Polytope
from hvactwin.controllers.aggregator.flexibility.population import Population
from hvactwin.controllers.aggregator.methods.in_parallel import by_chunk
from hvactwin.controllers.aggregator.methods.minkowski_sum import scaled_mean_building
from hvactwin.core import fallbacks, lp
from hvactwin.core.arrays import Floats
from hvactwin.runtime.workers import Workers

# The volume of a box is a sum of logarithms; these shares of each side break it into straight pieces.
_SHARES = np.array([0, 0.02, 0.05, 0.1, 0.2, 0.4, 0.7, 1])


def _largest_box(unit: Polytope) -> Floats:
    """How far below and above the baseline the inscribed box of greatest volume reaches, in kW."""
    sides, rows = np.array([1 + unit.idle, 1 - unit.idle]), unit.rows[unit.size :]
    at_idle = rows @ unit.idle - unit.centre[unit.size :]
    rising, falling = np.maximum(rows, 0), np.maximum(-rows, 0)
    model = lp.Builder()
    share = model.columns(np.zeros(sides.size), 1)
    worth = np.diff(np.log(_SHARES + 0.01)) / np.diff(_SHARES)
    pieces = model.columns(0, np.diff(_SHARES), -np.tile(worth, (sides.size, 1)))
    total = model.rows(np.zeros(sides.size), 0)
    model.put(total[:, None], pieces, 1)
    model.put(total, share, -1)
    band = model.rows(-np.inf, np.maximum(np.r_[1 - at_idle, 1 + at_idle], 0))
    model.put_matrix(band, share, np.block([[falling, rising], [rising, falling]]) * sides.ravel())
    solution = lp.solve(lp.load(*model.arrays(), small_matrix_value=1e-12))
    if solution is None:
        fallbacks.note("smaller-offer", "The LP for a building's box found no answer, so that building offers nothing.")
        return np.zeros_like(sides)
    shares = np.clip(solution[share], 0, 1).reshape(sides.shape)
    return np.asarray(shares * sides * unit.radius_kw)


def _largest_boxes(population: Population) -> Floats:
    return np.array([_largest_box(unit) for unit in population.polytopes()])


class Box:
    """The sum of a box inside each set. Sharing in proportion to the boxes solves (24) with nothing left over."""

    def __init__(self, population: Population, workers: Workers) -> None:
        self._below_kw, self._above_kw = by_chunk(_largest_boxes, population, (), workers).swapaxes(0, 1)
        by_count = (population.fleet.count / population.fleet.count.sum())[None]
        unbounded_k = np.full((1, population.limits.most_k.shape[1]), np.inf)
        power_kw = -by_count @ self._below_kw, by_count @ self._above_kw
        self._limits = Limits(*power_kw, -unbounded_k, unbounded_k, population.mean().limits.cop_share)
        self.blocks = [scaled_mean_building(population, self._limits)]

    def split(self, points: Sequence[Floats], period: int) -> Floats:
        mean_kw = points[0] * self._limits.radius_kw
        raised = np.maximum(mean_kw, 0) / np.maximum(self._limits.most_kw, 1e-12)
        lowered = np.minimum(mean_kw, 0) / np.maximum(-self._limits.least_kw, 1e-12)
        return np.asarray(self._above_kw * np.minimum(raised, 1) + self._below_kw * np.maximum(lowered, -1))
