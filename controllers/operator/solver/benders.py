"""Benders decomposition of a commitment with many units.

The *master* keeps what ties one time to another: the commitment, the fleets and the storage. Given those, and with the
ramps left out, each row of each scenario is a small dispatch of its own. Its duals give a Benders cut: a plane in
the master's variables that lies under its cost everywhere. So the master's optimum is a lower bound at any stage.
"""

import numpy as np
from scipy import sparse

from hvactwin.controllers.operator.components.thermal.day_ahead import FuelBurntInPieces
from hvactwin.controllers.operator.solver.line_limits import LimitRows, LineLimits
from hvactwin.controllers.operator.solver.matrix import Matrix
from hvactwin.controllers.operator.solver.relaxation import Relaxation
from hvactwin.core import lp
from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.errors import RunError

# Constraints within one row of a scenario, and those that the master and the dispatch both do without.
_WITHIN_A_ROW, _LEFT_OUT = ("balance", "operating reserve"), ("online", "ramps")
# The master's unit for a dispatch's cost, which keeps the cuts' coefficients near 1.
_USD_PER_H = 1000.0


class Dispatches:
    """The Benders subproblems, as one LP. Every row has slacks at a penalty, which can only lower the cuts."""

    def __init__(self, matrix: Matrix, master: Ints) -> None:
        units, cases = matrix.model.units, matrix.model.cases
        assert isinstance(units, FuelBurntInPieces)
        self._master, self._own = master, np.setdiff1d(np.arange(len(matrix.cost)), master)
        self._lines, self._count = LineLimits(matrix), len(cases.expected_h)
        chosen = matrix.family_rows(*_WITHIN_A_ROW)
        lower, upper = (bound[chosen] for bound in matrix.row_bounds)
        within = LimitRows(matrix.rows[chosen], lower, upper, np.arange(len(chosen)) % self._count)
        dispatch_of = np.zeros(len(matrix.cost), dtype=int)
        entries, injected = within.rows.tocoo(), self._lines.injection.tocoo()
        dispatch_of[entries.col] = within.case_row[entries.row]
        dispatch_of[injected.col] = injected.row // len(cases.system.grid.buses)
        self._dispatch_of = dispatch_of[self._own]
        self._usd_per_h = matrix.cost[self._own] / cases.expected_h[self._dispatch_of]

        self._pieces, self._width_mw = np.searchsorted(self._own, matrix.columns(units.pieces_mw)), units.width_mw
        self._on = np.searchsorted(master, matrix.columns(units.on)[units.slot_of_row][:, units.unit_of])
        upper = matrix.bounds[1][self._own]
        self._highs = lp.load(self._usd_per_h, (0 * self._usd_per_h, upper), np.zeros((0, 0)), (upper[:0], upper[:0]))
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        # The pieces' bounds belong to the master. A column with none has no negative reduced cost.
        self._fixed_upper = np.where(np.isfinite(upper), upper, 0)
        self._fixed_upper[self._pieces] = 0
        self._limits = LimitRows(within.rows[:0], upper[:0], upper[:0], chosen[:0])
        self._add(within)

    def _add(self, new: LimitRows) -> None:
        highs, count = self._highs, len(new.lower)
        slack = lp.add_columns(highs, 0, np.full(2 * count, np.inf), 2 * max(self._usd_per_h.max(), 1))
        rows = new.rows[:, self._own]
        rows.resize(count, highs.getNumCol())
        rows += lp.summing(slack.reshape(count, 2), np.array([1.0, -1.0]), highs.getNumCol())
        lp.add_rows(highs, rows, new.lower, new.upper)
        stacked = sparse.vstack([self._limits.rows, new.rows], format="csr")
        lower, upper, case_row = (np.r_[old, more] for old, more in zip(self._limits[1:], new[1:], strict=True))
        self._limits = LimitRows(stacked, lower, upper, case_row)
        self._of_master, self._of_own = stacked[:, self._master], stacked[:, self._own]

    def cuts(self, point: Floats) -> tuple[Floats, sparse.csr_array]:
        """Benders cuts: each dispatch costs at least ``constant + slopes @ x`` USD/h, and just that at ``point``."""
        duals, limits = self._duals(point), self._limits
        active = np.where(duals > 0, limits.lower, limits.upper)
        duals, active = (np.where(np.isfinite(active), values, 0) for values in (duals, active))
        profit = np.minimum(self._usd_per_h - self._of_own.T @ duals, 0)
        constant = np.bincount(limits.case_row, duals * active, self._count)
        constant += np.bincount(self._dispatch_of, profit * self._fixed_upper, self._count)
        by_dispatch = sparse.csr_array((duals, (limits.case_row, np.arange(len(duals)))), (self._count, len(duals)))
        of_units = lp.summing(self._on.copy(), profit[self._pieces] * self._width_mw, len(point))
        of_units.sum_duplicates()
        return np.asarray(constant, dtype=float), of_units - by_dispatch @ self._of_master

    def _duals(self, point: Floats) -> Floats:
        highs, whole = self._highs, np.zeros(len(self._master) + len(self._own))
        lp.set_bounds(highs, self._pieces, 0, self._width_mw * np.clip(point[self._on], 0, 1))
        while True:
            taken = self._of_master @ point
            lp.set_row_bounds(highs, np.arange(len(taken)), self._limits.lower - taken, self._limits.upper - taken)
            if (solution := lp.solve_patiently(highs)) is None:
                status = highs.modelStatusToString(highs.getModelStatus())
                raise RunError(f"HiGHS failed on the day-ahead dispatch: {status}. Try dispatch.strategy=plain.")
            whole[self._master], whole[self._own] = point, solution[: len(self._own)]
            if not len((broken := self._lines.broken(whole)).lower):
                return np.array(highs.getSolution().row_dual)
            self._add(broken)


class Master(Relaxation):
    """The Benders master problem. It understates the cost by at most the share ``accuracy``, plus the ramps' cost."""

    def __init__(self, matrix: Matrix, deadline_s: float, accuracy: float) -> None:
        self._accuracy = accuracy
        super().__init__(matrix, deadline_s)

    def _load(self) -> None:
        matrix, model = self.matrix, self.matrix.model
        rows = np.setdiff1d(np.arange(matrix.rows.shape[0]), matrix.family_rows(*_WITHIN_A_ROW, *_LEFT_OUT))
        self._keep(rows, np.unique(matrix.rows[rows].indices))
        self._dispatches, self._hours = Dispatches(matrix, self._columns), model.cases.expected_h
        self._costs = lp.add_columns(self.highs, -np.inf, np.full(len(self._hours), np.inf), _USD_PER_H * self._hours)
        # First cuts with all units on (a low price), with the initial ones alone (a high price), and in between.
        running = model.system.grid.generators.initial_on_h > 0
        for on in (np.ones(len(running)), running, np.maximum(running, 0.3)):
            point = np.zeros(len(self._columns))
            point[self.on] = on
            self._add_cuts(*self._dispatches.cuts(point), np.arange(len(self._hours)))
        self.separators = [self._add_broken_cuts]

    def commit(self, lower: Floats, upper: Floats) -> None:
        lp.set_bounds(self.highs, self.on, lower, upper)

    def add_lazy_rows(self) -> None:
        """Do nothing: Benders cuts cannot be listed ahead."""

    def _add_cuts(self, constant: Floats, slopes: sparse.csr_array, chosen: Ints) -> None:
        rows = sparse.hstack([-slopes / _USD_PER_H, sparse.eye_array(len(constant))], format="csr")[chosen]
        lp.add_rows(self.highs, rows, constant[chosen] / _USD_PER_H, np.full(len(chosen), np.inf))

    def _add_broken_cuts(self, solution: Floats) -> int:
        point = solution[: len(self._columns)]
        constant, slopes = self._dispatches.cuts(point)
        missed_usd = self._hours * (constant + slopes @ point - _USD_PER_H * solution[self._costs])
        enough_usd = self._accuracy * abs(self.objective_usd) + 0.01
        if missed_usd.sum() <= enough_usd:
            return 0
        chosen = np.flatnonzero(missed_usd > enough_usd / 2 / len(missed_usd))
        self._add_cuts(constant, slopes, chosen)
        return len(chosen)
