"""Real-time economic dispatch: a rolling-horizon LP to past midnight, warm-started from step to step in a period.

The fleets' capacity is the plan's. Looking to midnight lets the model see every start and stop, the snap-back after
a call, and the heat borrowed from tomorrow. Steps that have passed are fixed. The later hours have fewer points than
steps, because the forecast knows little of their detail.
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
from hvactwin.core.arrays import Bools, Floats, Ints
from hvactwin.core.errors import RunError
from hvactwin.core.market import Conditions, Plan, System
from hvactwin.core.messages import Call, Dispatch, Reading, Report
from hvactwin.core.offer import Offer
from hvactwin.core.orders import Orders
from hvactwin.core.unit_limits import UnitLimits

# How far the LP runs past midnight, so that the day's last steps prepare for the first ramps of the next.
_PAST_MIDNIGHT_H = 2.0
# Between two regular commitments, the units are committed again at most this often for lack of supply or reserve.
_SOONEST_AGAIN_H = 0.25
# After the points at every step come points at these hours, and then one at every full hour.
_LATER_H = (0, 0.25, 0.5, 1, 1.5)


class Operator(Protocol):
    """Real-time dispatch for one day. A plug-in is made as ``Operator(system, offers, plan)``."""

    def dispatch(self, step: int, reading: Reading, reports: Sequence[Report]) -> tuple[Dispatch, list[Call]]:
        """Set the units for this step, and call each fleet."""


class LookAheadOperator:
    """Our own real-time dispatch for one day. Subclass it to change only ``forecast``.

    ``offers`` follow ``system.fleet_bus``, and ``plan`` is the day-ahead plan that was made with them. Line limits
    are watched for ``line_look_ahead_h`` hours ahead. The LP has a point at every step until ``every_step_h`` hours
    after the present period.
    """

    line_look_ahead_h = 2.0
    every_step_h = 0.5

    def __init__(self, system: System, offers: Sequence[Offer], plan: Plan) -> None:
        self.system, self.plan = system, plan
        day, rules = system.basis.day, system.rules
        self._persistence = error_persistence(system)
        self._baseline_mw = baselines_mw(offers, day)
        self._forecaster = None if rules.follows_schedule else Forecaster(system)
        self._profiles = self._forecaster.profiles if self._forecaster else ProfileForecaster(system)
        self._offers, self._requirement = offers, Requirement(system) if rules.reserve else None
        self._end = day.steps + (0 if rules.follows_schedule else day.steps_in(_PAST_MIDNIGHT_H))
        self._output_mw, self._stored_mwh = system.output_at_midnight_mw, system.grid.storage.initial_mwh
        self._calls_mw: Floats = np.zeros((day.steps, len(offers)))
        self._points: list[Floats] = [np.zeros(offer.size) for offer in offers]
        self._busy_lines: Bools | bool = False
        self._is_out: Bools = np.full(len(system.grid.generators), False)

        self._orders, self._recommitter = plan.orders(system), None
        self._reference_orders: Orders | None = None
        if rules.recommit and self._forecaster:
            self._recommitter = Recommitter(system, offers, plan, self._forecaster, self._requirement, rules.recommit)
            self._every_steps = day.steps_in(rules.recommit.every_minutes / 60)
            self._committed_at = -self._every_steps
            self._orders = self._recommitter.orders_at_midnight(self._orders)
        self._begin_problem(0)

    def _edges(self, step: int) -> Ints:
        """The steps at which the LP's points begin, from this one, and that at which the last ends."""
        day = self.system.basis.day
        if self.system.rules.follows_schedule:
            return np.arange(self._end + 1)
        fine = step + day.steps_per_period + day.steps_in(self.every_step_h)
        later = fine + np.round(np.array(_LATER_H) / day.step_h).astype(int)
        hours = np.arange(0, self._end, day.steps_in(1))
        edges = np.r_[np.arange(step, fine), later, hours[hours > later[-1]], day.steps, self._end]
        return np.unique(np.minimum(edges, self._end))

    def _begin_problem(self, step: int) -> None:
        edges = self._edges(step)
        horizon = Horizon(self.system, self._offers, self.plan, edges[:-1], np.diff(edges))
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
        """The forecast from this step on, as far as the dispatch or a new commitment looks."""
        count = max(self._end - step, self._recommitter.count if self._recommitter else 0)
        wind_mw, zone_mw = self.forecast(step, reading)
        remaining = self._persistence[:count]
        if self._forecaster:
            later = self._forecaster.expected_mw(step, reading, count)
            wind_mw, zone_mw = (
                np.vstack([mw, more[len(mw) :]]) for mw, more in zip((wind_mw, zone_mw), later, strict=True)
            )
            remaining = fading(self.system.basis.day, count)
        expected_mw = self._baseline_mw[step : step + count]
        # Each fleet's model adds its snap-back, which depends on the calls.
        reported_mw = np.array([report.baseline_mw - report.rebound_mw for report in reports])
        hvac_mw = expected_mw + np.outer(remaining, reported_mw - expected_mw[0])
        hvac_mw[0] = reported_mw
        return self.system.conditions(wind_mw, zone_mw, hvac_mw, self._profiles.expected_mw(step, reading, count))

    def dispatch(self, step: int, reading: Reading, reports: Sequence[Report]) -> tuple[Dispatch, list[Call]]:
        """Set the units for this step, and call each fleet. Raises ``RunError`` if the LP has no solution."""
        day, forecast = self.system.basis.day, self._conditions(step, reading, reports)
        output_mw = self._output_mw if reading.power_mw is None else reading.power_mw
        has_changed = self._take_outages(step, reading) and self._recommitter is not None
        news = News(
            reports, np.where(self._is_out, 0, output_mw), self._calls_mw, self._stored_mwh, self._points, self._is_out
        )
        if step - self._first >= day.steps_per_period and not self.system.rules.follows_schedule:
            self._begin_problem(step)
        if reading.reference_orders is not None:
            self._reference_orders = (self._reference_orders or self._orders).revised(step, reading.reference_orders)
        if not (recommits := has_changed or self._is_due(step)):
            solution, relaxed = self._solve_step(step, forecast, news)
            recommits = reading.reference_orders is not None or self._is_short(step, solution)
        if recommits and self._recommitter:
            self._orders = self._recommitter.recommit(step, self._orders, forecast, news, self._reference_orders)
            self._committed_at = step
            self._follow(step)
            solution, relaxed = self._solve_step(step, forecast, news)

        problem, now = self._problem, step - self._first
        dispatch = problem.end_step(now, solution, relaxed)
        calls = [fleet.call(now, solution) for fleet in self._fleets]
        self._output_mw, self._points = dispatch.power_mw, [call.point for call in calls]
        self._stored_mwh = self.system.grid.storage.carry_out(self._stored_mwh, dispatch.other_mw, day.step_h)[1]
        for index, fleet in enumerate(self._fleets):
            by_step_mw = np.repeat(fleet.calls_mw(solution), problem.horizon.spans)
            self._calls_mw[self._first :, index] = by_step_mw[: day.steps - self._first]
        return replace(dispatch, orders=self._orders.known_from(step) if recommits else None), calls

    def _take_outages(self, step: int, reading: Reading) -> bool:
        """Whether a unit has tripped or come back since the last step."""
        if reading.forced_out is None or np.array_equal(is_out := reading.forced_out > 0, self._is_out):
            return False
        self._orders, self._is_out = self._orders.after_trip(step, is_out), is_out
        return True

    def _is_due(self, step: int) -> bool:
        """Whether to commit again: at the regular time, and before any start or stop begins, which is final."""
        if not self._recommitter:
            return False
        switches = np.diff(self._orders.from_step(step - 1, 2), axis=0).any()
        return step >= self._committed_at + self._every_steps or bool(switches)

    def _is_short(self, step: int, solution: Floats) -> bool:
        """Whether the dispatch foresees a lack of supply or of upward reserve within the hour.

        While the orders are those of the run without fleets, reserve is not checked: that run's operator checks it.
        """
        day, problem = self.system.basis.day, self._problem
        if not self._recommitter or step < self._committed_at + day.steps_in(_SOONEST_AGAIN_H):
            return False
        hour, theirs = day.steps_in(1), self._reference_orders
        soon = slice(*np.searchsorted(problem.horizon.steps, [step, step + hour]))
        lacking = [
            problem.network.unbalanced[soon],
            *(one.columns[0][soon] for one in problem.models if isinstance(one.component, Loads)),
        ]
        is_watched = theirs and np.array_equal(theirs.from_step(step, hour), self._orders.from_step(step, hour))
        if problem.reserve and not is_watched:
            lacking.append(problem.reserve.notably_short(soon))
        return any(solution[columns].max() > 1e-3 for columns in lacking)

    def _follow(self, step: int) -> None:
        limits = UnitLimits.of(self.system, self._orders, self._end)
        self._problem.units.follow(self._problem.highs, step - self._first, limits)

    def _solve_step(self, step: int, forecast: Conditions, news: News) -> tuple[Floats, bool]:
        """The solution within the line limits, and whether the offers had to be frozen to get one."""
        problem, network, now = self._problem, self._problem.network, step - self._first
        leads = problem.horizon.steps[now:] - step
        watched = int(np.searchsorted(leads, self.system.basis.day.steps_in(self.line_look_ahead_h)))
        problem.begin_step(now, Conditions(*(values_mw[leads] for values_mw in forecast)), news, watched)
        network.add_lines(problem.highs, self._busy_lines)
        solution, relaxed = self._solve(news)
        while network.add_lines(problem.highs, network.overloaded(solution)):
            solution, frozen = self._solve(news)
            relaxed |= frozen
        self._busy_lines = network.binding(solution)
        return solution, relaxed

    def _solve(self, news: News) -> tuple[Floats, bool]:
        highs = self._problem.highs
        if (solution := lp.solve_patiently(highs)) is not None:
            return solution, False
        for fleet in (one for one in self._fleets if isinstance(one, FleetCalls)):
            fleet.freeze(highs, news)
        if (solution := lp.solve(highs)) is None:
            raise RunError(
                f"Real-time dispatch found no solution ({highs.modelStatusToString(highs.getModelStatus())}). "
                "Check that each unit can ramp from initial_p_mw into its range."
            )
        return solution, True
