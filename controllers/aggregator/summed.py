"""The methods that add up bounds, and so must split by (24): the box (inner) and the outer set."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from hvactwin.controllers.aggregator.blocks import Block, assemble
from hvactwin.controllers.aggregator.feasible import Limits
from hvactwin.controllers.aggregator.mapped import by_chunk, direct
from hvactwin.controllers.aggregator.polytope import Polytope
from hvactwin.controllers.aggregator.pool import Pool
from hvactwin.controllers.aggregator.response import describe
from hvactwin.core import fallbacks, lp
from hvactwin.core.arrays import Floats
from hvactwin.core.errors import RunError
from hvactwin.core.offer import Offer
from hvactwin.workers import Workers

# The volume of a box is a sum of logarithms; these shares of each side break it into straight pieces.
_SHARES = np.array([0, 0.02, 0.05, 0.1, 0.2, 0.4, 0.7, 1])


def _summed_block(pool: Pool, limits: Limits) -> Block:
    base = replace(pool.mean(), limits=limits)
    radius_mw = base.mw_per_kw * limits.radius_kw[0]
    return Block(base, np.diag(radius_mw), base.stored_kwh()[0] * radius_mw)


def _outer_limits(pool: Pool) -> Limits:
    mean, by_count = pool.mean(), pool.fleet.count / pool.fleet.count.sum()
    rows_k_per_kw = describe(mean.fleet, pool.basis)[0].rows(pool.basis)[0]
    reach_k = []
    for unit in pool.polytopes():
        directions = rows_k_per_kw * unit.radius_kw
        reach_k.append(np.array(unit.reach(directions)) - directions @ unit.idle)
    least_k, most_k = np.tensordot(by_count, reach_k, axes=1)[:, None]
    return replace(mean.limits, least_k=np.minimum(least_k, 0), most_k=np.maximum(most_k, 0))


def sketch(pool: Pool, baseline_mw: Floats, enclosing: bool) -> Offer:
    """The mean building times the fleet's size; or, at more cost, the outer set with borrowed heat left free."""
    block = _summed_block(pool, _outer_limits(pool) if enclosing else pool.mean().limits)
    block = replace(block, stored_mwh=block.stored_mwh * (not enclosing))
    return assemble([block], pool.basis, baseline_mw, pool.range_mw())[0]


def _largest_box(unit: Polytope) -> Floats:
    """How far below and above idle the box of greatest volume reaches, in kW."""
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
        fallbacks.note("The LP for a building's box found no answer, so that building offers nothing.")
        return np.zeros_like(sides)
    shares = np.clip(solution[share], 0, 1).reshape(sides.shape)
    return np.asarray(shares * sides * unit.radius_kw)


def _largest_boxes(pool: Pool) -> Floats:
    return np.array([_largest_box(unit) for unit in pool.polytopes()])


class Box:
    """The sum of a box inside each set. Sharing in proportion to the boxes solves (24) with nothing left over."""

    def __init__(self, pool: Pool, workers: Workers) -> None:
        self._below_kw, self._above_kw = by_chunk(_largest_boxes, pool, (), workers).swapaxes(0, 1)
        by_count = (pool.fleet.count / pool.fleet.count.sum())[None]
        unbounded_k = np.full((1, pool.limits.most_k.shape[1]), np.inf)
        self._limits = Limits(-by_count @ self._below_kw, by_count @ self._above_kw, -unbounded_k, unbounded_k)
        self.blocks = [_summed_block(pool, self._limits)]

    def split(self, points: Sequence[Floats], period: int) -> Floats:
        mean_kw = points[0] * self._limits.radius_kw
        raised = np.maximum(mean_kw, 0) / np.maximum(self._limits.most_kw, 1e-12)
        lowered = np.minimum(mean_kw, 0) / np.maximum(-self._limits.least_kw, 1e-12)
        return np.asarray(self._above_kw * np.minimum(raised, 1) + self._below_kw * np.maximum(lowered, -1))


class Outer:
    """The sum of the buildings' bounds along the base's rows. It holds the true sum, so it can promise too much."""

    def __init__(self, pool: Pool) -> None:
        self.blocks = [_summed_block(pool, _outer_limits(pool))]
        self._basis, self._buildings = pool.basis, direct(pool)
        self._exact, self._points = assemble(self._buildings.blocks, pool.basis, np.zeros(0), pool.range_mw())
        self._highs: Any = None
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
            raise RunError("The split (24) of the outer offer found no solution. Use aggregation.method=affine.")
        self._solution = solution[: exact.size]
        return self._buildings.split([self._solution[point] for point in self._points], period)
