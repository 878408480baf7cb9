"""(22.c) and (22.f) as rows of the commitment's matrix, made only for the lines that a solution overloads."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from hvactwin.controllers.operator.components.network import at_buses, base_injections_mw
from hvactwin.controllers.operator.solver.matrix import Matrix
from hvactwin.core import lp
from hvactwin.core.arrays import Floats, Ints

_OVERLOAD_MW = 1e-5
# So many of the worst lines of a case usually relieve the rest.
_WORST = 3


class LimitRows(NamedTuple):
    rows: sparse.csr_array
    lower: Floats
    upper: Floats
    case_row: Ints  # the row of all cases that each limits


class LineLimits:
    def __init__(self, matrix: Matrix) -> None:
        models, self._grid = matrix.model.models, matrix.model.system.grid
        self._constant_mw = base_injections_mw(models)
        self.injection = matrix.injected([one for model in models for one in model.injections], at_buses)
        self._given = np.zeros((len(self._constant_mw), len(self._grid.branches)), dtype=bool)

    def broken(self, solution: Floats) -> LimitRows:
        """Each limit is given once."""
        grid, constant_mw, limit_mw = self._grid, self._constant_mw, self._grid.branches.limit_mw
        moved_mw = (self.injection @ solution[: self.injection.shape[1]]).reshape(constant_mw.shape)
        overload_mw = np.where(self._given, 0, np.abs(grid.flows_mw(moved_mw + constant_mw)) - limit_mw)
        worst = np.argsort(-overload_mw, axis=1)[:, :_WORST]
        cases, rank = np.nonzero(np.take_along_axis(overload_mw, worst, axis=1) > _OVERLOAD_MW)
        lines, buses = worst[cases, rank], len(grid.buses)
        self._given[cases, lines] = True
        columns = cases[:, None] * buses + np.arange(buses)
        rows = lp.summing(columns, grid.shift_factors[lines], constant_mw.size) @ self.injection
        fixed_mw = grid.flows_mw(constant_mw)[cases, lines]
        return LimitRows(rows, -limit_mw[lines] - fixed_mw, limit_mw[lines] - fixed_mw, cases)
