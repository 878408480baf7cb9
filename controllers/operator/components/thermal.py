"""Thermal units: committed and scheduled the day before, and regulated up or down from that schedule."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np
from cvxpy import Constraint, Expression, Variable
from highspy import Highs
from scipy import sparse

from hvactwin.controllers.operator.components.base import (
    Adjustment,
    Component,
    DayAheadModel,
    Injection,
    RealTimeModel,
    up_to,
    value_of,
)
from hvactwin.controllers.operator.day_ahead.cases import Cases
from hvactwin.controllers.operator.real_time.horizon import Horizon
from hvactwin.core import lp
from hvactwin.core.accounts import Account, Outcome
from hvactwin.core.arrays import Floats
from hvactwin.core.market import Conditions, System
from hvactwin.core.messages import Report


class ThermalUnits(Component):
    def __init__(self, system: System) -> None:
        super().__init__(system)
        self.bus, usd_per_mwh = system.grid.generators.bus, system.regulation_usd_per_mwh
        self.adjustments = (
            Adjustment("up_mw", 1, usd_per_mwh, "regulation"),
            Adjustment("down_mw", -1, usd_per_mwh, "regulation"),
        )

    def day_ahead(self, cases: Cases) -> "ThermalDayAhead":
        return ThermalDayAhead(self, cases)

    def real_time(self, horizon: Horizon, model: lp.Builder) -> "ThermalRealTime":
        return ThermalRealTime(self, horizon, model)

    def settle(self, outcome: Outcome) -> Account:
        system, plan, step, units = self.system, outcome.plan, outcome.step, self.system.grid.generators
        regulated_mw = outcome.dispatch.power_mw - plan.scheduled_mw[step]
        usd = self.adjustments_usd(outcome, [np.maximum(regulated_mw, 0), np.maximum(-regulated_mw, 0)])
        fuel_usd_per_h = system.fuel_usd_per_h(plan.scheduled_mw[step], plan.online_share[step])
        switch = plan.on[step] - (plan.on[step - 1] if step else units.initial_on_h > 0)
        usd["fuel"] = float(fuel_usd_per_h.sum()) * system.basis.day.step_h
        usd["start_stop"] = float(units.startup_cost_usd @ (switch > 0) + units.shutdown_cost_usd @ (switch < 0))
        return Account(outcome.dispatch.power_mw, usd)


def _by_unit(values: Floats) -> sparse.csr_array:
    """Multiplying by this on the right scales each column."""
    return sparse.diags_array(values, format="csr")


class ThermalDayAhead(DayAheadModel):
    """Output is written as its excess over the least output, which tightens the relaxation."""

    def __init__(self, component: ThermalUnits, cases: Cases) -> None:
        self.system, self.basis, self.units = cases.system, cases.system.basis, cases.system.grid.generators
        basis, units = self.basis, self.units
        self.range_mw = units.p_max_mw - units.p_min_mw
        super().__init__(component, cases, [self.range_mw, self.range_mw])
        self.up_mw, self.down_mw = self.adjusted_mw
        self.on = Variable((basis.slots, len(units)), integer=True, bounds=list(self.initial_commitment()))
        self.start, self.stop = up_to(np.ones(self.on.shape)), up_to(np.ones(self.on.shape))
        self.excess_mw = up_to(np.tile(self.range_mw, (basis.size, 1)))
        self.fuel_usd_per_h = Variable((basis.size, len(units)))
        self._on = cases.slots_to_one @ self.on

        regulated_mw = cases.one_to_scenarios @ self.excess_mw + self.up_mw - self.down_mw
        self.families = {
            "commitment": self.commitment_logic() + self.minimum_times(),
            "schedule": self.fuel_curve() + self.output_range() + self.ramps(self.excess_mw, 1),
            "regulation": self.regulation_range(),
            "ramps": self.ramps(regulated_mw, cases.scenarios),
        }
        self.costs_usd += [
            ("fuel", cp.sum(basis.weights_h @ self.fuel_usd_per_h)),
            ("start_stop", cp.sum(self.start @ units.startup_cost_usd + self.stop @ units.shutdown_cost_usd)),
        ]
        self.injections += [
            Injection(cases.one_to_all @ cases.slots_to_one, self.on, units.p_min_mw, units.bus),
            Injection(cases.one_to_all, self.excess_mw, np.ones(len(units)), units.bus),
        ]

    def initial_commitment(self) -> tuple[Floats, Floats]:
        """Bounds on ``on``. Units keep their initial state until its minimum time is up."""
        basis, units = self.basis, self.units
        running = units.initial_on_h > 0
        left_h = np.where(running, units.min_up_h, units.min_down_h) - np.abs(units.initial_on_h)
        held = basis.slot_start_h[:, None] < left_h - 1e-9
        # A spline goes on from yesterday's.
        held[0] |= basis.smooth and self.system.continues
        return (held & running) * 1.0, 1.0 - (held & ~running)

    def commitment_logic(self) -> list[Constraint]:
        """on[t] - on[t-1] = start[t] - stop[t]."""
        before = cp.vstack([(self.units.initial_on_h > 0)[None] * 1.0, self.on[:-1]])
        return [self.on - before == self.start - self.stop]

    def minimum_times(self) -> list[Constraint]:
        """Starts within the minimum up time sum to at most on[t]; stops within the down time to 1 - on[t]."""
        age_h = np.subtract.outer(self.basis.slot_start_h, self.basis.slot_start_h)

        def recent(switches: Variable, hours: Floats) -> Expression:
            within = [(age_h >= 0) & (age_h < max(least_h - 1e-9, 1e-9)) for least_h in hours]
            windows = sparse.block_diag([sparse.csr_array(window, dtype=float) for window in within])
            return windows @ cp.vec(switches, order="F")

        on = cp.vec(self.on, order="F")
        return [recent(self.start, self.units.min_up_h) <= on, recent(self.stop, self.units.min_down_h) <= 1 - on]

    def fuel_curve(self) -> list[Constraint]:
        """fuel >= intercept * on + slope * output, for each segment."""
        scheduled_mw = self._on @ _by_unit(self.units.p_min_mw) + self.excess_mw
        intercepts, slopes = self.system.fuel_lines
        return [
            self.fuel_usd_per_h >= self._on @ _by_unit(intercept) + scheduled_mw @ _by_unit(slope)
            for intercept, slope in zip(intercepts.T, slopes.T, strict=True)
        ]

    def output_range(self) -> list[Constraint]:
        """excess <= range * on."""
        return [self.excess_mw <= self._on @ _by_unit(self.range_mw)]

    def regulation_range(self) -> list[Constraint]:
        """down <= excess, and excess + up <= range * on."""
        room_mw = self._on @ _by_unit(self.range_mw) - self.excess_mw
        return [
            self.down_mw <= self.cases.one_to_scenarios @ self.excess_mw,
            self.up_mw <= self.cases.one_to_scenarios @ room_mw,
        ]

    def _ramp_mw(self) -> Floats:
        """How far each coefficient may lie from the one before; coefficients by units.

        Over a period T, the slope of a cubic is a blend of 3 / T times the differences of its four Bernstein
        coefficients. So a difference of at most rate * T / 3 keeps the slope within the rate at every instant. We
        keep the two inner coefficients of each period. A knot's value is the mean of its two neighbours, which
        may therefore differ by twice as much. At the two ends of the day the value itself is a coefficient.
        """
        basis, day = self.basis, self.basis.day
        hours = np.full(basis.size, day.period_h)
        if basis.smooth:
            hours *= 1 / 3
            across_a_knot = slice(3, -1, 2)
            hours[across_a_knot] *= 2
            if self.system.continues:
                # Yesterday's last output met yesterday's load, which may exceed today's forecast. Half a period's
                # ramp bridges that, and still leaves real time enough to follow an early stop.
                hours[0] = day.period_h / 2
            else:
                # The first step's mean, half a step after midnight, is within a period's ramp of the initial output.
                hours[0] = day.period_h - day.step_h / 2
        return np.minimum(np.outer(hours, self.units.ramp_mw_per_h), self.range_mw)

    def ramps(self, excess_mw: Expression, count: int) -> list[Constraint]:
        """For ``count`` cases: a running unit keeps to ``_ramp_mw``, and a start or stop reaches ``switching_mw``."""
        basis, units, size = self.basis, self.units, self.basis.size
        switches = np.diff(basis.slot, prepend=-1) > 0
        ramp_mw = self._ramp_mw()
        switch_mw = switches[:, None] * (units.switching_mw(basis.day.period_h) - units.p_min_mw - ramp_mw)
        start, stop = self.cases.slots_to_one @ self.start, self.cases.slots_to_one @ self.stop
        was_on = self._on + cp.multiply(switches[:, None], stop - start)

        running, known = units.initial_on_h > 0, ~np.isnan(units.initial_p_mw)
        initial_mw, unknown_mw = np.zeros((2, size, len(units)))
        initial_mw[0] = np.where(running & known, np.clip(units.initial_p_mw - units.p_min_mw, 0, self.range_mw), 0)
        unknown_mw[0] = self.range_mw * (running & ~known)
        rise_mw = cp.multiply(ramp_mw, self._on) + cp.multiply(switch_mw, start) + initial_mw + unknown_mw
        fall_mw = cp.multiply(ramp_mw, was_on) + cp.multiply(switch_mw, stop) - initial_mw + unknown_mw

        difference = sparse.kron(sparse.eye_array(count), sparse.eye_array(size) - sparse.eye_array(size, k=-1))
        to_cases = self.cases.one_to_all[: count * size]
        return [difference @ excess_mw <= to_cases @ rise_mw, -difference @ excess_mw <= to_cases @ fall_mw]

    def schedule(self) -> tuple[Floats, Floats]:
        """After the solve: the online share and the output, by step and unit."""
        on = np.round(value_of(self.on))[self.basis.slot]
        output_mw = on * (self.units.p_min_mw + np.clip(value_of(self.excess_mw), 0, self.range_mw))
        return (self.basis.step_means @ on).round(12), self.basis.step_means @ output_mw


class ThermalRealTime(RealTimeModel):
    """Regulation about the schedule, within each unit's range and ramps."""

    def __init__(self, component: ThermalUnits, horizon: Horizon, model: lp.Builder) -> None:
        system, plan, units = horizon.system, horizon.plan, horizon.system.grid.generators
        day, self._scheduled_mw = system.basis.day, plan.scheduled_mw
        room_up_mw = np.maximum(plan.online_share * units.p_max_mw - plan.scheduled_mw, 0)
        room_down_mw = np.maximum(plan.scheduled_mw - plan.online_share * units.p_min_mw, 0)
        super().__init__(component, horizon, model, [room_up_mw, room_down_mw])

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
        for columns, sign in zip(self.columns, (1, -1), strict=True):
            model.put(self._ramps, columns, sign)
            model.put(self._ramps[1:], columns[:-1], -sign)

    def begin_step(self, highs: Highs, step: int, forecast: Conditions, reports: Sequence[Report]) -> Floats:
        return self._scheduled_mw[step:]

    def end_step(self, highs: Highs, step: int, solution: Floats) -> dict[str, Floats]:
        lp.set_row_bounds(highs, self._ramps[step], -np.inf, np.inf)
        up_mw, down_mw = (solution[columns[step]] for columns in self.columns)
        return {"power_mw": self._scheduled_mw[step] + up_mw - down_mw}
