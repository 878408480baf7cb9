"""Plain branch and bound for a few dozen commitments. HiGHS's own search spends longer on its cuts than this takes."""

import heapq
from itertools import count

import numpy as np
from highspy import Highs, HighsModelStatus

from hvactwin.core import lp
from hvactwin.core.arrays import Floats, Ints

_MOST_NODES = 200
_WHOLE = 1e-6
# A unit that is on by more than this share is tried on first.
_LIKELY_ON = 0.3
_RULED_OUT = HighsModelStatus.kInfeasible, HighsModelStatus.kObjectiveBound


def search(highs: Highs, on: Ints, size_mw: Floats, gap: float) -> Floats | None:
    """A solution within the gap in which ``on`` is 0 or 1; None if it proves none soon. The last axis is the units."""
    try:
        return _search(highs, on.ravel(), np.broadcast_to(size_mw, on.shape).ravel(), gap)
    finally:
        lp.set_bounds(highs, on, 0, 1)
        highs.setOptionValue("objective_bound", np.inf)


def _search(highs: Highs, on: Ints, size_mw: Floats, gap: float) -> Floats | None:
    """Best bound first, diving into the likelier child, and settling the largest units first."""
    best, cutoff_usd, numbers = None, np.inf, count()
    waiting: list[tuple[float, int, Floats]] = []
    bounds: Floats | None = np.repeat([[0.0], [1.0]], len(on), axis=1)
    for _ in range(_MOST_NODES):
        if bounds is None:
            if not waiting or waiting[0][0] >= cutoff_usd:
                return best
            bounds = heapq.heappop(waiting)[2]
        lp.set_bounds(highs, on, *bounds)
        highs.setOptionValue("objective_bound", cutoff_usd)
        solution, parent, bounds = lp.solve(highs), bounds, None
        if solution is None and highs.getModelStatus() not in _RULED_OUT:
            return None
        if solution is None or (value_usd := highs.getObjectiveValue()) >= cutoff_usd:
            continue
        doubt = np.abs(solution[on] - solution[on].round())
        if doubt.max() < _WHOLE:
            best, cutoff_usd = solution, value_usd - gap * abs(value_usd)
            continue
        chosen = ((doubt >= _WHOLE) * (size_mw + 1) * (1 + doubt)).argmax()
        bounds, other = parent.copy(), parent
        bounds[:, chosen] = solution[on[chosen]] > _LIKELY_ON
        other[:, chosen] = 1 - bounds[0, chosen]
        heapq.heappush(waiting, (value_usd, next(numbers), other))
    return None
