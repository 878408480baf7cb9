"""Price-guided refinement of an offer, by column generation.

The buyer's LP names its prices. Each part of the fleet bids its own cheapest change for them. Any mixture of a
part's bids and the offer is feasible, so the LP may mix them, and its new prices start the next round. At the
end each scenario's mixture becomes one more point of the offer.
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
        """For each part of the fleet, the offer's variable that its bids must leave room for."""

    def bid(self, prices: Floats) -> Floats | None:
        """Scenario, part, then the change's coefficients and the MWh stored; None when it will bid no more.

        A scenario's prices are the cost of each coefficient, then of a MWh stored at midnight.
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
        """Ask for bids at these row duals and add them. False if there are none."""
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
        """Move the solution's mixtures into the offer, and that into the LP. The caller removes ``columns``."""
        if not self.columns:
            return
        before = self.fleet.offer
        room = np.maximum(1 - solution[self.points[self.fleet.part_weights]].T, 1e-9)
        shares = np.maximum(solution[np.array(self.columns)], 0)
        self.fleet.accept(shares / np.maximum(room, shares.sum(axis=0)))
        replace_offer(self.highs, self.rows, self.points, before, self.fleet.offer)


def replace_offer(highs: Highs, rows: Ints, points: Ints, earlier: Offer, refined: Offer) -> None:
    """Write the present offer into an LP that has the ``rows`` and ``points`` of ``Bidding``."""
    before, after = _deliveries(earlier), _deliveries(refined)
    for entry, variable in zip(*np.nonzero(after != before), strict=True):
        for row, column in zip(rows[:, entry], points[variable], strict=True):
            highs.changeCoeff(int(row), int(column), -after[entry, variable])


def _deliveries(offer: Offer) -> Floats:
    return np.vstack([offer.change_mw.toarray(), offer.stored_mwh])
