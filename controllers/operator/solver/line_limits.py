"""The line limits (22.c) and (22.f) as PTDF rows, made only for the lines that a solution overloads."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from hvactwin.controllers.operator.components.network import at_buses, base_injections_mw, deployments
from hvactwin.controllers.operator.solver.matrix import Matrix
from hvactwin.core import lp
from hvactwin.core.arrays import Bools, Floats, Ints
from hvactwin.core.grid import FLOW_TOLERANCE_MW

# How many of a case's most overloaded lines are limited at a time. That usually relieves the rest.
_WORST = 3


class LimitRows(NamedTuple):
    rows: sparse.csr_array
    lower: Floats
    upper: Floats
    case_row: Ints  # the row of all cases that each limits


class LineLimits:
    """Lazily made line limits. The matrix ``injection`` gives each bus's dispatched MW in each row of all cases."""

    def __init__(self, matrix: Matrix) -> None:
        models, self._grid = matrix.model.models, matrix.model.system.grid
        self._constant_mw = base_injections_mw(models)
        injections = [one for model in models for one in model.injections]
        self._states = [matrix.injected(injections + deployed, at_buses) for deployed in deployments(models)]
        self.injection = self._states[0]
        self._given = np.zeros((len(self._states), len(self._constant_mw), len(self._grid.branches)), dtype=bool)

    def broken(self, solution: Floats) -> LimitRows:
        """The broken limits of the first state of the network that has any. No limit is returned twice."""
        for injection, given in zip(self._states, self._given, strict=True):
            if len((found := self._broken(solution, injection, given)).lower):
                break
        return found

    def _broken(self, solution: Floats, injection: sparse.csr_array, given: Bools) -> LimitRows:
        grid, constant_mw, limit_mw = self._grid, self._constant_mw, self._grid.branches.limit_mw
        moved_mw = (injection @ solution[: injection.shape[1]]).reshape(constant_mw.shape)
        overload_mw = np.where(given, 0, np.abs(grid.flows_mw(moved_mw + constant_mw)) - limit_mw)
        worst = np.argsort(-overload_mw, axis=1)[:, :_WORST]
        cases, rank = np.nonzero(np.take_along_axis(overload_mw, worst, axis=1) > FLOW_TOLERANCE_MW)
        lines, buses = worst[cases, rank], len(grid.buses)
        given[cases, lines] = True
        columns = cases[:, None] * buses + np.arange(buses)
        rows = lp.summing(columns, grid.shift_factors[lines], constant_mw.size) @ injection
        fixed_mw = grid.flows_mw(constant_mw)[cases, lines]
        return LimitRows(rows, -limit_mw[lines] - fixed_mw, limit_mw[lines] - fixed_mw, cases)
