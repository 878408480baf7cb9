"""The aggregator's side of refinement by column generation: each building's cheapest profile at given prices."""

from dataclasses import replace

import numpy as np

from hvactwin.controllers.aggregator.flexibility.population import Population
from hvactwin.controllers.aggregator.methods.affine_maps import AffineMaps
from hvactwin.controllers.aggregator.methods.in_parallel import by_chunk, chunks
from hvactwin.controllers.aggregator.offer import Aggregation
from hvactwin.core import fallbacks
from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.offer import Offer
from hvactwin.runtime.workers import Workers

# More parts need fewer rounds, but make each round's LP slower.
_PARTS = 2
_MOST_ROUNDS = 20
# The most profiles that a fleet solves and keeps, over all rounds: 400 MB, and some minutes of a core.
MOST_ANSWERS = 2_000_000


def cheapest_changes_kw(population: Population, prices: Floats) -> Floats:
    """Each building's cheapest change of power for each scenario's prices, by building, coefficient and scenario."""
    changes_kw = []
    for unit in population.polytopes():
        costs = (prices[:, :-1] + prices[:, -1:] * unit.stored_kwh) * unit.radius_kw
        changes_kw.append(((unit.lowest(costs) - unit.idle) * unit.radius_kw).T)
    return np.array(changes_kw, dtype=np.float32)


class Bidder:
    """Makes an ``Aggregation`` ``Refinable``. A part is a run of similar buildings within one group."""

    def __init__(self, aggregation: Aggregation, method: AffineMaps, workers: Workers) -> None:
        self._aggregation, self._groups, self._workers = aggregation, method.groups, workers
        self._rows = sum(len(group.rows) for group in self._groups)
        size = -(-self._rows // _PARTS)
        self._parts = [(i, part) for i, group in enumerate(self._groups) for part in chunks(len(group.rows), size)]
        self._rounds: list[list[Floats]] = []

    @property
    def offer(self) -> Offer:
        return self._aggregation.offer

    @property
    def part_weights(self) -> Ints:
        size = self._aggregation.outlook.basis.size
        return np.array([self._aggregation.points[group][size] for group, _ in self._parts])

    def bid(self, prices: Floats) -> Floats | None:
        done = len(self._rounds)
        if done >= _MOST_ROUNDS:
            fallbacks.note(
                "smaller-offer",
                f"Refinement was still saving money at its limit of {done} rounds. The offer is smaller.",
            )
            return None
        if (done + 1) * self._rows * len(prices) > MOST_ANSWERS:
            fallbacks.note(
                "smaller-offer",
                f"Refinement {f'stopped after round {done}' if done else 'was skipped'}: {self._rows:,} rows times "
                f"{len(prices)} scenarios a round would pass its limit of {MOST_ANSWERS:,} LPs. The offer is "
                "smaller. Lower dispatch.scenarios, or let a row stand for many with count.",
            )
            return None
        answers = [by_chunk(cheapest_changes_kw, group.population, (prices,), self._workers) for group in self._groups]
        self._rounds.append(answers)
        return np.array([self._groups[i].totals(answers[i], part) for i, part in self._parts]).transpose(2, 0, 1)

    def accept(self, shares: Floats) -> None:
        mixed_kw = [np.zeros_like(group.responses_kw) for group in self._groups]
        for answers, round_shares in zip(self._rounds, shares, strict=True):
            for (i, part), part_shares in zip(self._parts, round_shares.T, strict=True):
                mixed_kw[i][part, :, : len(part_shares)] += answers[i][part] * part_shares
        self._rounds.clear()
        groups = (replace(group, responses_kw=kw) for group, kw in zip(self._groups, mixed_kw, strict=True))
        self._aggregation.adopt(AffineMaps(tuple(groups)))


def bidder_for(aggregation: Aggregation, workers: Workers) -> Bidder | None:
    """The ``Bidder`` that refines this offer, or None if the offer has no variables set aside for refinement."""
    method = aggregation.method
    if isinstance(method, AffineMaps) and method.groups[0].responses_kw.shape[2]:
        return Bidder(aggregation, method, workers)
    return None
