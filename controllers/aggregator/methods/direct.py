"""Direct control: the operator gets every building's own feasible set. It is the benchmark for the other methods."""

import numpy as np

from hvactwin.controllers.aggregator.flexibility.population import Population
from hvactwin.controllers.aggregator.methods.affine_maps import AffineMaps, Group


class Direct(AffineMaps):
    """No aggregation: every building is its own base."""


def direct(population: Population) -> Direct:
    maps = population.limits.radius_kw[:, None, :, None] * np.eye(population.basis.size)
    rows = np.arange(len(population))[:, None]
    return Direct(
        tuple(Group(row, population.take(row), one, one[..., :0]) for row, one in zip(rows, maps, strict=True))
    )
