"""Real-time dispatch: one LP over the day's steps, kept in the solver and warm-started from step to step.

The fleets' capacity is the plan's. Looking to midnight lets the model see every start and stop, the rebound after a
call, and the heat borrowed from tomorrow. Steps that have passed are fixed.

With many units that LP is slow, and homes that take set points have no use for its splines. As a shortcut, the
dispatch then *rolls*: each period gets a small LP of its own.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from hvactwin.controllers.operator.components.base import News
from hvactwin.controllers.operator.components.fleet.real_time import FleetCalls, FleetRealTime
from hvactwin.controllers.operator.components.load import Loads
from hvactwin.controllers.operator.forecasts import (
    Forecaster,
    ProfileForecaster,
    baselines_mw,
    error_persistence,
    fading,
)
from hvactwin.controllers.operator.real_time.horizon import Horizon
from hvactwin.controllers.operator.real_time.look_ahead import LookAhead
from hvactwin.controllers.operator.real_time.recommit import Recommitter
from hvactwin.controllers.operator.reserve_sizing import Requirement
from hvactwin.core import lp
from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.errors import RunError
from hvactwin.core.market import Conditions, Plan, System
from hvactwin.core.messages import Call, Dispatch, Reading, Report
from hvactwin.core.offer import Offer
from hvactwin.core.unit_limits import UnitLimits

# How far the LP runs past midnight, so that the day's last steps prepare for the first ramps of the next.
_PAST_MIDNIGHT_H = 2.0
# Between two regular commitments, the units are committed again at most this often for lack of supply or reserve.
_SOONEST_AGAIN_H = 0.25
# A dispatch that rolls has a point at each step until so long after its period, and then at these hours.
_EVERY_STEP_H, _LATER_H = 0.5, (0, 0.25, 0.5, 1, 1.5, 2.5, 3.5, 5, 6.5)


class Operator(Protocol):
    """Real-time dispatch for one day. A plug-in is made as ``Operator(system, offers, plan)``."""

    def dispatch(self, step: int, reading: Reading, reports: Sequence[Report]) -> tuple[Dispatch, list[Call]]:
        """Set the units for this step, and call each fleet."""


class LookAheadOperator:
    """Our own real-time dispatch for one day. Subclass it to change only ``forecast``.

    ``offers`` follow ``system.fleet_bus``, and ``plan`` is the day-ahead plan that was made with them. Line limits
    are watched for ``line_look_ahead_h`` hours ahead.
    """

    line_look_ahead_h = 2.0

    def __init__(self, system: System, offers: Sequence[Offer], plan: Plan) -> None:
        self.system, self.plan = system, plan
        day, rules = system.basis.day, system.rules
        self._persistence = error_persistence(system)
        self._baseline_mw = baselines_mw(offers, day)
        self._forecaster = None if rules.follows_schedule else Forecaster(system)
        self._profiles = self._forecaster.profiles if self._forecaster else ProfileForecaster(system)
        self._offers, self._requirement = offers, Requirement(system) if rules.reserve else None
        # A fleet without a store follows its spline, which only the whole day's LP holds.
        sold = np.abs(plan.call_limits_mw).sum(axis=(0, 1)) > 0
        needs_spline = any(offer.storage is None and has_sold for offer, has_sold in zip(offers, sold, strict=True))
        self._rolls = rules.may_roll(system.grid.has_many_units) and not needs_spline
        self._solution: Floats | None = None
        self._output_mw, self._stored_mwh = system.output_at_midnight_mw, system.grid.storage.initial_mwh
        self._calls_mw: Floats = np.zeros((day.steps, len(offers)))
        self._busy_lines = np.zeros(len(system.grid.branches), dtype=bool)

        self._orders, self._recommitter = plan.orders(system), None
        if rules.recommit and self._forecaster:
            self._recommitter = Recommitter(system, offers, plan, self._forecaster, self._requirement, rules.recommit)
            self._every_steps = day.steps_in(rules.recommit.every_minutes / 60)
            self._committed_at = -self._every_steps
            self._orders = self._recommitter.orders_at_midnight(self._orders)
        self._edges = self._edges_from_now()
        self._begin_problem(0)

    def _edges_from_now(self) -> Ints:
        """The steps at which the LP's points begin, from its first, and the one at which the last ends."""
        day, rules = self.system.basis.day, self.system.rules
        if not self._rolls:
            return np.arange(day.steps + (0 if rules.follows_schedule else day.steps_in(_PAST_MIDNIGHT_H)) + 1)
        fine = day.steps_per_period + day.steps_in(_EVERY_STEP_H)
        return np.union1d(np.arange(fine), fine + np.round(np.array(_LATER_H) / day.step_h).astype(int))

    def _begin_problem(self, step: int) -> None:
        points, spans = step + self._edges[:-1], np.diff(self._edges)
        horizon = Horizon(self.system, self._offers, self.plan, points, spans, rolls=self._rolls)
        self._problem, self._first = LookAhead(horizon, self._requirement), step
        self._problem.load()
        self._fleets = [one for one in self._problem.models if isinstance(one, FleetRealTime)]
        if not self.system.rules.follows_schedule:
            self._follow(step)

    def forecast(self, step: int, reading: Reading) -> tuple[Floats, Floats]:
        """Wind (steps by farms) and load (steps by zones) in MW, from this step to midnight.

        Ours is the day-ahead forecast, corrected by the present error as far as that tends to last.
        """
        system, day = self.system, self.system.basis.day
        if self._forecaster:
            return self._forecaster.expected_mw(step, reading, day.steps - step)
        wind_mw, load_mw = system.wind_forecast_mw[step:], system.load_forecast_mw[step:]
        wind_mw = wind_mw + np.outer(self._persistence[: len(wind_mw)], reading.wind_mw - wind_mw[0])
        load_mw = load_mw + np.outer(fading(day, len(load_mw)), reading.load_mw - load_mw[0])
        return np.clip(wind_mw, 0, np.maximum(system.wind_capacity_mw, reading.wind_mw)), load_mw

    def _conditions(self, step: int, reading: Reading, reports: Sequence[Report]) -> Conditions:
        """From this step on, as far as the LP or a new commitment looks."""
        count = int(self._edges[-1]) - (0 if self._rolls else step)
        count = max(count, self.system.basis.day.steps - step, self._recommitter.count if self._recommitter else 0)
        wind_mw, zone_mw = self.forecast(step, reading)
        remaining = self._persistence[:count]
        if self._forecaster:
            later = self._forecaster.expected_mw(step, reading, count)
            wind_mw, zone_mw = (
                np.vstack([mw, more[len(mw) :]]) for mw, more in zip((wind_mw, zone_mw), later, strict=True)
            )
            remaining = fading(self.system.basis.day, count)
        expected_mw = self._baseline_mw[step : step + count]
        # Each fleet's model adds its rebound, which depends on the calls.
        reported_mw = np.array([report.baseline_mw - report.rebound_mw for report in reports])
        hvac_mw = expected_mw + np.outer(remaining, reported_mw - expected_mw[0])
        hvac_mw[0] = reported_mw
        return self.system.conditions(wind_mw, zone_mw, hvac_mw, self._profiles.expected_mw(step, reading, count))

    def dispatch(self, step: int, reading: Reading, reports: Sequence[Report]) -> tuple[Dispatch, list[Call]]:
        """Set the units for this step, and call each fleet. Raises ``RunError`` if the LP has no solution."""
        day, forecast = self.system.basis.day, self._conditions(step, reading, reports)
        output_mw = self._output_mw if reading.power_mw is None else reading.power_mw
        news = News(reports, output_mw, self._calls_mw, self._stored_mwh)
        recommits = self._is_due(step)
        if not recommits:
            solution, relaxed = self._solve_step(step, forecast, news)
            recommits = self._is_short(step, solution)
        if recommits and self._recommitter:
            self._orders, self._committed_at = self._recommitter.recommit(step, self._orders, forecast, news), step
            (self._begin_problem if self._rolls else self._follow)(step)
            solution, relaxed = self._solve_step(step, forecast, news)

        problem, now = self._problem, step - self._first
        price_usd_per_mwh = problem.network.marginal_usd_per_mw(problem.highs, now) / problem.horizon.weights_h[now]
        dispatch = problem.end_step(now, solution, relaxed)
        orders = self._orders.known_from(step) if recommits else None
        self._output_mw = dispatch.power_mw
        self._stored_mwh = self.system.grid.storage.carry_out(self._stored_mwh, dispatch.other_mw, day.step_h)[1]
        for index, fleet in enumerate(self._fleets):
            by_step_mw = np.repeat(fleet.calls_mw(solution), problem.horizon.spans)[: day.steps - self._first]
            self._calls_mw[self._first : self._first + len(by_step_mw), index] = by_step_mw
        calls = [fleet.call(now, solution) for fleet in self._fleets]
        return replace(dispatch, orders=orders, price_usd_per_mwh=price_usd_per_mwh), calls

    def _is_due(self, step: int) -> bool:
        """At the regular time, and before any start or stop begins, which cannot be taken back."""
        if not self._recommitter:
            return False
        switches = np.diff(self._orders.from_step(step - 1, 2), axis=0).any()
        return step >= self._committed_at + self._every_steps or bool(switches)

    def _is_short(self, step: int, solution: Floats) -> bool:
        """The forecast has moved so far that the running units will lack supply or reserve within the hour."""
        day, problem = self.system.basis.day, self._problem
        if not self._recommitter or step < self._committed_at + day.steps_in(_SOONEST_AGAIN_H):
            return False
        soon = slice(*np.searchsorted(problem.horizon.steps, [step, step + day.steps_in(1)]))
        lacking = [
            problem.network.unbalanced[soon],
            *(one.columns[0][soon] for one in problem.models if isinstance(one.component, Loads)),
        ]
        if problem.reserve:
            lacking.append(problem.reserve.short[0, soon])
        return any(solution[columns].max() > 1e-3 for columns in lacking)

    def _follow(self, step: int) -> None:
        limits = UnitLimits.of(self.system, self._orders, self._first + int(self._edges[-1]))
        self._problem.units.follow(self._problem.highs, step - self._first, limits)

    def _solve_step(self, step: int, forecast: Conditions, news: News) -> tuple[Floats, bool]:
        """The solution within the line limits, and whether the offers had to be frozen to get one."""
        day = self.system.basis.day
        if self._rolls and step - self._first >= day.steps_per_period:
            self._begin_problem(step)
        problem, now = self._problem, step - self._first
        leads = problem.horizon.steps[now:] - step
        watched = int(np.searchsorted(leads, day.steps_in(self.line_look_ahead_h)))
        # The far hours matter little to this step, and leaving them as they were saves most of the work.
        if self._forecaster and step % day.steps_per_period and not self._rolls:
            leads = leads[:watched]
        problem.begin_step(now, Conditions(*(values_mw[leads] for values_mw in forecast)), news, watched)
        if self._rolls:
            problem.network.add_lines(problem.highs, self._busy_lines)
        solution, relaxed = self._solve()
        while problem.network.add_lines(problem.highs, overloaded := problem.network.overloaded(solution)):
            self._busy_lines |= overloaded.any(axis=0)
            solution, frozen = self._solve()
            relaxed |= frozen
        return solution, relaxed

    def _solve(self) -> tuple[Floats, bool]:
        highs, frozen = self._problem.highs, False
        solution = lp.solve_patiently(highs)
        if solution is None and self._solution is not None:
            for fleet in (one for one in self._fleets if isinstance(one, FleetCalls)):
                fleet.freeze(highs, self._solution)
            solution, frozen = lp.solve(highs), True
        if solution is None:
            raise RunError(
                f"Real-time dispatch found no solution ({highs.modelStatusToString(highs.getModelStatus())}). "
                "Check that each unit can ramp from initial_p_mw into its range."
            )
        self._solution = solution
        return solution, frozen
