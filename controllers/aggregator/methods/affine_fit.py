"""The fast causal affine fit of one building, and its certificate.

With both sets scaled to ``-1 <= s <= 1``, look for ``M = [e Y]`` that maps the base's row values to the
building's. If each row of M has a 1-norm of at most 1, the image lies inside: this is (17) with the multipliers
of each upper and lower row shared. The image must also be the rows of a power profile, a linear condition on M.
"""

import numpy as np

from hvactwin.controllers.aggregator.flexibility import simplex
from hvactwin.controllers.aggregator.flexibility.polytope import Polytope
from hvactwin.controllers.aggregator.flexibility.thermal_response import ROWS_PER_PERIOD
from hvactwin.controllers.aggregator.methods import douglas_rachford
from hvactwin.core.arrays import Floats
from hvactwin.core.basis import Basis

# The step size along the objective's gradient. A larger one converges more slowly on sets with tight rows.
_STEP = 0.015


class Fitter:
    """Fits buildings to one base set, maximising ``sum(weights * map)``.

    A *map* is ``[Γ γ]``: the building's change of power in kW is ``Γ @ x + γ`` for a point x of the base.
    """

    def __init__(self, base: Polytope, basis: Basis, weights: Floats) -> None:
        self.base, self.weights = base, weights
        slot = np.r_[basis.slot, np.repeat(np.arange(basis.day.periods) + basis.smooth, ROWS_PER_PERIOD)]
        # With M's columns in time order, causality leaves each row a prefix.
        self._order = np.argsort(slot, kind="stable")
        self._widths = 1 + np.asarray(np.searchsorted(slot[self._order], slot, side="right"))
        homogeneous = np.vstack([np.eye(base.size + 1)[-1], np.c_[base.rows, -base.centre][self._order]])
        self._span = np.linalg.qr(homogeneous)[0]
        self._gradient = weights @ homogeneous.T

    def cold_state(self) -> Floats:
        """The identity map, which is exact for a building like the base."""
        state = np.zeros((len(self._order), len(self._order) + 1), np.float32)
        state[self._order, np.arange(1, state.shape[1])] = 1
        return state

    def suggest(self, unit: Polytope, state: Floats, iterations: int) -> Floats:
        """Advance ``state``, which can then warm-start a similar building, and return the M that it reached."""
        unit_span = np.linalg.qr(unit.rows)[0]
        shift = np.zeros(state.shape)
        shift[: unit.size] = unit.radius_kw[:, None] * self._gradient
        image = shift @ self._span
        shift -= (image - unit_span @ (unit_span.T @ image)) @ self._span.T
        shift *= _STEP * np.sqrt(unit.size) / max(np.linalg.norm(shift), 1e-300)
        offset = np.outer(unit.centre, self._span[0])
        single = (np.ascontiguousarray(matrix, np.float32) for matrix in (shift, self._span, unit_span, offset))
        return np.asarray(douglas_rachford.iterate(state, self._widths, iterations, *single))

    def certified(self, unit: Polytope, suggestion: Floats) -> Floats:
        """Turn any ``suggestion`` of M into a causal map whose image is proved to lie inside the building's set."""
        causal = np.arange(suggestion.shape[1]) < self._widths[:, None]
        multipliers = np.empty((len(self._order),) * 2)
        multipliers[:, self._order] = (suggestion * causal)[:, 1:]
        return certify(unit, self.base, multipliers, self.weights)


def certify(unit: Polytope, base: Polytope, multipliers: Floats, weights: Floats) -> Floats:
    """The best scale and shift of the map that the multipliers suggest, proven to lie inside the unit's set.

    Write the base as ``|B x - b| <= 1`` and the unit's set as ``|U y - u| <= 1``, row by row. If ``Y B = U Γ``,
    then each row of ``U Γ x`` equals ``Y b + Y s`` for some ``|s| <= 1``, so it lies within the 1-norm of that row
    of Y about ``Y b``. That is the certificate. The suggested Y meets the equation only nearly, but the first rows
    of B are the identity, so adding the residual to the first columns of Y makes it exact. A poor suggestion
    therefore only widens the range, and with it shrinks the scale.
    """
    size = unit.size
    gain = multipliers[:size] @ base.rows
    exact = multipliers.copy()
    exact[:, :size] += unit.rows @ gain - multipliers @ base.rows
    spread, middle = np.abs(exact).sum(axis=1), exact @ base.centre
    return scale_to_fit(unit, gain, (middle - spread, middle + spread), weights)


def scale_to_fit(unit: Polytope, gain: Floats, reach: tuple[Floats, Floats], weights: Floats) -> Floats:
    """The best map ``scale * gain @ x + shift`` inside the building's set. ``reach`` is each row's range under gain."""
    value = unit.radius_kw[:, None] * weights
    cost = -np.r_[(value[:, :-1] * gain).sum(), value[:, -1]]
    rows = np.vstack([np.c_[reach[1], unit.rows], -np.c_[reach[0], unit.rows]])
    upper = np.r_[1 + unit.centre, 1 - unit.centre]
    widest = 2 / max((reach[1] - reach[0]).max(), 1e-9)
    # The base lies within the unit cube, so these bounds on the shift cut nothing off.
    furthest = 1 + widest * np.abs(gain).sum(axis=1)
    bounds = np.r_[0, -furthest], np.r_[widest, furthest]
    row_bounds = np.full(len(upper), -np.inf), upper
    best = simplex.minimise(cost[None], bounds, rows, row_bounds, fallback=np.r_[0, unit.idle])[0]
    return np.asarray(unit.radius_kw[:, None] * np.c_[best[0] * gain, best[1:] - unit.idle])
