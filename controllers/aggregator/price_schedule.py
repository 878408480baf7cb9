"""The cheapest profile within a fleet's offer, for a known price."""

import numpy as np
from scipy import sparse

from hvactwin.core import lp
from hvactwin.core.arrays import Floats
from hvactwin.core.bidding import Bidding, Refinable
from hvactwin.core.errors import RunError
from hvactwin.core.offer import Offer

# Refinement stops when a round adds less than this share of the saving.
_WORTH_A_ROUND = 1e-4


def cheapest_point(offer: Offer, usd_per_mw: Floats, bidder: Refinable | None = None) -> Floats:
    """The point z of the offer that minimises ``usd_per_mw @ change_mw @ z``, with no heat borrowed at midnight.

    ``usd_per_mw`` is by basis coefficient. A ``bidder`` refines the offer first, and z is a point of ``bidder.offer``.
    """
    entries = len(usd_per_mw) + 1
    delivered = sparse.vstack([offer.change_mw, sparse.csr_array(offer.stored_mwh[None])])
    matrix = sparse.block_array([[-delivered, sparse.eye_array(entries)], [offer.rows, None]])
    lower = np.r_[offer.bounds[0], np.full(entries - 1, -np.inf), 0]
    upper = np.r_[offer.bounds[1], np.full(entries, np.inf)]
    row_lower, row_upper = (np.r_[np.zeros(entries), bound] for bound in offer.row_bounds)
    highs = lp.load(np.r_[np.zeros(offer.size), usd_per_mw, 0], (lower, upper), matrix, (row_lower, row_upper))

    def solve() -> Floats:
        solution = lp.solve_patiently(highs)
        if solution is None:
            raise RunError(f"HiGHS found no schedule: {highs.modelStatusToString(highs.getModelStatus())}.")
        return solution

    if bidder is None:
        return solve()[: offer.size]
    bidding = Bidding(highs, bidder, np.arange(entries)[None], np.arange(offer.size)[:, None])
    solution, gains_usd = solve(), [np.inf, np.inf]
    # Prices are smoothed over rounds, so one round without a gain does not yet mean convergence.
    while max(gains_usd[-2:]) > _WORTH_A_ROUND * abs(before_usd := highs.getObjectiveValue()):
        if not bidding.collect(np.array(highs.getSolution().row_dual)):
            break
        solution = solve()
        gains_usd.append(before_usd - highs.getObjectiveValue())
    bidding.settle(solution)
    return cheapest_point(bidder.offer, usd_per_mw)
