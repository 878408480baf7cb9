"""Fits every building of a population to a base set: by the fast fit, by LP (20), or as a homothet."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Literal

import numpy as np

from hvactwin.controllers.aggregator.flexibility.polytope import Polytope
from hvactwin.controllers.aggregator.flexibility.population import Population
from hvactwin.controllers.aggregator.methods import cache
from hvactwin.controllers.aggregator.methods.affine_fit import Fitter
from hvactwin.controllers.aggregator.methods.affine_lp import certified_by_lp, suggest_by_lp
from hvactwin.controllers.aggregator.methods.affine_maps import AffineMaps, Group
from hvactwin.controllers.aggregator.methods.homothet import largest_homothet
from hvactwin.controllers.aggregator.methods.in_parallel import CHUNK, by_chunk
from hvactwin.controllers.aggregator.methods.objective import price_weights, trace_weights
from hvactwin.core import fallbacks
from hvactwin.core.arrays import Floats, Ints
from hvactwin.runtime.workers import Workers

ITERATIONS = 300
# In a fleet of over a chunk of rows, a fit is warm-started from a similar building's, and needs half the iterations.
_WARM_ITERATIONS = 150
# Beyond this many rows each gets fewer iterations still, down to ``_LEAST_ITERATIONS``.
FULL_EFFORT_ROWS = 4000
_LEAST_ITERATIONS = 40
# Cold starts need no neighbours, so small chunks can spread a small fleet over the workers.
_COLD_CHUNK = 10


def fit_chunk(
    population: Population, base: Polytope, weights: Floats, method: str, iterations: int, cache_folder: Path | None
) -> Floats:
    """Each building's affine map, as an array by building, coefficient and entry of the offer's point."""
    units, slot = population.polytopes(), population.basis.slot

    def suggestions(compute: Callable[[], list[Floats]]) -> Iterator[tuple[Polytope, Floats]]:
        arrays = [array for one in (base, *units) for array in vars(one).values()]
        inputs = method, iterations, population.basis.kind, weights, population.shapes(), arrays
        return zip(units, cache.cached(cache_folder, inputs, lambda: np.array(compute())), strict=True)

    if method == "affine-lp":
        gains = suggestions(lambda: [suggest_by_lp(unit, base, weights, slot) for unit in units])
        maps = [certified_by_lp(unit, base, weights, slot, gain) for unit, gain in gains]
    elif method == "homothet":
        maps = [largest_homothet(unit, base, weights) for unit in units]
    else:
        fitter = Fitter(base, population.basis, weights)
        suggested = suggestions(lambda: _suggest_in_turn(fitter, units, population.shapes(), iterations))
        maps = [fitter.certified(unit, suggestion) for unit, suggestion in suggested]
    found = np.array(maps)
    # A block measures its point from the base's idle point.
    found[..., -1] += found[..., :-1] @ base.idle
    return found.astype(np.float32)


def _suggest_in_turn(fitter: Fitter, units: list[Polytope], shapes: Floats, iterations: int) -> list[Floats]:
    """Each building's suggested multipliers. With fewer than ``ITERATIONS``, the most similar one warm-starts it."""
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


def fit_maps(
    population: Population,
    method: str,
    objective: Literal["prices", "trace"],
    clusters: int,
    responses: int,
    use_cache: bool,
    workers: Workers,
    advance: Callable[[int], None],
) -> AffineMaps:
    warm = int(np.clip(_WARM_ITERATIONS * FULL_EFFORT_ROWS / len(population), _LEAST_ITERATIONS, _WARM_ITERATIONS))
    iterations = ITERATIONS if len(population) <= CHUNK else warm
    if method == "affine" and iterations < _WARM_ITERATIONS:
        fallbacks.note(
            "smaller-offer",
            f"Of a fleet's {len(population):,} rows, most got {iterations} iterations of the fit, not "
            f"{_WARM_ITERATIONS}. The offer is certified all the same, but smaller. Up to {FULL_EFFORT_ROWS:,} rows "
            "get the full effort.",
        )
    cache_folder = cache.folder() if use_cache else None

    def fit_group(rows: Ints) -> Group:
        rows = rows[population.take(rows).similar_order()]
        group = population.take(rows)
        (base,) = group.mean().polytopes()
        weights = price_weights(base, population.basis) if objective == "prices" else trace_weights(base)
        chunk = 1 if method == "affine-lp" else _COLD_CHUNK if iterations == ITERATIONS else CHUNK
        maps = by_chunk(fit_chunk, group, (base, weights, method, iterations, cache_folder), workers, chunk, advance)
        return Group(rows, group, maps, np.zeros((len(rows), population.basis.size, responses), np.float32))

    return AffineMaps(tuple(fit_group(rows) for rows in population.clusters(clusters)))
