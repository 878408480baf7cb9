"""Price-guided refinement of an offer, by column generation.

The buyer's LP gives its dual prices. Each part of the fleet bids its cheapest change of load at those prices. Any
convex mixture of a part's bids and the offer is feasible, so the LP may mix them, and its new duals start the next
round. At the end each scenario's mixture becomes one more point of the offer.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from highspy import Highs
from scipy import sparse

from hvactwin.core import lp
from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.offer import Offer


class Refinable(Protocol):
    @property
    def offer(self) -> Offer:
        """The offer with the bids so far. Refining it changes neither its rows nor its number of variables."""

    @property
    def part_weights(self) -> Ints:
        """For each part of the fleet, the offer's variable whose sum with the weights of its bids is at most 1."""

    def bid(self, prices: Floats) -> Floats | None:
        """Each part's cheapest change of load at these prices, or None when the fleet will bid no more.

        The axes are scenario, part and entry. In bids and in prices, the entries are the change's basis coefficients,
        and then the MWh stored at midnight.
        """

    def accept(self, shares: Floats) -> None:
        """Put on offer each scenario's mixture of bids; ``shares`` is by round, scenario and part."""


@dataclass
class Bidding:
    """One fleet's bids in an LP whose ``rows`` (scenario by entry of a bid) hold minus what the offer delivers."""

    highs: Highs
    fleet: Refinable
    rows: Ints
    points: Ints  # the offer's columns: variables by scenarios

    def __post_init__(self) -> None:
        weights = self.points[self.fleet.part_weights].T
        count = weights.size
        self._mixtures = self.highs.getNumRow() + np.arange(count).reshape(weights.shape)
        rows = sparse.csr_array((np.ones(count), weights.ravel(), np.arange(count + 1)))
        lp.add_rows(self.highs, rows, np.full(count, -np.inf), np.ones(count))
        self.columns: list[Ints] = []
        self._prices: Floats = np.zeros(self.rows.shape)

    def collect(self, duals: Floats) -> bool:
        """Ask the fleet for bids at these row duals, and add them as columns of the LP. False if there are none."""
        # Duals swing from round to round; bids for their running mean are useful for longer.
        self._prices = (self._prices + duals[self.rows]) / 2 if self.columns else duals[self.rows]
        bids = self.fleet.bid(self._prices)
        if bids is None:
            return False
        count, length = self._mixtures.size, bids.shape[2] + 1
        rows = np.dstack([np.broadcast_to(self.rows[:, None], bids.shape), self._mixtures]).ravel()
        values = np.dstack([-bids, np.ones(self._mixtures.shape)]).ravel()
        self.columns.append(self.highs.getNumCol() + np.arange(count).reshape(self._mixtures.shape))
        zeros = np.zeros(count)
        self.highs.addCols(count, zeros, zeros, zeros + 1, len(values), np.arange(count) * length, rows, values)
        return True

    def settle(self, solution: Floats) -> None:
        """Add the solution's mixtures of bids to the offer, and update the LP. The caller removes ``columns``."""
        if not self.columns:
            return
        before = self.fleet.offer
        room = np.maximum(1 - solution[self.points[self.fleet.part_weights]].T, 1e-9)
        shares = np.maximum(solution[np.array(self.columns)], 0)
        self.fleet.accept(shares / np.maximum(room, shares.sum(axis=0)))
        replace_offer(self.highs, self.rows, self.points, before, self.fleet.offer)


def replace_offer(highs: Highs, rows: Ints, points: Ints, earlier: Offer, refined: Offer) -> None:
    """Replace the ``earlier`` offer's coefficients in an LP. ``rows`` and ``points`` are as in ``Bidding``."""
    before, after = _deliveries(earlier), _deliveries(refined)
    for entry, variable in zip(*np.nonzero(after != before), strict=True):
        for row, column in zip(rows[:, entry], points[variable], strict=True):
            highs.changeCoeff(int(row), int(column), -after[entry, variable])


def _deliveries(offer: Offer) -> Floats:
    return np.vstack([offer.change_mw.toarray(), offer.stored_mwh])
