"""The methods that give each building an affine map of a base set, and so split by (23) without optimising."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from hvactwin.controllers.aggregator.blocks import Block
from hvactwin.controllers.aggregator.cache import cached
from hvactwin.controllers.aggregator.fit import Fitter, scale_to_fit
from hvactwin.controllers.aggregator.objective import price_weights, trace_weights
from hvactwin.controllers.aggregator.polytope import Polytope
from hvactwin.controllers.aggregator.pool import Pool
from hvactwin.controllers.aggregator.reference import fit_by_lp
from hvactwin.core.arrays import Floats, Ints
from hvactwin.workers import Workers

CHUNK = 100
ITERATIONS = 300
# Beyond this many rows each warm-started building gets fewer iterations, down to the least.
_FULL_EFFORT_ROWS = 2000
_LEAST_ITERATIONS = 40


def fit_chunk(pool: Pool, base: Polytope, weights: Floats, method: str, iterations: int) -> Floats:
    """Building, coefficient, entry of the block's point."""
    units = pool.polytopes()
    if method == "affine-lp":
        maps = [fit_by_lp(unit, base, weights, pool.basis.slot) for unit in units]
    elif method == "homothet":
        maps = [_homothet(unit, base, weights) for unit in units]
    else:
        fitter, shapes, maps, states = Fitter(base, pool.basis, weights), pool.shapes(), [], list[Floats]()
        for done, unit in enumerate(units):
            warm = done > 0 and iterations < ITERATIONS
            nearest = int(np.square(shapes[:done] - shapes[done]).sum(axis=1).argmin()) if warm else 0
            states.append(states[nearest].copy() if warm else fitter.cold_state())
            maps.append(fitter.fit(unit, states[-1], iterations if warm else ITERATIONS))
    found = np.array(maps)
    # A block measures its point from the base's idle point.
    found[..., -1] += found[..., :-1] @ base.idle
    return found.astype(np.float32)


def _homothet(unit: Polytope, base: Polytope, weights: Floats) -> Floats:
    """The largest uniformly scaled copy of the base. Where the unit has no room, the copy has none either."""
    ratio = np.divide(base.radius_kw, unit.radius_kw, out=np.zeros(unit.size), where=unit.radius_kw > 0)
    return scale_to_fit(unit, np.diag(ratio), base.reach(unit.rows * ratio), weights)


def respond_chunk(pool: Pool, prices: Floats) -> Floats:
    """Each building's own cheapest change for each row of prices: building, coefficient, row."""
    changes_kw = []
    for unit in pool.polytopes():
        costs = (prices[:, :-1] - prices[:, -1:] * unit.stored_kwh) * unit.radius_kw
        changes_kw.append(((unit.lowest(costs) - unit.idle) * unit.radius_kw).T)
    return np.array(changes_kw, dtype=np.float32)


def _by_chunk(
    function: Callable[..., Floats],
    pool: Pool,
    arguments: tuple[object, ...],
    workers: Workers,
    chunk: int = CHUNK,
    advance: Callable[[int], None] = lambda rows: None,
) -> Floats:
    parts = [slice(first, first + chunk) for first in range(0, len(pool), chunk)]
    found = None
    for part, result in zip(
        parts, workers.map(function, [(pool.take(part), *arguments) for part in parts]), strict=True
    ):
        found = np.empty((len(pool), *result.shape[1:]), result.dtype) if found is None else found
        found[part] = result
        advance(len(result))
    assert found is not None
    return found


def _apply(maps: Sequence[Floats], points: Floats) -> Floats:
    parts = np.split(points.astype(np.float32), np.cumsum([one.shape[2] for one in maps])[:-1])
    return np.asarray(sum(one @ part for one, part in zip(maps, parts, strict=True)))


@dataclass(frozen=True)
class Group:
    """Buildings that share a base. ``maps`` are joined along their last axis; large ones are never copied."""

    rows: Ints
    pool: Pool
    maps: tuple[Floats, ...]
    block: Block

    def extended(self, maps: Floats) -> Self:
        """With more entries in the point, each of which the buildings answer by a column of ``maps``."""
        change_mw, stored_mwh = np.zeros(maps.shape[1:]), np.zeros(maps.shape[2])
        for first in range(0, len(maps), 10 * CHUNK):
            part = slice(first, first + 10 * CHUNK)
            pool = self.pool.take(part)
            change_mw += np.tensordot(pool.mw_per_kw, maps[part], axes=1)
            stored_mwh += np.tensordot(pool.mw_per_kw[:, None] * pool.stored_kwh(), maps[part], axes=2)
        block = Block(
            self.block.base, np.c_[self.block.change_mw, change_mw], np.r_[self.block.stored_mwh, stored_mwh]
        )
        return replace(self, maps=(*self.maps, maps), block=block)

    def condensed(self, points: Floats) -> Self:
        size = self.maps[0].shape[2]
        weights = np.maximum(points[:, size:], 0)
        weights = weights[weights.sum(axis=1) > 1e-9]
        weights = weights / weights.sum(axis=1, keepdims=True)
        block = Block(self.block.base, self.block.change_mw[:, :size], self.block.stored_mwh[:size])
        fitted = replace(self, maps=self.maps[:1], block=block)
        return fitted.extended(_apply(self.maps[1:], weights.T)) if len(weights) else fitted

    @classmethod
    def empty(cls, rows: Ints, pool: Pool) -> Self:
        return cls(rows, pool, (), Block(pool.mean(), np.zeros((pool.basis.size, 0)), np.zeros(0)))


@dataclass(frozen=True)
class Mapped:
    groups: tuple[Group, ...]

    @property
    def blocks(self) -> list[Block]:
        return [group.block for group in self.groups]

    def split(self, points: Sequence[Floats], period: int) -> Floats:
        """(23), given the base point itself so that nothing has to be inverted."""
        size = self.groups[0].pool.basis.size
        change_kw = np.zeros((sum(len(group.rows) for group in self.groups), size))
        for group, point in zip(self.groups, points, strict=True):
            change_kw[group.rows] = _apply(group.maps, point)
        return change_kw

    def refined(self, prices: Floats, workers: Workers) -> Self:
        """With the buildings' exact responses to these prices on offer too: a convex hull of feasible points."""
        chunk = 5 * CHUNK
        groups = (
            group.extended(_by_chunk(respond_chunk, group.pool, (prices,), workers, chunk))
            for group in self.groups
        )
        return type(self)(tuple(groups))


def fit_maps(
    pool: Pool,
    method: str,
    objective: Literal["prices", "trace"],
    clusters: int,
    use_cache: bool,
    workers: Workers,
    advance: Callable[[int], None],
) -> Mapped:
    iterations = int(np.clip(ITERATIONS * _FULL_EFFORT_ROWS / len(pool), _LEAST_ITERATIONS, ITERATIONS))

    def fit_group(rows: Ints) -> Group:
        rows = rows[pool.take(rows).similar_order()]
        group = Group.empty(rows, pool.take(rows))

        def fit() -> Floats:
            (base,) = group.block.base.polytopes()
            weights = price_weights(base, pool.basis) if objective == "prices" else trace_weights(base)
            chunk = 1 if method == "affine-lp" else CHUNK
            return _by_chunk(
                fit_chunk, group.pool, (base, weights, method, iterations), workers, chunk, advance
            )

        return group.extended(
            cached(group.pool, f"{method} {objective} {iterations}", fit) if use_cache else fit()
        )

    return Mapped(tuple(fit_group(rows) for rows in pool.clusters(clusters)))


def direct(pool: Pool) -> Mapped:
    """No aggregation: every building is its own base."""
    groups = []
    for row in range(len(pool)):
        group = Group.empty(np.array([row]), pool.take(slice(row, row + 1)))
        groups.append(group.extended(np.diag(group.pool.limits.radius_kw[0])[None]))
    return Mapped(tuple(groups))
