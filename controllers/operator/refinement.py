"""Price-guided refinement: at a fixed commitment, the fleets answer each scenario's prices with exact responses."""

from collections.abc import Mapping

import numpy as np

from hvactwin.controllers.operator.search import Search
from hvactwin.core import lp
from hvactwin.core.offer import Refinable

# Rounds go on while each saves more than this share of what the gap tolerates.
_WORTH_A_ROUND = 0.25
_DUAL, _PRIMAL = 1, 4


def refine_offers(search: Search, fleets: Mapping[int, Refinable], gap: float) -> None:
    """The best plan's calls stay within the offers throughout, so it holds even if time runs out."""
    relaxation = search.relaxation
    if search.best is None:
        return
    on = search.best[relaxation.on].round()
    search.try_commitment(on)
    # A bound for the smaller offers is none for the larger.
    search.bound_usd = -np.inf
    # New columns leave the last solution feasible, which suits the primal method.
    relaxation.highs.setOptionValue("simplex_strategy", _PRIMAL)
    saved_usd = np.inf
    while saved_usd > _WORTH_A_ROUND * gap * abs(search.best_usd):
        before_usd = search.best_usd
        prices = {index: relaxation.fleet_prices(index) for index in fleets}
        for index, fleet in fleets.items():
            answers = fleet.answer(prices[index])
            relaxation.replace_deliveries(index, fleet.offer)
            # Each answer is opened to its own scenario only, which keeps the LP sparse.
            own = relaxation.points(index)[answers, np.arange(len(answers))[:, None]]
            lp.set_bounds(relaxation.highs, own, 0, 1)
        search.try_commitment(on)
        saved_usd = before_usd - search.best_usd

    relaxation.highs.setOptionValue("simplex_strategy", _DUAL)
    for index, fleet in fleets.items():
        fleet.condense(search.best[relaxation.points(index)].T)
        relaxation.replace_deliveries(index, fleet.offer)
        lp.set_bounds(
            relaxation.highs, relaxation.points(index), *(bound[:, None] for bound in fleet.offer.bounds)
        )
    search.try_commitment(on)
