"""From feasible sets and their maps to the sparse polytope that the operator is offered."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hvactwin.controllers.aggregator.flexibility.feasible_set import Limits
from hvactwin.controllers.aggregator.flexibility.population import Population
from hvactwin.controllers.aggregator.flexibility.thermal_response import describe
from hvactwin.core import lp
from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.basis import Basis
from hvactwin.core.offer import Offer

_NEVER = 10**6


@dataclass(frozen=True)
class Block:
    """One building's feasible set, and what its points mean for the fleet.

    A point is the building's change of power divided by ``radius_kw``, then any *weights*, which sum to at most
    1. The first weight scales the whole set. An affine image need not contain the baseline, but with that weight
    its convex hull with the baseline is on offer, and every point of that hull is feasible too.
    """

    base: Population
    change_mw: Floats  # coefficients by the point's entries
    stored_mwh: Floats


def assemble(
    blocks: Sequence[Block],
    basis: Basis,
    baseline_mw: Floats,
    range_mw: tuple[Floats, Floats],
) -> tuple[Offer, list[Ints]]:
    """The Minkowski sum of the blocks as an ``Offer``, and the indices of each block's point among its variables."""
    model, maps = lp.Builder(), lp.Builder()
    points = [_add_set(model, block, basis) for block in blocks]
    _, bounds, rows, row_bounds = model.arrays()
    size = len(bounds[0])
    maps.columns(np.zeros(size), 0)
    coefficients = maps.rows(np.zeros(basis.size), 0)
    first_period, stored_mwh, readiness = np.full(size, _NEVER), np.zeros(size), np.zeros(size)
    for block, point in zip(blocks, points, strict=True):
        maps.put_matrix(coefficients, point, block.change_mw)
        first_period[point] = np.r_[basis.first_period, np.zeros(len(point) - basis.size)]
        stored_mwh[point] = block.stored_mwh
        readiness[point[basis.size : basis.size + 1]] = 1
    change_mw = maps.arrays()[2]
    offer = Offer(baseline_mw, change_mw, rows, row_bounds, bounds, first_period, stored_mwh, readiness, *range_mw)
    return offer, points


def _add_set(model: lp.Builder, block: Block, basis: Basis) -> Ints:
    """Add a block's set to the LP, and return its point's columns. A recursion on the thermal modes keeps it sparse."""
    limits = block.base.limits
    response = describe(block.base.fleet, basis, limits.cop_share)[0]
    periods = basis.day.periods
    least, most = -1 - limits.idle[0], 1 - limits.idle[0]
    power = model.columns(least, most)
    weights = model.columns(np.zeros(block.change_mw.shape[1] - basis.size), 1)
    modes = model.columns(np.full((periods - 1, 2), -np.inf), np.inf)
    bernstein_kw = basis.to_bernstein * limits.radius_kw[0] * limits.cop_share[0, :, None, None]

    def put_drivers(rows: Ints, per_driver: Floats) -> None:
        model.put(rows[1:, :, None], modes[: len(rows) - 1, None], per_driver[:, :2])
        model.put_matrix(rows.ravel(), power, (per_driver[:, 2:] @ bernstein_kw[: len(rows)]).reshape(-1, basis.size))

    recursion = model.rows(np.zeros(modes.shape), 0)
    model.put(recursion, modes, -1)
    put_drivers(recursion, response.next_modes[0])
    least_k, most_k = limits.least_k.reshape(periods, -1), limits.most_k.reshape(periods, -1)
    if not len(weights):
        put_drivers(model.rows(least_k, most_k), response.control[0])
        return power

    model.put(model.rows(-np.inf, 1), weights, 1)
    for (lower, upper), power_limit, limit_k in (((0, np.inf), least, least_k), ((-np.inf, 0), most, most_k)):
        box, band = (
            model.rows(np.full(basis.size, lower), upper),
            model.rows(np.full(limit_k.shape, lower), upper),
        )
        model.put(box, power, 1)
        model.put(box, weights[0], -power_limit)
        put_drivers(band, response.control[0])
        model.put(band, weights[0], -limit_k)
    return np.asarray(np.r_[power, weights])


def scaled_mean_building(population: Population, limits: Limits) -> Block:
    """The mean building within these limits, times the number of buildings."""
    base = replace(population.mean(), limits=limits)
    radius_mw = base.mw_per_kw * limits.radius_kw[0]
    return Block(base, np.diag(radius_mw), base.stored_kwh()[0] * radius_mw)
