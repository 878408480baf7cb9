"""The day-ahead commitment's LP relaxation, kept in HiGHS. Most rows never bind, so each is added when first broken."""

import numpy as np

from hvactwin.controllers.operator.components.thermal.day_ahead import FuelBurntInPieces
from hvactwin.controllers.operator.solver.lazy_lp import LazyLp
from hvactwin.controllers.operator.solver.line_limits import LineLimits
from hvactwin.controllers.operator.solver.matrix import Matrix
from hvactwin.core import lp
from hvactwin.core.arrays import Bools, Floats, Ints

_LAZY = ("regulation", "ramps", "online")
_BROKEN_MW = 1e-6


def _groups(matrix: Matrix) -> Ints:
    """For each row, the index of the first row of its group. A group's lazy rows are added together.

    A unit's regulation limits go together: held at one time or in one scenario, they are broken next in another.
    """
    first = np.arange(matrix.rows.shape[0])
    for constraint in matrix.model.families.get("regulation", []):
        by_unit = matrix.constraint_rows(constraint).reshape(constraint.shape[1], -1)
        first[by_unit] = by_unit[:, :1]
    return first


class Relaxation(LazyLp):
    def __init__(self, matrix: Matrix, deadline_s: float) -> None:
        self.matrix, self.units, self.deadline_s = matrix, matrix.model.system.grid.generators, deadline_s
        self._load()

    def _load(self) -> None:
        matrix = self.matrix
        lazy = matrix.family_rows(*_LAZY)
        self._lazy_rows, self._lazy_upper = matrix.rows[lazy], matrix.row_bounds[1][lazy]
        self._lazy_groups, self._left_out = _groups(matrix)[lazy], np.ones(len(lazy), dtype=bool)
        self._keep(np.setdiff1d(np.arange(matrix.rows.shape[0]), lazy), np.arange(len(matrix.cost)))
        self._lines = LineLimits(matrix)
        self.separators = [self._add_broken_rows, self._add_overloaded_lines]

    def _keep(self, rows: Ints, columns: Ints) -> None:
        """Give HiGHS this part of the matrix."""
        matrix, self._rows, self._columns = self.matrix, rows, columns
        lower, upper = (bound[columns] for bound in matrix.bounds)
        self.on = np.searchsorted(columns, matrix.columns(matrix.model.units.on))
        self.on_bounds = lower[self.on], upper[self.on]
        row_bounds = matrix.row_bounds[0][rows], matrix.row_bounds[1][rows]
        kept = matrix.rows[rows] if len(columns) == len(matrix.cost) else matrix.rows[rows][:, columns]
        self.highs = lp.load(matrix.cost[columns], (lower, upper), kept, row_bounds)
        # Devex pricing: steepest edge would rebuild its weights each time that rows are added.
        self.highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        self.highs.changeObjectiveOffset(matrix.offset)

    def commit(self, lower: Floats, upper: Floats) -> None:
        super().commit(lower, upper)
        if isinstance(units := self.matrix.model.units, FuelBurntInPieces):
            most_mw = upper[units.slot_of_row][:, units.unit_of] * units.width_mw
            lp.set_bounds(self.highs, self.matrix.columns(units.pieces_mw), 0, most_mw)

    def add_lazy_rows(self) -> None:
        """Add all lazy rows but the line limits, for a search that cannot add rows as it goes."""
        self._add_left_out(self._left_out)

    def _add_broken_rows(self, solution: Floats) -> int:
        broken = self._lazy_rows @ solution[: len(self.matrix.cost)] > self._lazy_upper + _BROKEN_MW
        return self._add_left_out(np.isin(self._lazy_groups, self._lazy_groups[broken]))

    def _add_left_out(self, wanted: Bools) -> int:
        new = np.flatnonzero(wanted & self._left_out)
        self._left_out[new] = False
        lp.add_rows(self.highs, self._lazy_rows[new], np.full(len(new), -np.inf), self._lazy_upper[new])
        return len(new)

    def _add_overloaded_lines(self, solution: Floats) -> int:
        rows, lower, upper, _ = self._lines.broken(solution)
        if len(lower):
            lp.add_rows(self.highs, rows, lower, upper)
        return len(lower)

    def fleet_place(self, index: int) -> tuple[Ints, Ints]:
        """The rows that take a fleet's deliveries, scenario by entry; its offer's columns, variable by scenario."""
        fleet = self.matrix.model.fleets[index]
        delivery = fleet.families["delivery"]
        change, stored = (np.searchsorted(self._rows, self.matrix.constraint_rows(rows)) for rows in delivery)
        points = np.searchsorted(self._columns, self.matrix.columns(fleet.point))
        return np.c_[change.reshape(len(stored), -1), stored], points
