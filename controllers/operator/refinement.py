"""Refines the fleets' offers at the best commitment found so far."""

from collections.abc import Mapping

import numpy as np

from hvactwin.controllers.operator.search import Search
from hvactwin.core.bidding import Bidding, Refinable

# Rounds go on while the last few together save more than this share of what the gap tolerates. One round is
# no guide: where the fleet is idle its prices are not unique, and the first bids only pin them down.
_WORTH_GOING_ON, _ROUNDS_JUDGED = 0.5, 3
_DUAL, _PRIMAL = 1, 4


def refine_offers(search: Search, fleets: Mapping[int, Refinable], gap: float) -> None:
    """Offers only grow, so the plan that the search already holds stays feasible if time runs out."""
    relaxation, highs = search.relaxation, search.relaxation.highs
    if search.best is None:
        return
    on, columns = search.best[relaxation.on].round(), highs.getNumCol()
    biddings = [Bidding(highs, fleet, *relaxation.fleet_place(index)) for index, fleet in fleets.items()]
    solution = search.try_commitment(on)
    # New columns leave the last solution feasible, which suits the primal method.
    highs.setOptionValue("simplex_strategy", _PRIMAL)
    saved_usd, enough_usd = [np.inf], _WORTH_GOING_ON * gap * abs(search.best_usd)
    while solution is not None and sum(saved_usd[-_ROUNDS_JUDGED:]) > enough_usd:
        before_usd, duals = relaxation.objective_usd, np.array(highs.getSolution().row_dual)
        if not sum(bidding.collect(duals) for bidding in biddings):
            break
        solution = relaxation.solve()
        saved_usd.append(before_usd - relaxation.objective_usd)
    highs.setOptionValue("simplex_strategy", _DUAL)
    if solution is not None:
        for bidding in biddings:
            bidding.settle(solution)
    bids = np.arange(columns, highs.getNumCol(), dtype=np.int32)
    highs.deleteCols(len(bids), bids)
    # A bound for the smaller offers is none for the larger.
    search.bound_usd = -np.inf
    search.try_commitment(on)
