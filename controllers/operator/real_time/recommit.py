"""Intraday unit commitment on a rolling horizon: a small MILP over the next hours, from the latest measurements.

It is deterministic, so two rules guard against errors. It holds operating reserve for the next minutes. And the
units that run, or could still be started, must cover the load even if the forecast fails as badly as it has before.
"""

from collections.abc import Sequence

import numpy as np

from hvactwin.controllers.operator.components.base import News
from hvactwin.controllers.operator.forecasts import Forecaster
from hvactwin.controllers.operator.real_time.commitment_search import CommitmentSearch
from hvactwin.controllers.operator.real_time.horizon import Horizon
from hvactwin.controllers.operator.real_time.look_ahead import LookAhead
from hvactwin.controllers.operator.real_time.switches import Switches, least_steps, notice_steps
from hvactwin.controllers.operator.reserve_sizing import NetLoadMisses, Requirement
from hvactwin.core import fallbacks, lp
from hvactwin.core.arrays import Bools, Floats, Ints
from hvactwin.core.market import Conditions, Plan, System
from hvactwin.core.offer import Offer
from hvactwin.core.orders import Orders
from hvactwin.core.rules import RecommitRule
from hvactwin.core.unit_limits import UnitLimits

# Minutes from now. After these, the problem has a point, and allows a switch, every hour.
_FIRST_POINTS, _FIRST_BEGINS = (0, 15, 30, 45, 60, 90, 120), (0, 30, 60, 120)
_NOTABLE_MW = 0.1


class Recommitter:
    def __init__(
        self,
        system: System,
        offers: Sequence[Offer],
        plan: Plan | None,
        forecaster: Forecaster,
        requirement: Requirement | None,
        rule: RecommitRule,
    ) -> None:
        self._system, self._offers, self._plan, self._rule = system, offers, plan, rule
        self._requirement, self._search = requirement, CommitmentSearch(rule)
        self._units, self._day = system.grid.generators, system.basis.day
        self.count = self._day.steps_in(rule.look_ahead_h)
        self._notice_steps = notice_steps(self._units, self._day)
        # Units whose start could not be ordered and finished within the look-ahead keep to the day-ahead plan.
        self._keeps_plan = (self._notice_steps > 0) & (self._notice_steps + 2 * self._day.steps_per_period > self.count)
        self._leads, self._begin_leads = (self._leads_from(minutes) for minutes in (_FIRST_POINTS, _FIRST_BEGINS))
        self._misses = NetLoadMisses(system, offers, forecaster, self._leads)

    def _leads_from(self, first_minutes: Sequence[int]) -> Ints:
        minutes = np.r_[first_minutes, np.arange(first_minutes[-1], 60 * self._rule.look_ahead_h, 60)]
        leads = np.unique(np.round(minutes / self._day.step_minutes).astype(int))
        return leads[leads < self.count]

    def _problem(self, now: int) -> LookAhead:
        spans = np.diff(self._leads, append=self.count)
        horizon = Horizon(self._system, self._offers, self._plan, now + self._leads, spans, commits=True)
        return LookAhead(horizon, self._requirement)

    def orders_at_midnight(self, planned: Orders) -> Orders:
        """The day's opening orders: yesterday's if there are any, until the first commitment revises them."""
        if self._system.initial_orders is None:
            return planned
        carried, steps = Orders(planned.basis, self._system.initial_orders), self._day.steps
        return planned.revised(0, np.where(self._keeps_plan, planned.from_step(0, steps), carried.from_step(0, steps)))

    def recommit(self, now: int, orders: Orders, forecast: Conditions, news: News, preferred: Orders | None) -> Orders:
        """Commit the units again, and return the new orders. ``forecast`` has a row for each of ``count`` steps.

        The units follow the ``preferred`` orders as far as they can, unless others are better by more than the gap.
        """
        units, begins = self._units, now + self._begin_leads
        locked = self._locked(now, orders)
        limits = UnitLimits.of(self._system, locked, now + self.count + self._day.steps_per_period)
        running = locked.run[-1] > 0
        free_from = self._last_switch(locked) + np.where(running, *least_steps(units, self._day))
        may_switch = (begins[:, None] >= free_from) & ~(self._keeps_plan | news.is_out)
        may_start = may_switch & (begins[:, None] - now >= self._notice_steps)
        may_stop = may_switch & self._can_stop(now, begins, locked, news.output_mw)
        may_stop &= self._may_leave_plan(begins, preferred)

        problem = self._problem(now)
        switches = Switches(problem, locked, begins, may_start, may_stop)
        free_from = np.where(running, -self.count, free_from)
        solution = self._solve(problem, switches, limits, free_from, forecast, news, preferred)
        if solution is None:
            fallbacks.note("time-limit", "An intraday commitment found no answer in time, so the last one was kept.")
            return orders
        return switches.orders(solution)

    def settled_state(self, forecast: Conditions, news: News) -> tuple[Floats, Floats] | None:
        """Which units would run at midnight, and at what output, if earlier starts were free. None if time runs out."""
        units, day = self._units, self._day
        idle = Orders(self._system.basis, np.zeros((day.steps_per_period + 1, len(units))))
        # A start long ago is free, and binds nothing.
        begins = np.r_[-int(np.max(least_steps(units, day))), self._begin_leads]
        problem, allowed = self._problem(0), np.full((len(begins), len(units)), np.logical_not(news.is_out))
        switches = Switches(problem, idle, begins, allowed & (begins[:, None] != 0), allowed & (begins[:, None] > 0))
        limits = UnitLimits.of(self._system, idle, self.count + day.steps_per_period)
        solution = self._solve(
            problem, switches, limits, np.full(len(units), -self.count), forecast, news, free_first=True
        )
        if solution is None:
            return None
        on = solution[switches.running[0]].round()
        return on, on * np.clip(problem.units.output_mw(0, solution), units.p_min_mw, units.p_max_mw)

    def _locked(self, now: int, orders: Orders) -> Orders:
        """The orders that can no longer change: those up to now, and up to each unit's last start within its notice."""
        run = orders.known_from(now - 1)
        ahead = np.arange(len(run) - 1)[:, None]
        near_start = (np.diff(run, axis=0) > 0) & (ahead < self._notice_steps)
        kept_steps = np.where(near_start | self._keeps_plan, ahead + 1, 0).max(axis=0)
        return orders.revised(now, np.take_along_axis(run, np.minimum(ahead + 1, kept_steps), axis=0))

    def _last_switch(self, orders: Orders) -> Ints:
        """The step at which each unit's last start or stop was ordered to begin."""
        units, switched = self._units, np.diff(orders.run, axis=0) != 0
        # The initial hours count from halfway through a switch. A plan may also switch a unit at the run's very start.
        held_h = np.abs(units.initial_on_h) * ((orders.run[0] > 0) == (units.initial_on_h > 0))
        before = -np.floor(held_h / self._day.step_h + 1e-6).astype(int) - orders.delay_steps
        latest = len(switched) - switched[::-1].argmax(axis=0) - orders.past_steps
        return np.asarray(np.where(switched.any(axis=0), latest, before))

    def _can_stop(self, now: int, begins: Ints, orders: Orders, output_mw: Floats) -> Bools:
        """Whether a unit can ramp down from its present output in time. The points alone are too coarse to tell."""
        units, ages = self._units, np.arange(self._day.steps_per_period + 1)
        progress = orders.progress(ages)[:, None]
        ramp_mw = np.minimum(units.ramp_mw_per_h * self._day.step_h, units.p_max_mw)
        fallen_mw = (ages[:, None] + 1) * ramp_mw + progress * units.switching_mw(self._day.period_h)
        highest_mw = ((1 - progress) * units.p_max_mw + fallen_mw).min(axis=0)
        return np.asarray(np.nan_to_num(output_mw) <= highest_mw + np.outer(begins - now, ramp_mw))

    def _may_leave_plan(self, begins: Ints, preferred: Orders | None) -> Bools:
        """When a unit may stop: any time if it could be back within the look-ahead, else when a plan has it off."""
        assert self._plan is not None
        back_in_time = least_steps(self._units, self._day)[1] + self._day.steps_per_period < self.count
        plans = filter(None, (self._plan.orders(self._system), preferred))
        is_off = np.any([one.from_step(0, begins[-1] + 1)[begins] == 0 for one in plans], axis=0)
        return np.asarray(back_in_time | is_off)

    def _solve(
        self,
        problem: LookAhead,
        switches: Switches,
        limits: UnitLimits,
        free_from: Ints,
        forecast: Conditions,
        news: News,
        preferred: Orders | None = None,
        free_first: bool = False,
    ) -> Floats | None:
        at_points = Conditions(*(values_mw[self._leads] for values_mw in forecast))
        switches.link(limits)
        free_from = np.where(news.is_out, problem.horizon.steps[-1] + 1, free_from)
        uncovered = self._cover_a_failed_forecast(problem, switches, free_from, at_points)
        problem.load()
        highs = problem.highs
        if free_first:
            lp.set_costs(highs, switches.start[0], 0)
        if self._plan is not None:
            # Beyond the look-ahead the plan goes on, so a unit that it needs costs its start if it is left off.
            planned = self._plan.orders(self._system).from_step(int(problem.horizon.steps[0]) + self.count, 1)[0]
            lp.set_costs(highs, switches.running[-1], -planned * self._units.startup_cost_usd)
            # The gap is a share of the objective, which without this constant could be near zero.
            highs.changeObjectiveOffset(float(planned @ self._units.startup_cost_usd))
        problem.units.follow(highs, 0, limits)
        problem.begin_step(0, at_points, news, len(self._leads))
        # Of a settled state only the first commitment is used, so the later ones may stay fractions.
        whole = switches.running[: 1 if free_first else None]
        solution = self._search.best(problem, whole, switches.nearest(preferred) if preferred else None)
        if solution is not None and solution[uncovered].max() > _NOTABLE_MW:
            fallbacks.note(
                "uncovered",
                "An intraday commitment left too little capacity to cover the load if the forecast fails badly.",
            )
        return solution

    def _cover_a_failed_forecast(
        self, problem: LookAhead, switches: Switches, free_from: Ints, expected: Conditions
    ) -> Ints:
        """Add ``capacity that could run + other injections + uncovered >= worst forecast error``, in MW by point.

        Capacity behind a congested line covers nothing. So the rule is stated again for each bottleneck, less that
        line's own limit: a MW then counts only as far as it does not flow there. Returns the ``uncovered`` columns,
        which cost the price of a reserve shortfall.
        """
        model, system, others = problem.model, self._system, [one for one in problem.models if one is not problem.units]
        base_mw = np.asarray(sum(one.component.base_mw(expected) @ one.component.placement.T for one in others))
        missed_mw = self._misses.worst_mw(expected, problem.horizon.steps)
        uncovered = model.columns(0, np.inf, system.tariff.reserve_shortfall_usd_per_mwh * problem.horizon.weights_h)
        for weights, carried_mw in [(np.zeros(len(system.grid.buses)), 0.0), *system.grid.bottlenecks]:
            counted = np.maximum(1 - weights, 0)
            rows = model.rows(missed_mw - carried_mw - base_mw @ counted, np.inf)
            model.put(rows, uncovered, 1)
            switches.put_available(rows, free_from, counted[self._units.bus])
            for one in (one for one in others if one.component.firm):
                by_asset = counted @ one.component.placement
                for columns, mw_per_unit in one.injections:
                    model.put(rows[:, None], columns, mw_per_unit * by_asset)
                # A fleet's reserve bridges the time that a quick unit takes to start.
                for held in (held for held in one.reserves if held.sign > 0):
                    model.put(rows[:, None], held.mw, by_asset)
        return uncovered
