"""The network joins the components: their injections balance, and the flows that they drive keep the line limits.

The limits hold in three *states*: as dispatched, with all upward reserve deployed, and with all downward reserve
deployed. Reserve meets a change of load that is spread over the buses as the grid's own load is.
"""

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
from hvactwin.core.grid import FLOW_TOLERANCE_MW, Grid
from hvactwin.core.rules import DIRECTIONS


def base_injections_mw(models: Sequence[DayAheadModel]) -> Floats:
    """Each bus's injection before any adjustment: the rows of all cases by buses."""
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
    """The DC power flow limits (22.c) and (22.f) of every line in every case, by bus angles, for the whole MILP."""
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
    constraints = [flow_mw @ sparse.csr_array(grid.incidence[:, 1:]) == injection_mw[:, 1:]]
    for deployed in deployments(models):
        state_mw = flow_mw + sum(
            one.to_cases @ one.variable @ (at_buses(one) @ grid.shift_factors.T) for one in deployed
        )
        constraints += [
            state_mw[:, limited] <= (grid.branches.limit_mw - grid.loop_flow_mw)[None, limited],
            -state_mw[:, limited] <= (grid.branches.limit_mw + grid.loop_flow_mw)[None, limited],
        ]
    return constraints


def deployments(models: Sequence[DayAheadModel]) -> list[list[Injection]]:
    """What each state of the network adds to a case's injections: nothing, and then the reserve of each direction."""
    by_sign = ([one.deployments[sign] for one in models if sign in one.deployments] for sign in DIRECTIONS.values())
    return [[], *filter(None, by_sign)]


def at_buses(injection: Injection) -> sparse.csr_array:
    """Assets by buses: the MW that a unit of the variable injects."""
    return sparse.csr_array(injection.scale[:, None] * injection.placement.T)


class NetworkRealTime:
    """Each step's power balance, and PTDF line limits that are added only once a line would soon be overloaded.

    Both have slacks at a penalty: imbalance is a last resort, and an overload is dearer still.
    """

    def __init__(self, horizon: Horizon, model: lp.Builder, models: Sequence[RealTimeModel]) -> None:
        system, tariff = horizon.system, horizon.system.tariff
        self._grid, day = system.grid, system.basis.day
        moves = [(columns, mw * one.component.placement) for one in models for columns, mw in one.injections]
        reserves = [(held, one.component.placement) for one in models for held in one.reserves]
        # By point: the columns that move an injection, and then those of reserve.
        self._columns = np.hstack([columns for columns, _ in moves] + [held.mw for held, _ in reserves])
        moved_mw = np.hstack([mw for _, mw in moves])
        self._adjustments = self._columns[:, : moved_mw.shape[1]]
        # Buses by columns: the reserve that a unit of each holds, and what it injects in each state.
        self._held_mw = {
            direction: np.hstack([0 * moved_mw, *(places * (held.sign == sign) for held, places in reserves)])
            for direction, sign in (DIRECTIONS.items() if reserves else ())
        }
        dispatched_mw = np.hstack([moved_mw, *(0 * places for _, places in reserves)])
        deployed_mw = (DIRECTIONS[way] * self._grid.against_the_load(mw) for way, mw in self._held_mw.items())
        self._injected_mw = np.array([dispatched_mw + mw for mw in (0, *deployed_mw)])

        self._balance = model.rows(np.zeros(len(horizon.steps)), 0)
        model.put(self._balance[:, None], self._adjustments, moved_mw.sum(axis=0))
        dearest = max(tariff.shedding_usd_per_mwh, tariff.curtailment_usd_per_mwh, system.dearest_usd_per_mwh, 1)
        self._overload_usd_per_mw = 100 * dearest * day.step_h
        self.unbalanced = model.columns(0, np.full(2, np.inf), 5 * dearest * horizon.weights_h[:, None])
        model.put(self._balance[:, None], self.unbalanced, [1, -1])
        self._line_rows = np.full((len(horizon.steps), len(self._injected_mw), len(self._grid.branches)), -1)

    def begin_step(self, highs: Highs, points: slice, base_mw: Floats, watched: int) -> None:
        """Take the fixed injections ``base_mw``, by point and bus. The first ``watched`` points check lines."""
        lp.set_row_bounds(highs, self._balance[points], -base_mw.sum(axis=1), -base_mw.sum(axis=1))
        self._soon = slice(points.start, points.start + min(watched, len(base_mw)))
        self._base_mw = base_mw[:watched]
        self._base_flow_mw = self._grid.flows_mw(self._base_mw)
        rows = self._line_rows[self._soon]
        lp.set_row_bounds(highs, rows[rows >= 0], *self._room_mw(rows >= 0))

    def _room_mw(self, chosen: Bools) -> tuple[Floats, Floats]:
        points, _, lines = np.nonzero(chosen)
        limit_mw, flow_mw = self._grid.branches.limit_mw[lines], self._base_flow_mw[points, lines]
        return -limit_mw - flow_mw, limit_mw - flow_mw

    def _injections_mw(self, solution: Floats) -> Floats:
        """The net injections, by watched point, state and bus."""
        moved_mw = self._injected_mw @ solution[self._columns[self._soon]].T
        return np.asarray(self._base_mw[:, None] + moved_mw.transpose(2, 0, 1))

    def _overload_mw(self, solution: Floats) -> Floats:
        return np.asarray(np.abs(self._grid.flows_mw(self._injections_mw(solution))) - self._grid.branches.limit_mw)

    def overloaded(self, solution: Floats) -> Bools:
        """The overloads by watched point, state and line. A new one as dispatched hides those of the other states."""
        overloaded = self._overload_mw(solution) > FLOW_TOLERANCE_MW
        overloaded[:, 1:] &= ~(overloaded & (self._line_rows[self._soon] < 0))[:, :1]
        return overloaded

    def binding(self, solution: Floats) -> Bools:
        """By state and line: whether its limit is in the problem, and binds at some watched point."""
        return np.asarray(
            ((self._overload_mw(solution) > -FLOW_TOLERANCE_MW) & (self._line_rows[self._soon] >= 0)).any(axis=0)
        )

    def add_lines(self, highs: Highs, wanted: Bools | bool) -> int:
        """Add the ``wanted`` line limits that the problem lacks, each with two slacks. Returns how many."""
        rows = self._line_rows[self._soon]
        new = wanted & (rows < 0)
        points, states, lines = np.nonzero(new)
        if count := len(points):
            flow_per_mw = np.zeros((count, self._columns.shape[1]))
            for state, injected_mw in enumerate(self._injected_mw):
                flow_per_mw[states == state] = self._grid.shift_factors[lines[states == state]] @ injected_mw
            slack = lp.add_columns(highs, 0, np.full(2 * count, np.inf), self._overload_usd_per_mw)
            columns = np.c_[self._columns[self._soon][points], slack.reshape(count, 2)]
            values = np.c_[flow_per_mw, np.tile([1, -1], (count, 1))]
            rows[new] = highs.getNumRow() + np.arange(count)
            lp.add_rows(highs, lp.summing(columns, values, highs.getNumCol()), *self._room_mw(new))
        return count

    def marginal_usd_per_mw(self, row_duals: Floats, step: int) -> Floats:
        """Each bus's locational marginal price (LMP): the balance's dual plus the lines' duals times their PTDFs."""
        rows = self._line_rows[step]
        line_duals = np.where(rows >= 0, row_duals[rows], 0).sum(axis=0)
        return np.asarray(row_duals[self._balance[step]] + line_duals @ self._grid.shift_factors)

    def gave_way(self, step: int, solution: Floats) -> bool:
        """Whether the balance or a line limit is broken in this step, which is the first that is watched."""
        return bool(self.overloaded(solution)[0].any() or solution[self.unbalanced[step]].max() > 1e-6)

    def end_step(self, highs: Highs, step: int, solution: Floats) -> dict[str, Floats]:
        """Fix this step's adjustments. Returns each bus's net injection, and the reserve that is held there."""
        adjustments, lines = self._adjustments[step], self._line_rows[step]
        lp.set_bounds(highs, adjustments, solution[adjustments], solution[adjustments])
        lp.set_row_bounds(highs, np.r_[self._balance[step], lines[lines >= 0]], -np.inf, np.inf)
        held_mw = {f"buses_{way}_mw": mw @ solution[self._columns[step]] for way, mw in self._held_mw.items()}
        return held_mw | {"dispatched_mw": self._injections_mw(solution)[0, 0]}
