"""Refines the fleets' offers by column generation, at the best commitment found so far."""

import time
from collections.abc import Iterator, Mapping

import numpy as np

from hvactwin.controllers.operator.solver.branch_and_cut import BranchAndCut
from hvactwin.controllers.operator.solver.relaxation import Relaxation
from hvactwin.controllers.operator.solver.watching import report_gap
from hvactwin.core import fallbacks
from hvactwin.core.arrays import Floats
from hvactwin.core.bidding import Bidding, Refinable

# Rounds go on while the last few together save more than this share of what the gap tolerates. One round is
# no guide: where the fleet is idle its prices are not unique, and the first bids only pin them down.
_WORTH_GOING_ON, _ROUNDS_JUDGED = 0.5, 3
# The rest of the time is kept for proving a bound on the refined offers.
_SHARE_OF_TIME = 0.75
_DUAL, _PRIMAL = 1, 4


def refine_offers(search: BranchAndCut[Relaxation], fleets: Mapping[int, Refinable], gap: float) -> None:
    """Add the fleets' bids to their offers while that saves enough. Offers only grow, so the plan stays feasible."""
    relaxation, highs = search.relaxation, search.relaxation.highs
    on, columns = search.commitment, highs.getNumCol()
    biddings = [Bidding(highs, fleet, *relaxation.fleet_place(index)) for index, fleet in fleets.items()]
    solution, now_s = None, time.monotonic()
    try:
        with relaxation.until(now_s + _SHARE_OF_TIME * (relaxation.deadline_s - now_s)):
            for improved in _rounds(search, on, biddings, _WORTH_GOING_ON * gap * abs(search.best_usd)):
                solution = improved
    except TimeoutError:
        search.timed_out = True
        fallbacks.note(
            "time-limit", "Refinement ran out of time, so the offers are smaller. Raise dispatch.time_limit_s."
        )
    highs.setOptionValue("simplex_strategy", _DUAL)
    if solution is not None:
        # The bids of a round that did not finish get no share.
        solution = np.pad(solution, (0, highs.getNumCol() - len(solution)))
        for bidding in biddings:
            bidding.settle(solution)
    bids = np.arange(columns, highs.getNumCol(), dtype=np.int32)
    highs.deleteCols(len(bids), bids)
    if solution is not None:
        # The bound for the smaller offers does not hold for the refined ones.
        search.bound_usd = -np.inf
        search.complete(on)


def _rounds(
    search: BranchAndCut[Relaxation], on: Floats, biddings: list[Bidding], enough_usd: float
) -> Iterator[Floats]:
    """The solution after each round of bids."""
    relaxation, highs = search.relaxation, search.relaxation.highs
    solution, saved_usd = search.try_commitment(on), [np.inf]
    # New columns leave the last solution feasible, which suits the primal method.
    highs.setOptionValue("simplex_strategy", _PRIMAL)
    while solution is not None and sum(saved_usd[-_ROUNDS_JUDGED:]) > enough_usd:
        before_usd, duals = relaxation.objective_usd, np.array(highs.getSolution().row_dual)
        if not sum(bidding.collect(duals) for bidding in biddings):
            return
        solution = relaxation.solve()
        if solution is not None:
            saved_usd.append(before_usd - relaxation.objective_usd)
            report_gap(
                search.watch, f"refining the offers, round {len(saved_usd) - 1}", relaxation.objective_usd, -np.inf
            )
            yield solution
    if solution is None:
        fallbacks.note(
            "smaller-offer", "Refinement stopped early, because its LP found no answer. The offers are smaller."
        )
