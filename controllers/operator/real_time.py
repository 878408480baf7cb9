"""Real-time dispatch: one LP over the day's steps, kept in the solver and warm-started from step to step.

Commitments and reserve capacity are the plan's. Looking to midnight lets the model see every start and stop,
the rebound after a call, and the heat borrowed from tomorrow. Steps that have passed are fixed.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy import sparse

from hvactwin.controllers.operator.fleet_calls import FleetCalls
from hvactwin.controllers.operator.wind import error_persistence
from hvactwin.core import lp
from hvactwin.core.arrays import Floats
from hvactwin.core.errors import RunError
from hvactwin.core.market import Plan, System
from hvactwin.core.messages import Call, Dispatch, Reading, Report
from hvactwin.core.offer import Offer

# Of two equal savings, take the one that is certain now.
_DISCOUNT_PER_H = 0.002
_LOAD_ERROR_HOURS = 6.0


class Operator(Protocol):
    """Real-time dispatch for one day. A plug-in is made as ``Operator(system, offers, plan)``."""

    def dispatch(self, step: int, reading: Reading, reports: Sequence[Report]) -> tuple[Dispatch, list[Call]]:
        """Set the units for this step, and call each fleet."""


class LookAheadOperator:
    line_look_ahead_h = 2.0

    def __init__(self, system: System, offers: Sequence[Offer], plan: Plan) -> None:
        self.system, self.plan = system, plan
        day, tariff = system.basis.day, system.tariff
        hours = day.step_h * np.exp(-_DISCOUNT_PER_H * day.instants_h[:-1])
        self._persistence = error_persistence(system)
        self._baseline_mw = np.array([offer.baseline_mw for offer in offers]).reshape(-1, day.steps).T

        model = lp.Builder()
        self._add_units(model, hours[:, None])
        self._curtailed = model.columns(0, system.wind_forecast_mw, tariff.curtailment_usd_per_mwh * hours[:, None])
        self._shed = model.columns(0, np.zeros(len(system.load_bus)), tariff.shedding_usd_per_mwh * hours[:, None])
        self._fleets = [
            FleetCalls(model, system, offer, plan.call_limits_mw[..., i], hours) for i, offer in enumerate(offers)
        ]
        # Everything that changes an injection: steps by columns, with each column's bus and sign.
        parts = [
            (self._up, system.grid.generators.bus, 1),
            (self._down, system.grid.generators.bus, -1),
            (self._curtailed, system.wind_bus, -1),
            (self._shed, system.load_bus, 1),
        ]
        for fleet, bus in zip(self._fleets, system.fleet_buses[:, None], strict=True):
            parts += [(fleet.raised[:, None], bus, -1), (fleet.lowered[:, None], bus, 1)]
        self._levers = np.hstack([columns for columns, _, _ in parts])
        self._lever_buses = np.hstack([sign * system.grid.placement(bus) for _, bus, sign in parts])

        self._balance = model.rows(np.zeros(day.steps), 0)
        model.put(self._balance[:, None], self._levers, self._lever_buses.sum(axis=0))
        # Leaving the system out of balance, and after that a line overloaded, are the last resorts.
        dearest = max(tariff.shedding_usd_per_mwh, tariff.curtailment_usd_per_mwh, system.dearest_usd_per_mwh, 1)
        self._overload_usd_per_mw = 100 * dearest * day.step_h
        self._unbalanced = model.columns(0, np.full(2, np.inf), 5 * dearest * hours[:, None])
        model.put(self._balance[:, None], self._unbalanced, [1, -1])

        self._highs = lp.load(*model.arrays())
        self._line_rows = np.full((day.steps, len(system.grid.branches)), -1)
        self._solution: Floats | None = None

    def _add_units(self, model: lp.Builder, hours: Floats) -> None:
        """Regulation about the schedule, within each unit's range and ramps."""
        system, plan, units = self.system, self.plan, self.system.grid.generators
        day, usd_per_mw = system.basis.day, system.regulation_usd_per_mwh * hours
        self._up = model.columns(0, np.maximum(plan.online_share * units.p_max_mw - plan.scheduled_mw, 0), usd_per_mw)
        self._down = model.columns(0, np.maximum(plan.scheduled_mw - plan.online_share * units.p_min_mw, 0), usd_per_mw)

        online = system.initial_online_share
        online = (units.initial_on_h > 0) * 1.0 if online is None else online
        initial_mw = np.where(online > 0, units.initial_p_mw, 0)
        switching = np.abs(np.diff(plan.online_share, axis=0, prepend=online[None]))
        # A run's initial output is that of the period before it.
        ramp_h = np.r_[day.step_h if system.continues else day.period_h, np.full(day.steps - 1, day.step_h)]
        allowed_mw = np.outer(ramp_h, units.ramp_mw_per_h) + switching * units.switching_mw(day.period_h)
        allowed_mw[0, np.isnan(initial_mw)] = np.inf
        planned_mw = np.diff(plan.scheduled_mw, axis=0, prepend=np.nan_to_num(initial_mw)[None])
        self._ramps = model.rows(-allowed_mw - planned_mw, allowed_mw - planned_mw)
        for columns, sign in ((self._up, 1), (self._down, -1)):
            model.put(self._ramps, columns, sign)
            model.put(self._ramps[1:], columns[:-1], -sign)

    def forecast(self, step: int, reading: Reading) -> tuple[Floats, Floats]:
        """Wind by farm and load by zone from this step on: the day-ahead forecast plus the fading present error."""
        system, day = self.system, self.system.basis.day
        wind_mw, load_mw = system.wind_forecast_mw[step:], system.load_forecast_mw[step:]
        wind_mw = wind_mw + np.outer(self._persistence[: len(wind_mw)], reading.wind_mw - wind_mw[0])
        fading = np.exp(-day.instants_h[: len(load_mw)] / _LOAD_ERROR_HOURS)
        load_mw = load_mw + np.outer(fading, reading.load_mw - load_mw[0])
        return np.clip(wind_mw, 0, np.maximum(system.wind_capacity_mw, reading.wind_mw)), load_mw

    def dispatch(self, step: int, reading: Reading, reports: Sequence[Report]) -> tuple[Dispatch, list[Call]]:
        highs, system, grid = self._highs, self.system, self.system.grid
        wind_mw, zone_mw = self.forecast(step, reading)
        load_mw, hvac_mw = system.bus_load_mw(zone_mw), self._baseline_mw[step:].copy()
        for i, (fleet, report) in enumerate(zip(self._fleets, reports, strict=True)):
            hvac_mw[1:, i] += (report.baseline_mw - hvac_mw[0, i]) * self._persistence[1 : len(hvac_mw)]
            hvac_mw[0, i] = fleet.begin(highs, step, report)
        injection_mw = (
            self.plan.scheduled_mw[step:] @ grid.placement(grid.generators.bus).T
            + wind_mw @ grid.placement(system.wind_bus).T
            - load_mw @ grid.placement(system.load_bus).T
            - np.maximum(hvac_mw, 0) @ grid.placement(system.fleet_buses).T
        )
        lp.set_bounds(highs, self._curtailed[step:], 0, wind_mw)
        lp.set_bounds(highs, self._shed[step:], 0, np.maximum(load_mw, 0))
        lp.set_row_bounds(highs, self._balance[step:], -injection_mw.sum(axis=1), -injection_mw.sum(axis=1))
        solution, relaxed = self._solve_within_lines(step, injection_mw)

        levers = self._levers[step]
        lp.set_bounds(highs, levers, solution[levers], solution[levers])
        lines = self._line_rows[step]
        lp.set_row_bounds(highs, np.r_[self._ramps[step], self._balance[step], lines[lines >= 0]], -np.inf, np.inf)
        calls = []
        for fleet in self._fleets:
            fleet.end(highs, step, solution)
            calls.append(Call(solution[fleet.raised[step]] - solution[fleet.lowered[step]], solution[fleet.point]))
        power_mw = self.plan.scheduled_mw[step] + solution[self._up[step]] - solution[self._down[step]]
        relaxed |= bool(solution[self._unbalanced[step]].max() > 1e-6)
        return Dispatch(power_mw, solution[self._curtailed[step]], solution[self._shed[step]], relaxed), calls

    def _solve_within_lines(self, step: int, injection_mw: Floats) -> tuple[Floats, bool]:
        """Solve, adding the limit of each line that would be overloaded soon. Also: did anything give way?"""
        grid, highs = self.system.grid, self._highs
        soon = slice(step, step + max(round(self.line_look_ahead_h / self.system.basis.day.step_h), 1))
        rows, levers, limit_mw = self._line_rows[soon], self._levers[soon], grid.branches.limit_mw
        unmoved_mw = grid.flows_mw(injection_mw[: len(rows)])
        lower_mw, upper_mw = -limit_mw - unmoved_mw, limit_mw - unmoved_mw
        factors = grid.shift_factors @ self._lever_buses
        lp.set_row_bounds(highs, rows[rows >= 0], lower_mw[rows >= 0], upper_mw[rows >= 0])
        frozen = False
        while True:
            solution, froze = self._solve()
            frozen |= froze
            overloaded = np.abs(unmoved_mw + solution[levers] @ factors.T) > limit_mw + 1e-5
            new = overloaded & (rows < 0)
            if not new.any():
                return solution, frozen or bool(overloaded[0].any())
            steps, lines = np.nonzero(new)
            count, first = len(steps), highs.getNumCol()
            highs.addVars(2 * count, np.zeros(2 * count), np.full(2 * count, np.inf))
            slack = first + np.arange(2 * count, dtype=np.int32)
            highs.changeColsCost(2 * count, slack, np.full(2 * count, self._overload_usd_per_mw))
            columns = np.c_[levers[steps], slack.reshape(count, 2)]
            values = np.c_[factors[lines], np.tile([1, -1], (count, 1))]
            starts = np.arange(count + 1) * columns.shape[1]
            rows[new] = highs.getNumRow() + np.arange(count)
            lp.add_rows(
                highs,
                sparse.csr_array((values.ravel(), columns.ravel(), starts)),
                lower_mw[new],
                upper_mw[new],
            )

    def _solve(self) -> tuple[Floats, bool]:
        """The solution, and whether the offers had to be frozen to get one."""
        highs, frozen = self._highs, False
        solution = lp.solve_patiently(highs)
        if solution is None and self._solution is not None:
            for fleet in self._fleets:
                fleet.freeze(highs, self._solution)
            solution, frozen = lp.solve(highs), True
        if solution is None:
            raise RunError(
                f"Real-time dispatch found no solution ({highs.modelStatusToString(highs.getModelStatus())}). "
                "Check that each unit can ramp from initial_p_mw into its range."
            )
        self._solution = solution
        return solution, frozen
