"""The methods that give each building an affine map of a base set, and so split by (23) without optimising."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np

from hvactwin.controllers.aggregator import cache
from hvactwin.controllers.aggregator.blocks import Block
from hvactwin.controllers.aggregator.fit import Fitter, scale_to_fit
from hvactwin.controllers.aggregator.objective import price_weights, trace_weights
from hvactwin.controllers.aggregator.polytope import Polytope
from hvactwin.controllers.aggregator.pool import Pool
from hvactwin.controllers.aggregator.reference import certified_by_lp, suggest_by_lp
from hvactwin.core import fallbacks
from hvactwin.core.arrays import Floats, Ints
from hvactwin.workers import Workers

CHUNK = 100
ITERATIONS = 300
# Beyond this many rows each warm-started building gets fewer iterations, down to the least.
FULL_EFFORT_ROWS = 2000
_LEAST_ITERATIONS = 40


def fit_chunk(
    pool: Pool, base: Polytope, weights: Floats, method: str, iterations: int, cache_folder: Path | None
) -> Floats:
    """Building, coefficient, entry of the block's point."""
    units, slot = pool.polytopes(), pool.basis.slot

    def suggestions(compute: Callable[[], list[Floats]]) -> Iterator[tuple[Polytope, Floats]]:
        inputs = [weights, pool.shapes(), *(array for one in (base, *units) for array in vars(one).values())]
        settings = f"{method} {iterations} {pool.basis.kind}"
        return zip(units, cache.cached(cache_folder, settings, inputs, lambda: np.array(compute())), strict=True)

    if method == "affine-lp":
        gains = suggestions(lambda: [suggest_by_lp(unit, base, weights, slot) for unit in units])
        maps = [certified_by_lp(unit, base, weights, slot, gain) for unit, gain in gains]
    elif method == "homothet":
        maps = [_homothet(unit, base, weights) for unit in units]
    else:
        fitter = Fitter(base, pool.basis, weights)
        suggested = suggestions(lambda: _suggest_in_turn(fitter, units, pool.shapes(), iterations))
        maps = [fitter.certified(unit, suggestion) for unit, suggestion in suggested]
    found = np.array(maps)
    # A block measures its point from the base's idle point.
    found[..., -1] += found[..., :-1] @ base.idle
    return found.astype(np.float32)


def _suggest_in_turn(fitter: Fitter, units: list[Polytope], shapes: Floats, iterations: int) -> list[Floats]:
    """With fewer than the full iterations, each building starts from the most similar one before it."""
    states: list[Floats] = []
    suggestions = []
    for done, unit in enumerate(units):
        if done == 0 or iterations == ITERATIONS:
            states.append(fitter.cold_state())
            suggestions.append(fitter.suggest(unit, states[-1], ITERATIONS))
        else:
            nearest = int(np.square(shapes[:done] - shapes[done]).sum(axis=1).argmin())
            states.append(states[nearest].copy())
            suggestions.append(fitter.suggest(unit, states[-1], iterations))
    return suggestions


def _homothet(unit: Polytope, base: Polytope, weights: Floats) -> Floats:
    """The largest uniformly scaled copy of the base. Where the unit has no room, the copy has none either."""
    ratio = np.divide(base.radius_kw, unit.radius_kw, out=np.zeros(unit.size), where=unit.radius_kw > 0)
    return scale_to_fit(unit, np.diag(ratio), base.reach(unit.rows * ratio), weights)


def chunks(count: int, size: int) -> list[slice]:
    return [slice(first, first + size) for first in range(0, count, size)]


def by_chunk(
    function: Callable[..., Floats],
    pool: Pool,
    arguments: tuple[object, ...],
    workers: Workers,
    chunk: int = CHUNK,
    advance: Callable[[int], None] = lambda rows: None,
) -> Floats:
    parts = chunks(len(pool), chunk)
    found = None
    for part, result in zip(
        parts, workers.map(function, [(pool.take(part), *arguments) for part in parts]), strict=True
    ):
        found = np.empty((len(pool), *result.shape[1:]), result.dtype) if found is None else found
        found[part] = result
        advance(len(result))
    assert found is not None
    return found


@dataclass(frozen=True)
class Group:
    """Buildings that share a base. Both arrays are by building, coefficient and entry of the block's point."""

    rows: Ints
    pool: Pool
    maps: Floats
    responses_kw: Floats  # feasible changes that refinement has put on offer; zeros until then

    @cached_property
    def block(self) -> Block:
        totals = np.hstack([self.totals(self.maps), self.totals(self.responses_kw)])
        return Block(self.pool.mean(), totals[:-1], totals[-1])

    @cached_property
    def _stored_kwh(self) -> Floats:
        return np.vstack([self.pool.take(part).stored_kwh() for part in chunks(len(self.pool), 10 * CHUNK)])

    def totals(self, changes_kw: Floats, buildings: slice = slice(None)) -> Floats:
        """Sums over buildings: a row for each coefficient's MW, then one for the MWh stored at midnight."""
        mw_per_kw, changes_kw = self.pool.mw_per_kw[buildings], changes_kw[buildings]
        change_mw = np.einsum("b,bce->ce", mw_per_kw, changes_kw)
        return np.vstack(
            [change_mw, np.einsum("bc,bce->e", mw_per_kw[:, None] * self._stored_kwh[buildings], changes_kw)]
        )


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
            base_point, weights = np.split(point.astype(group.maps.dtype), [group.maps.shape[2]])
            change_kw[group.rows] = group.maps @ base_point + group.responses_kw @ weights
        return change_kw


def fit_maps(
    pool: Pool,
    method: str,
    objective: Literal["prices", "trace"],
    clusters: int,
    responses: int,
    use_cache: bool,
    workers: Workers,
    advance: Callable[[int], None],
) -> Mapped:
    iterations = int(np.clip(ITERATIONS * FULL_EFFORT_ROWS / len(pool), _LEAST_ITERATIONS, ITERATIONS))
    if method == "affine" and iterations < ITERATIONS:
        fallbacks.note(
            f"Of a fleet's {len(pool):,} rows, most got {iterations} iterations of the fit, not {ITERATIONS}. "
            f"The offer is certified all the same, but smaller. Up to {FULL_EFFORT_ROWS:,} rows get the full effort."
        )
    cache_folder = cache.folder() if use_cache else None

    def fit_group(rows: Ints) -> Group:
        rows = rows[pool.take(rows).similar_order()]
        members = pool.take(rows)
        (base,) = members.mean().polytopes()
        weights = price_weights(base, pool.basis) if objective == "prices" else trace_weights(base)
        chunk = 1 if method == "affine-lp" else CHUNK
        maps = by_chunk(fit_chunk, members, (base, weights, method, iterations, cache_folder), workers, chunk, advance)
        return Group(rows, members, maps, np.zeros((len(rows), pool.basis.size, responses), np.float32))

    return Mapped(tuple(fit_group(rows) for rows in pool.clusters(clusters)))


class Direct(Mapped):
    """No aggregation: every building is its own base."""


def direct(pool: Pool) -> Direct:
    maps = pool.limits.radius_kw[:, None, :, None] * np.eye(pool.basis.size)
    rows = np.arange(len(pool))[:, None]
    return Direct(tuple(Group(row, pool.take(row), one, one[..., :0]) for row, one in zip(rows, maps, strict=True)))
