"""A dense dual simplex for the LP of one building.

Aggregation solves millions of these, each with some 50 bounded variables. At that size a general solver spends
most of its time setting up; ``benchmarks/`` compares the two. Every answer is checked against the rows.
"""

import numpy as np

from hvactwin.core import fallbacks, lp
from hvactwin.core.arrays import Bools, Floats, Ints
from hvactwin.core.compiling import cached_njit

_FEASIBLE = 1e-9
_SMALLEST_PIVOT = 1e-9


def _dual_simplex(cost: Floats, rows: Floats, lower: Floats, upper: Floats) -> Floats:
    """Minimise ``cost @ x``, starting from the cheapest corner of the variables' box, which is dual feasible."""
    # ``lower`` and ``upper`` bound the variables, then the rows.
    # Arrays are made here, because numba takes seconds to compile the making of them.
    size, order, at_upper = len(cost), np.arange(len(lower)), cost < 0
    point = np.empty(len(lower))
    point[:size] = np.where(at_upper, upper[:size], lower[:size])
    _pivot(rows.copy(), cost.copy(), lower, upper, order[:size], order[size:], at_upper, point[:size], point[size:])
    point[order] = point.copy()
    return point[:size]


@cached_njit(fastmath={"reassoc", "contract"}, nogil=True, error_model="numpy")
def _pivot(
    tableau: Floats,
    reduced: Floats,
    lower: Floats,
    upper: Floats,
    fixed: Ints,
    basic: Ints,
    at_upper: Bools,
    corner: Floats,
    values: Floats,
) -> None:
    """Pivot in place until the basic variables' ``values`` are within bounds. Nonbasic ones are at their ``corner``."""
    count, size = tableau.shape
    for _ in range(20 * (size + count)):
        leaving, worst = -1, 0.0
        for i in range(count):
            value, norm = 0.0, 1.0
            for j in range(size):
                value += tableau[i, j] * corner[j]
                norm += tableau[i, j] ** 2
            values[i] = value
            violation = max(value - upper[basic[i]], lower[basic[i]] - value)
            if violation > _FEASIBLE and violation**2 > worst * norm:
                leaving, worst = i, violation**2 / norm
        if leaving < 0:
            break
        too_high = values[leaving] > upper[basic[leaving]]
        entering, least = -1, np.inf
        for j in range(size):
            helps = tableau[leaving, j] if too_high == at_upper[j] else -tableau[leaving, j]
            # The small constant prefers a large pivot among ties.
            if helps > _SMALLEST_PIVOT and (abs(reduced[j]) + 1e-11) < least * helps:
                entering, least = j, (abs(reduced[j]) + 1e-11) / helps
        if entering < 0:
            break
        pivot_row, pivot = tableau[leaving], tableau[leaving, entering]
        for j in range(size):
            pivot_row[j] = -pivot_row[j] / pivot
        pivot_row[entering] = 1 / pivot
        for i in range(count + 1):
            row = tableau[i] if i < count else reduced
            if i != leaving and row[entering] != 0:
                factor, row[entering] = row[entering], 0.0
                for j in range(size):
                    row[j] += factor * pivot_row[j]
        fixed[entering], basic[leaving] = basic[leaving], fixed[entering]
        at_upper[entering] = too_high
        corner[entering] = upper[fixed[entering]] if too_high else lower[fixed[entering]]


def minimise(
    costs: Floats,
    bounds: tuple[Floats, Floats],
    rows: Floats,
    row_bounds: tuple[Floats, Floats],
    fallback: Floats,
) -> Floats:
    """The cheapest point for each row of ``costs``. HiGHS takes over if need be; ``fallback`` must be feasible."""
    lower, upper = np.r_[bounds[0], row_bounds[0]], np.r_[bounds[1], row_bounds[1]]
    rows = np.ascontiguousarray(rows)
    costs = np.ascontiguousarray(costs / np.maximum(np.abs(costs).max(axis=1, keepdims=True), 1e-300))

    def infeasible(points: Floats) -> Ints:
        values = np.hstack([points, points @ rows.T])
        return np.flatnonzero(~(np.maximum(values - upper, lower - values).max(axis=1) < 100 * _FEASIBLE))

    points = np.array([_dual_simplex(cost, rows, lower, upper) for cost in costs])
    for index in infeasible(points):
        point = lp.solve(lp.load(costs[index], bounds, rows, row_bounds, small_matrix_value=1e-12))
        if point is None or len(infeasible(point[None])):
            fallbacks.note(
                "smaller-offer",
                "A building's LP found no answer, so its baseline was used instead. The offer is smaller.",
            )
            point = fallback
        points[index] = point
    return points
