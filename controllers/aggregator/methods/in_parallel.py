"""Maps a function over a population, in chunks of buildings that are spread over the workers."""

from collections.abc import Callable

import numpy as np

from hvactwin.controllers.aggregator.flexibility.population import Population
from hvactwin.core.arrays import Floats
from hvactwin.runtime.workers import Workers

CHUNK = 100


def chunks(count: int, size: int) -> list[slice]:
    return [slice(first, first + size) for first in range(0, count, size)]


def by_chunk(
    function: Callable[..., Floats],
    population: Population,
    arguments: tuple[object, ...],
    workers: Workers,
    chunk: int = CHUNK,
    advance: Callable[[int], None] = lambda rows: None,
) -> Floats:
    parts = chunks(len(population), chunk)
    found = None
    for part, result in zip(
        parts, workers.map(function, [(population.take(part), *arguments) for part in parts]), strict=True
    ):
        found = np.empty((len(population), *result.shape[1:]), result.dtype) if found is None else found
        found[part] = result
        advance(len(result))
    assert found is not None
    return found
