"""Cuts that close most of the relaxation's gap on systems with a few large units.

The relaxation lets half a unit run at half its least output. With few units, each slot can carry a share for
every combination of them. Under one combination, the terms of a balance row lie in a box and have a fixed sum,
so any subset of them is at most ``min(sum of its upper bounds, total - sum of the others' lower bounds)``. These
bounds, averaged over the shares, describe the row's convex hull exactly.
"""

from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from hvactwin.controllers.operator.relaxation import Relaxation
from hvactwin.core import lp
from hvactwin.core.arrays import Floats, Ints

MOST_UNITS = 4
_WORTH_CUTTING_MW = 0.2


class HullCuts:
    def __init__(self, relaxation: Relaxation) -> None:
        self._highs, model = relaxation.highs, relaxation.matrix.model
        basis, units = model.system.basis, model.system.grid.generators
        combinations = np.array(list(product((0.0, 1.0), repeat=len(units))))
        count = basis.slots * len(combinations)
        self._shares = self._highs.getNumCol() + np.arange(count).reshape(basis.slots, -1)
        self._highs.addVars(count, np.zeros(count), np.ones(count))
        self._width = self._highs.getNumCol()
        lp.add_rows(self._highs, self._sum(self._shares), np.ones(basis.slots), np.ones(basis.slots))
        for on, column in zip(combinations.T, relaxation.on.T, strict=True):
            linked = self._sum(self._shares, on) - self._sum(column[:, None])
            lp.add_rows(self._highs, linked, np.zeros(basis.slots), np.zeros(basis.slots))

        cases = len(model.load_mw) // basis.size
        self._slot = np.tile(basis.slot, cases)
        self._terms, least_mw, most_mw = self._balance_terms(relaxation, combinations)
        self._subsets = np.array(list(product((0.0, 1.0), repeat=len(self._terms))))[1:-1]
        total_mw = (model.load_mw.sum(axis=1) + sum(model.baseline_mw) - model.wind_mw.sum(axis=1))[:, None]
        self._most_mw = np.minimum(
            np.tensordot(self._subsets, most_mw, axes=1),
            total_mw - np.tensordot(1 - self._subsets, least_mw, axes=1),
        )
        case, impossible = np.nonzero(least_mw.sum(axis=0) > total_mw + 1e-9)
        lp.set_bounds(self._highs, np.unique(self._shares[self._slot[case], impossible]), 0, 0)

    def _sum(self, columns: Ints, weights: float | Floats = 1.0) -> Any:
        """A row for each row of ``columns``, which adds them up."""
        values, starts = (
            np.broadcast_to(weights, columns.shape),
            np.arange(len(columns) + 1) * columns.shape[1],
        )
        return sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(columns), self._width))

    def _balance_terms(self, relaxation: Relaxation, combinations: Floats) -> tuple[list[Any], Floats, Floats]:
        """Each unit's output, then surplus and shortfall; their bounds by term, case and combination."""
        model, columns = relaxation.matrix.model, relaxation.matrix.columns
        size, units = model.system.basis.size, model.system.grid.generators
        later = sparse.eye_array(len(self._slot), len(self._slot) - size, k=-size)
        excess = np.tile(columns(model.excess_mw), (len(self._slot) // size, 1))
        terms, least_mw, most_mw = [], [], []
        for unit, on in enumerate(combinations.T):
            regulation = self._sum(
                np.c_[columns(model.up_mw)[:, unit], columns(model.down_mw)[:, unit]], np.array([1, -1])
            )
            scheduled = np.c_[relaxation.on[self._slot, unit], excess[:, unit]]
            terms.append(self._sum(scheduled, np.array([units.p_min_mw[unit], 1])) + later @ regulation)
            least_mw.append(on * units.p_min_mw[unit])
            most_mw.append(on * units.p_max_mw[unit])
        upper_mw = np.r_[relaxation.matrix.bounds[1], np.zeros(self._shares.size)]
        for sign, slack, reserve in ((-1, model.curtailed_mw, "raise_mw"), (1, model.shed_mw, "lower_mw")):
            term = self._sum(columns(slack))
            for fleet in model.fleets:
                term += later @ self._sum(columns(getattr(fleet, reserve)))
            terms.append(sign * term)
            reach_mw = (sign * term @ upper_mw)[:, None]
            least_mw.append(np.minimum(reach_mw, 0))
            most_mw.append(np.maximum(reach_mw, 0))
        return terms, np.array(np.broadcast_arrays(*least_mw)), np.array(np.broadcast_arrays(*most_mw))

    def add_broken(self, solution: Floats) -> int:
        """Add the most broken cut of each case."""
        allowed_mw = np.einsum("sck,ck->sc", self._most_mw, solution[self._shares][self._slot])
        broken_mw = self._subsets @ np.array([term @ solution[: term.shape[1]] for term in self._terms]) - allowed_mw
        cases = np.flatnonzero(broken_mw.max(axis=0) > _WORTH_CUTTING_MW)
        if len(cases):
            # Among equally broken cuts, the shortest.
            subsets = (broken_mw[:, cases] - 1e-6 * self._subsets.sum(axis=1, keepdims=True)).argmax(axis=0)
            rows = -self._sum(self._shares[self._slot[cases]], self._most_mw[subsets, cases])
            for term, chosen in zip(self._terms, self._subsets[subsets].T, strict=True):
                rows += sparse.diags_array(chosen) @ term[cases]
            lp.add_rows(self._highs, rows, np.full(len(cases), -np.inf), np.zeros(len(cases)))
        return len(cases)
