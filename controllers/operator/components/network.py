"""The network joins the components: their injections balance, and the flows that they drive keep the line limits."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np
from cvxpy import Constraint, Variable
from highspy import Highs
from scipy import sparse

from hvactwin.controllers.operator.components.base import DayAheadModel, Injection, RealTimeModel
from hvactwin.controllers.operator.day_ahead.cases import Cases
from hvactwin.controllers.operator.real_time.horizon import Horizon
from hvactwin.core import lp
from hvactwin.core.arrays import Bools, Floats
from hvactwin.core.grid import Grid


def base_injections_mw(models: Sequence[DayAheadModel]) -> Floats:
    """Rows of all cases by buses."""
    return np.asarray(sum(model.base_mw @ model.component.placement.T for model in models))


def balance(cases: Cases, models: Sequence[DayAheadModel]) -> list[Constraint]:
    """(22.b) and (22.e): the injections add up to zero in every case."""
    schedule, scenarios = cases.all_to_all[: cases.schedule_rows], cases.all_to_all[cases.schedule_rows :]
    # Each scenario is stated as its difference from the schedule, if there is one, which keeps the rows short.
    stated = (schedule, scenarios - cases.one_to_scenarios @ schedule) if cases.schedule_rows else (scenarios,)
    injections = [injection for model in models for injection in model.injections]
    return [
        sum((chosen @ one.to_cases) @ (one.variable @ one.net_scale) for one in injections)
        == chosen @ net_load_mw(models)
        for chosen in stated
    ]


def net_load_mw(models: Sequence[DayAheadModel]) -> Floats:
    """What the variables must supply in each row of all cases."""
    kinds = groupby(models, key=lambda model: type(model.component))
    by_kind_mw = [
        sum((model.base_mw * model.component.placement.sum(axis=0)).sum(axis=1) for model in same) for _, same in kinds
    ]
    # Keep this order of addition: a change in the last bit can lead the search to another plan within the gap.
    return -np.asarray(sum(reversed(by_kind_mw)))


def line_limits(grid: Grid, models: Sequence[DayAheadModel]) -> list[Constraint]:
    """(22.c) and (22.f), through bus angles: every line in every case, for a solver that takes all at once."""
    limited = np.isfinite(grid.branches.limit_mw)
    if not limited.any():
        return []
    base_mw = base_injections_mw(models)
    injection_mw = base_mw + sum(
        one.to_cases @ one.variable @ at_buses(one) for model in models for one in model.injections
    )
    susceptance = grid.susceptance_mw_per_rad / np.median(np.abs(grid.susceptance_mw_per_rad))
    angle = Variable((len(base_mw), len(grid.buses) - 1))
    flow_mw = angle @ sparse.csr_array(grid.incidence[:, 1:].T * susceptance)
    return [
        flow_mw @ sparse.csr_array(grid.incidence[:, 1:]) == injection_mw[:, 1:],
        flow_mw[:, limited] <= (grid.branches.limit_mw - grid.loop_flow_mw)[None, limited],
        -flow_mw[:, limited] <= (grid.branches.limit_mw + grid.loop_flow_mw)[None, limited],
    ]


def at_buses(injection: Injection) -> sparse.csr_array:
    """Assets by buses: the MW that a unit of the variable injects."""
    return sparse.csr_array(injection.scale[:, None] * injection.placement.T)


class NetworkRealTime:
    """The balance of each step, and the limit of each line from when it would soon be overloaded.

    Leaving the system out of balance, and after that a line overloaded, are the last resorts.
    """

    def __init__(self, horizon: Horizon, model: lp.Builder, models: Sequence[RealTimeModel]) -> None:
        system, tariff = horizon.system, horizon.system.tariff
        self._grid, day = system.grid, system.basis.day
        # Everything that moves an injection: its columns by point, and the MW that each injects at each bus.
        self._adjustments = np.hstack([columns for one in models for columns, _ in one.injections])
        at_buses = np.hstack(
            [mw_per_unit * one.component.placement for one in models for _, mw_per_unit in one.injections]
        )
        self._flow_per_mw = self._grid.shift_factors @ at_buses
        self._balance = model.rows(np.zeros(len(horizon.steps)), 0)
        model.put(self._balance[:, None], self._adjustments, at_buses.sum(axis=0))
        dearest = max(tariff.shedding_usd_per_mwh, tariff.curtailment_usd_per_mwh, system.dearest_usd_per_mwh, 1)
        self._overload_usd_per_mw = 100 * dearest * day.step_h
        self.unbalanced = model.columns(0, np.full(2, np.inf), 5 * dearest * horizon.weights_h[:, None])
        model.put(self._balance[:, None], self.unbalanced, [1, -1])
        self._line_rows = np.full((len(horizon.steps), len(self._grid.branches)), -1)

    def begin_step(self, highs: Highs, points: slice, base_mw: Floats, watched: int) -> None:
        """``base_mw`` is by point and bus. Lines are watched at the first ``watched`` of the points."""
        lp.set_row_bounds(highs, self._balance[points], -base_mw.sum(axis=1), -base_mw.sum(axis=1))
        self._soon = slice(points.start, points.start + min(watched, len(base_mw)))
        self._base_flow_mw = self._grid.flows_mw(base_mw[:watched])
        rows = self._line_rows[self._soon]
        lp.set_row_bounds(highs, rows[rows >= 0], *self._room_mw(rows >= 0))

    def _room_mw(self, chosen: Bools) -> tuple[Floats, Floats]:
        limit_mw = self._grid.branches.limit_mw
        return (-limit_mw - self._base_flow_mw)[chosen], (limit_mw - self._base_flow_mw)[chosen]

    def overloaded(self, solution: Floats) -> Bools:
        """By watched point and line."""
        flow_mw = self._base_flow_mw + solution[self._adjustments[self._soon]] @ self._flow_per_mw.T
        return np.asarray(np.abs(flow_mw) > self._grid.branches.limit_mw + 1e-5)

    def add_lines(self, highs: Highs, wanted: Bools) -> int:
        """Add those of these limits that the problem lacks, each with its two slacks, and count them."""
        rows = self._line_rows[self._soon]
        new = wanted & (rows < 0)
        steps, lines = np.nonzero(new)
        if count := len(steps):
            slack = lp.add_columns(highs, 0, np.full(2 * count, np.inf), self._overload_usd_per_mw)
            columns = np.c_[self._adjustments[self._soon][steps], slack.reshape(count, 2)]
            values = np.c_[self._flow_per_mw[lines], np.tile([1, -1], (count, 1))]
            rows[new] = highs.getNumRow() + np.arange(count)
            lp.add_rows(highs, lp.summing(columns, values, highs.getNumCol()), *self._room_mw(new))
        return count

    def marginal_usd_per_mw(self, highs: Highs, step: int) -> Floats:
        """After a solve: what one more MW of load at each bus would add to the objective."""
        duals, lines = highs.getSolution().row_dual, np.flatnonzero(self._line_rows[step] >= 0)
        line_duals = np.array([duals[row] for row in self._line_rows[step, lines]])
        return np.asarray(duals[self._balance[step]] + line_duals @ self._grid.shift_factors[lines])

    def end_step(self, highs: Highs, step: int, solution: Floats) -> bool:
        """Fix this step's adjustments. Returns whether the balance or a line limit gave way in it."""
        adjustments, lines = self._adjustments[step], self._line_rows[step]
        lp.set_bounds(highs, adjustments, solution[adjustments], solution[adjustments])
        lp.set_row_bounds(highs, np.r_[self._balance[step], lines[lines >= 0]], -np.inf, np.inf)
        return bool(self.overloaded(solution)[0].any() or solution[self.unbalanced[step]].max() > 1e-6)
