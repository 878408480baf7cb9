"""A building's feasible set in scaled form."""

from dataclasses import dataclass

import numpy as np

from hvactwin.controllers.aggregator.flexibility import simplex
from hvactwin.controllers.aggregator.flexibility.feasible_set import Limits
from hvactwin.controllers.aggregator.flexibility.thermal_response import describe
from hvactwin.core.arrays import Floats
from hvactwin.core.basis import Basis
from hvactwin.core.fleet import Fleet

# Keeps a row that has no room from dividing by zero.
_NARROWEST_K = 1e-7


@dataclass(frozen=True)
class Polytope:
    """Points x with ``-1 <= rows @ x - centre <= 1``; the change of power is ``radius_kw * (x - idle)``.

    The first rows are the identity, which is the power box. The rest are temperatures.
    """

    rows: Floats
    centre: Floats
    idle: Floats
    radius_kw: Floats
    stored_kwh: Floats  # left in the building at midnight, for each kW of each coefficient

    @property
    def size(self) -> int:
        return len(self.idle)

    def lowest(self, directions: Floats) -> Floats:
        """For each direction, the point x that minimises ``direction @ x``."""
        ones, centre = np.ones(self.size), self.centre[self.size :]
        return simplex.minimise(directions, (-ones, ones), self.rows[self.size :], (centre - 1, centre + 1), self.idle)

    def reach(self, directions: Floats) -> tuple[Floats, Floats]:
        """The least and the most of ``direction @ x``, for each direction."""
        least, most = ((directions * self.lowest(sign * directions)).sum(axis=1) for sign in (1, -1))
        return least, most


def polytopes(fleet: Fleet, limits: Limits, basis: Basis) -> list[Polytope]:
    response = describe(fleet, basis, limits.cop_share)[0]
    k_per_kw, radius_kw = response.rows(basis), limits.radius_kw
    radius_k = np.maximum((limits.most_k - limits.least_k) / 2, _NARROWEST_K)
    middle_k = (limits.most_k + limits.least_k) / 2 - (k_per_kw @ limits.middle_kw[..., None])[..., 0]
    box = np.broadcast_to(np.eye(basis.size), (len(fleet), basis.size, basis.size))
    rows = np.concatenate([box, k_per_kw * radius_kw[:, None] / radius_k[..., None]], axis=1)
    centre = np.c_[np.zeros_like(radius_kw), middle_k / radius_k]
    return list(map(Polytope, rows, centre, limits.idle, radius_kw, response.stored_kwh(basis)))
