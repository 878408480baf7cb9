"""Cuts that close most of the relaxation's gap on systems with a few large units.

The relaxation lets half a unit run at half its least output. With few units, each slot can carry a share for
every combination of them. Under one combination, the terms of a balance row lie in a box and have a fixed sum,
so any subset of them is at most ``min(sum of its upper bounds, total - sum of the others' lower bounds)``. These
bounds, averaged over the shares, describe the row's convex hull exactly.

The terms are each unit's output, all that the other components can take, and all that they can add. They are read
from the components' injections and their variables' bounds, so no component is named here.
"""

from itertools import product

import numpy as np
from scipy import sparse

from hvactwin.controllers.operator.components.base import Injection
from hvactwin.controllers.operator.components.network import net_load_mw
from hvactwin.controllers.operator.solver.matrix import Matrix
from hvactwin.controllers.operator.solver.relaxation import Relaxation
from hvactwin.core import lp
from hvactwin.core.arrays import Floats, Ints

MOST_UNITS = 4
_WORTH_CUTTING_MW = 0.2


def _total(injection: Injection) -> sparse.csr_array:
    return sparse.csr_array(injection.net_scale[:, None])


def _other_terms(matrix: Matrix) -> list[sparse.csr_array]:
    """The balance's negative and its positive entries, apart from the thermal units': rows of all cases by columns."""
    model = matrix.model
    others = [injection for one in model.models if one is not model.units for injection in one.injections]
    injected = matrix.injected(others, _total)
    return [injected.minimum(0), injected.maximum(0)]


def can_cut(matrix: Matrix) -> bool:
    """Whether the cuts apply: there are at most ``MOST_UNITS`` units, and every term of the balance is bounded."""
    bounded = all(np.isfinite(term @ bound).all() for term in _other_terms(matrix) for bound in matrix.bounds)
    return bounded and len(matrix.model.system.grid.generators) <= MOST_UNITS


class HullCuts:
    def __init__(self, relaxation: Relaxation) -> None:
        self._highs, model = relaxation.highs, relaxation.matrix.model
        basis, units = model.system.basis, model.system.grid.generators
        combinations = np.array(list(product((0.0, 1.0), repeat=len(units))))
        self._shares = lp.add_columns(self._highs, 0, np.ones(basis.slots * len(combinations))).reshape(basis.slots, -1)
        self._width = self._highs.getNumCol()
        lp.add_rows(self._highs, self._sum(self._shares), np.ones(basis.slots), np.ones(basis.slots))
        for on, column in zip(combinations.T, relaxation.on.T, strict=True):
            linked = self._sum(self._shares, on) - self._sum(column[:, None])
            lp.add_rows(self._highs, linked, np.zeros(basis.slots), np.zeros(basis.slots))

        self._slot = np.tile(basis.slot, model.cases.count)
        self._terms, least_mw, most_mw = self._balance_terms(relaxation.matrix, combinations)
        self._subsets = np.array(list(product((0.0, 1.0), repeat=len(self._terms))))[1:-1]
        total_mw = net_load_mw(model.models)[:, None]
        self._most_mw = np.minimum(
            np.tensordot(self._subsets, most_mw, axes=1),
            total_mw - np.tensordot(1 - self._subsets, least_mw, axes=1),
        )
        case, impossible = np.nonzero(least_mw.sum(axis=0) > total_mw + 1e-9)
        lp.set_bounds(self._highs, np.unique(self._shares[self._slot[case], impossible]), 0, 0)

    def _sum(self, columns: Ints, weights: float | Floats = 1.0) -> sparse.csr_array:
        return lp.summing(columns, weights, self._width)

    def _balance_terms(self, matrix: Matrix, combinations: Floats) -> tuple[list[sparse.csr_array], Floats, Floats]:
        """The terms, and their least and most by term, case and combination."""
        units = matrix.model.system.grid.generators
        outputs = matrix.injected(matrix.model.units.injections, lambda one: sparse.csr_array(np.diag(one.scale)))
        terms = [outputs[unit :: len(units)] for unit in range(len(units))]
        least_mw, most_mw = list((combinations * units.p_min_mw).T), list((combinations * units.p_max_mw).T)
        for term in _other_terms(matrix):
            ends_mw = np.array([term @ bound for bound in matrix.bounds])[..., None]
            terms.append(term)
            least_mw.append(ends_mw.min(axis=0))
            most_mw.append(ends_mw.max(axis=0))
        for term in terms:
            term.resize(term.shape[0], self._width)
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
