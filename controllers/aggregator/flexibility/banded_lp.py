"""An interior-point method for an LP whose every row ties one step to the two before it.

Its normal equations have five diagonals, so an iteration takes time in proportion to the steps.
"""

import numba
import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.compiling import cached_njit

_MOST_ITERATIONS = 60
# A step goes at most this share of the way to the nearest bound.
_STEP_SHARE = 0.995
_FEASIBLE, _GAP = 1e-8, 1e-6


@numba.njit(inline="always")  # type: ignore[untyped-decorator]
def _apply(taps: Floats, point: Floats, values: Floats) -> None:
    """Fill ``values`` with the constraint matrix times ``point``, which has two zeros before the first step."""
    for kind in range(len(taps)):
        for step in range(values.shape[1]):
            values[kind, step] = (
                taps[kind, 0] * point[step + 2] + taps[kind, 1] * point[step + 1] + taps[kind, 2] * point[step]
            )


@numba.njit(inline="always")  # type: ignore[untyped-decorator]
def _factor(taps: Floats, weights: Floats, bands: Floats) -> None:
    """Factor the normal matrix A' W A as L D L'. ``bands`` gets 1 / D, and L's two subdiagonals by column."""
    steps = weights.shape[1]
    bands[:] = 0
    for kind in range(len(taps)):
        for late in range(3):
            for early in range(late, 3):
                product = taps[kind, late] * taps[kind, early]
                band, weight = bands[early - late, 2 - early :], weights[kind]
                for step in range(steps):
                    band[step] += product * weight[step]
    bands[:, :2] = 0
    pivot, next_pivot = 0.0, 0.0
    for column in range(2, steps + 2):
        near, far = bands[1, column - 1], bands[2, column - 2]
        entry = bands[0, column]
        earlier_pivot, pivot = pivot, next_pivot
        next_pivot = entry - near * near * pivot - far * far * earlier_pivot
        # Rounding may eat a pivot near the optimum. That direction then stands still.
        inverse = 1 / next_pivot if next_pivot > 1e-15 * entry else 0.0
        bands[0, column] = inverse
        bands[1, column] = (bands[1, column] - near * bands[2, column - 1] * pivot) * inverse
        bands[2, column] *= inverse


@numba.njit(inline="always")  # type: ignore[untyped-decorator]
def _solve(taps: Floats, bands: Floats, pull: Floats, cost: Floats, move: Floats) -> None:
    """Solve the factored normal equations ``A' W A move = A' pull - cost`` for ``move``, in place."""
    steps = len(cost)
    move[:] = 0
    for step in range(steps):
        move[step + 2] = -cost[step]
    for kind in range(len(taps)):
        for lag in range(3):
            tap, target, source = taps[kind, lag], move[2 - lag :], pull[kind]
            for step in range(steps):
                target[step] += tap * source[step]
    move[0] = move[1] = near = far = 0.0
    for i in range(2, steps + 2):
        near, far = move[i] - bands[2, i - 2] * far - bands[1, i - 1] * near, near
        move[i] = near * bands[0, i]
    near = far = 0.0
    for i in range(steps + 1, 1, -1):
        near, far = move[i] - bands[2, i] * far - bands[1, i] * near, near
        move[i] = near


@cached_njit(fastmath=True, error_model="numpy", nogil=True)
def minimise(cost: Floats, taps: Floats, upper: Floats) -> tuple[Floats, bool]:
    """Minimise ``cost @ x``. Returns the rows' values and whether it converged. Scale costs and rows to about 1.

    Row (kind, t) is ``taps[kind] @ (x[t], x[t - 1], x[t - 2]) <= upper[kind, t]``, with no x before the first.
    This is Mehrotra's predictor-corrector method.
    """
    shape, count, limit = upper.shape, upper.size, upper.ravel()
    value, slack, price = np.zeros(count), np.ones(count), np.ones(count)
    weight, pull, change, wanted = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    slack_move, price_move = np.empty(count), np.empty(count)
    bands, move, dual_error = np.empty((3, len(cost) + 2)), np.empty(len(cost) + 2), 1.0
    for _ in range(_MOST_ITERATIONS):
        gap, error = 0.0, 0.0
        for i in range(count):
            weight[i], wanted[i] = price[i] / slack[i], 0.0
            gap += price[i] * slack[i]
            error += (limit[i] - value[i] - slack[i]) ** 2
        if error < _FEASIBLE**2 and dual_error < _GAP and gap < _GAP * len(cost):
            return value.reshape(shape), True
        _factor(taps, weight.reshape(shape), bands)
        for corrects in (False, True):
            for i in range(count):
                pull[i] = weight[i] * (limit[i] - value[i] - slack[i]) - wanted[i]
            _solve(taps, bands, pull.reshape(shape), cost, move)
            _apply(taps, move, change.reshape(shape))
            slack_rate, price_rate = 1.0, 1.0
            for i in range(count):
                slack_move[i] = limit[i] - value[i] - slack[i] - change[i]
                price_move[i] = wanted[i] - price[i] - weight[i] * slack_move[i]
            for i in range(count):
                if -slack_move[i] > slack_rate * _STEP_SHARE * slack[i]:
                    slack_rate = -slack_move[i] / (_STEP_SHARE * slack[i])
                if -price_move[i] > price_rate * _STEP_SHARE * price[i]:
                    price_rate = -price_move[i] / (_STEP_SHARE * price[i])
            primal, dual = 1 / slack_rate, 1 / price_rate
            if not corrects:
                left = 0.0
                for i in range(count):
                    left += (slack[i] + primal * slack_move[i]) * (price[i] + dual * price_move[i])
                centre = (left / gap) ** 3 * gap / count
                for i in range(count):
                    wanted[i] = (centre - slack_move[i] * price_move[i]) / slack[i]
        for i in range(count):
            value[i] += primal * change[i]
            slack[i] += primal * slack_move[i]
            price[i] += dual * price_move[i]
        dual_error *= 1 - dual
    return value.reshape(shape), False
