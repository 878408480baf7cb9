"""The commitment's LP relaxation, kept in HiGHS. Most rows never bind, so each is added when it is first broken."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import highspy
import numpy as np

from hvactwin.controllers.operator.components.network import at_buses, base_injections_mw
from hvactwin.controllers.operator.solver.matrix import Matrix
from hvactwin.core import lp
from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.errors import RunError

_LAZY = ("regulation", "ramps")
_BROKEN_MW = 1e-6


class Relaxation:
    def __init__(self, matrix: Matrix, deadline_s: float) -> None:
        self.matrix, self.deadline_s = matrix, deadline_s
        self.on = matrix.columns(matrix.model.units.on)
        self.on_bounds = matrix.bounds[0][self.on], matrix.bounds[1][self.on]
        lazy = matrix.family_rows(*_LAZY)
        self._lazy_rows, self._lazy_upper = matrix.rows[lazy], matrix.row_bounds[1][lazy]
        self._eager = np.setdiff1d(np.arange(matrix.rows.shape[0]), lazy)
        lower, upper = (bound[self._eager] for bound in matrix.row_bounds)
        self.highs = lp.load(matrix.cost, matrix.bounds, matrix.rows[self._eager], (lower, upper))
        # Devex pricing: steepest edge would rebuild its weights each time that rows are added.
        self.highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        self.highs.changeObjectiveOffset(matrix.offset)
        grid, models = matrix.model.system.grid, matrix.model.models
        self._constant_mw = base_injections_mw(grid, models)
        self._injection = matrix.injected(
            [one for model in models for one in model.injections], partial(at_buses, grid)
        )
        self.separators: list[Callable[[Floats], int]] = [self._add_broken_rows, self._add_overloaded_lines]

    @property
    def objective_usd(self) -> float:
        return float(self.highs.getObjectiveValue())

    @contextmanager
    def until(self, deadline_s: float) -> Iterator[None]:
        """Another deadline for a while."""
        usual_s, self.deadline_s = self.deadline_s, deadline_s
        try:
            yield
        finally:
            self.deadline_s = usual_s

    def commit(self, lower: Floats, upper: Floats) -> None:
        lp.set_bounds(self.highs, self.on, lower, upper)

    def solve(self, cutoff_usd: float = np.inf) -> Floats | None:
        """The optimum under every row; None if none costs less than the cutoff. Raises ``TimeoutError``."""
        highs, status = self.highs, highspy.HighsModelStatus
        highs.setOptionValue("objective_bound", cutoff_usd)
        afresh = False
        while True:
            if (left_s := self.deadline_s - time.monotonic()) <= 0:
                raise TimeoutError
            # HiGHS measures its limit over all the solves of a model.
            highs.setOptionValue("time_limit", highs.getRunTime() + left_s)
            solution = lp.solve(highs)
            ended = highs.getModelStatus()
            if ended == status.kTimeLimit:
                raise TimeoutError
            if ended in (status.kInfeasible, status.kUnboundedOrInfeasible, status.kObjectiveBound):
                return None
            if solution is None and afresh:
                raise RunError(f"HiGHS failed on the day-ahead model: {highs.modelStatusToString(ended)}.")
            if afresh := solution is None:
                highs.clearSolver()
            elif solution is not None and not self.separate(solution):
                return solution

    def commitment_reduced_costs_usd(self) -> Floats:
        return np.asarray(np.array(self.highs.getSolution().col_dual)[self.on])

    def separate(self, solution: Floats) -> int:
        """Add rows that this solution breaks, and count them."""
        return sum(add(solution) for add in self.separators)

    def _add_broken_rows(self, solution: Floats) -> int:
        broken = np.flatnonzero(self._lazy_rows @ solution[: len(self.matrix.cost)] > self._lazy_upper + _BROKEN_MW)
        lp.add_rows(self.highs, self._lazy_rows[broken], np.full(len(broken), -np.inf), self._lazy_upper[broken])
        return len(broken)

    def _add_overloaded_lines(self, solution: Floats) -> int:
        """(22.c) and (22.f): the few worst lines of each case, which usually relieve the rest."""
        grid, constant_mw = self.matrix.model.system.grid, self._constant_mw
        limit_mw = grid.branches.limit_mw
        moved_mw = (self._injection @ solution[: len(self.matrix.cost)]).reshape(constant_mw.shape)
        overload_mw = np.abs(grid.flows_mw(moved_mw + constant_mw)) - limit_mw
        worst = np.argsort(-overload_mw, axis=1)[:, :3]
        cases, rank = np.nonzero(np.take_along_axis(overload_mw, worst, axis=1) > 10 * _BROKEN_MW)
        if not len(cases):
            return 0
        lines, buses = worst[cases, rank], len(grid.buses)
        columns = cases[:, None] * buses + np.arange(buses)
        rows = lp.summing(columns, grid.shift_factors[lines], constant_mw.size) @ self._injection
        fixed_mw = grid.flows_mw(constant_mw)[cases, lines]
        lp.add_rows(self.highs, rows, -limit_mw[lines] - fixed_mw, limit_mw[lines] - fixed_mw)
        return len(cases)

    def fleet_place(self, index: int) -> tuple[Ints, Ints]:
        """The rows that take a fleet's deliveries, scenario by entry; its offer's columns, variable by scenario."""
        fleet = self.matrix.model.fleets[index]
        delivery = fleet.families["delivery"]
        change, stored = (np.searchsorted(self._eager, self.matrix.constraint_rows(rows)) for rows in delivery)
        return np.c_[change.reshape(len(stored), -1), stored], self.matrix.columns(fleet.point)
