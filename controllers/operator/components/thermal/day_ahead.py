"""Thermal units in the day-ahead commitment."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np
from cvxpy import Constraint, Expression, Variable
from scipy import sparse

from hvactwin.controllers.operator.components.base import (
    Component,
    DayAheadModel,
    HeldReserve,
    Injection,
    up_to,
    value_of,
)
from hvactwin.controllers.operator.components.thermal.reach import reserve_bands
from hvactwin.controllers.operator.day_ahead.cases import Cases
from hvactwin.core.arrays import Floats

_NARROWEST_PIECE_MW = 1e-7


def _by_unit(values: Floats) -> sparse.csr_array:
    """A diagonal matrix, which scales each unit's column when it multiplies on the right."""
    return sparse.diags_array(values, format="csr")


class ThermalDayAhead(DayAheadModel):
    """The commitment, and what limits the output in every scenario.

    Output is written as its excess over the least output, which tightens the relaxation.
    """

    excess_mw: Expression  # of the schedule; where there is none, of each scenario

    def __init__(self, component: Component, cases: Cases, limits_mw: Sequence[Floats]) -> None:
        super().__init__(component, cases, limits_mw)
        self.system, self.basis, self.units = cases.system, cases.system.basis, cases.system.grid.generators
        units = self.units
        self.range_mw = units.p_max_mw - units.p_min_mw
        self.on = Variable((self.basis.slots, len(units)), integer=True, bounds=list(self.initial_commitment()))
        self.start, self.stop = up_to(np.ones(self.on.shape)), up_to(np.ones(self.on.shape))
        self._on = cases.slots_to_one @ self.on
        self.families["commitment"] = self.commitment_logic() + self.minimum_times()
        switching_usd = cp.sum(self.start @ units.startup_cost_usd + self.stop @ units.shutdown_cost_usd)
        self.costs_usd.append(("start_stop", switching_usd))
        if (wanted := self.system.wanted_tomorrow) is not None:
            self.costs_usd.append(("starts_tomorrow", (1 - self.on[-1]) @ (wanted * units.startup_cost_usd)))
        to_cases = cases.one_to_all @ cases.slots_to_one
        self.injections.append(Injection(to_cases, self.on, units.p_min_mw, component.placement))

    def _limit_scenarios(self, excess_mw: Expression) -> None:
        """Add each scenario's ramp limits, and the reserve that a unit's range and its ramp leave room for."""
        self.families["ramps"] = self.ramps(excess_mw, self.cases.scenario_count)
        on = self.cases.one_to_scenarios @ self._on
        for band in reserve_bands(self.system):
            held_mw = up_to(np.broadcast_to(band.width_mw, on.shape))
            self.reserves.append(HeldReserve("units", band.sign, held_mw, band.response_h))
            if band.sign > 0:
                self.families["ramps"].append(held_mw <= on @ _by_unit(band.width_mw))
        if self.reserves:
            up_mw, down_mw = (sum(held.mw for held in self.reserves if held.sign == sign) for sign in (1, -1))
            self.families["unit reserve"] = [excess_mw + up_mw <= on @ _by_unit(self.range_mw), down_mw <= excess_mw]

    def initial_commitment(self) -> tuple[Floats, Floats]:
        """Bounds on ``on``. Units keep their initial state until its minimum time is up."""
        in_service = np.logical_not(self.system.out_at_midnight)
        if self.cases.given_on is not None:
            return self.cases.given_on * in_service, self.cases.given_on * in_service
        basis, units = self.basis, self.units
        running = units.initial_on_h > 0
        left_h = np.where(running, units.min_up_h, units.min_down_h) - np.abs(units.initial_on_h)
        held = basis.slot_start_h[:, None] < left_h - 1e-9
        # A spline continues yesterday's, so its first slot is fixed.
        held[0] |= basis.smooth and self.system.continues
        return (held & running) * 1.0, (1.0 - (held & ~running)) * in_service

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

    def _ramp_mw(self) -> Floats:
        """The ramp limit in MW from each coefficient to the next; coefficients by units.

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
        """Ramp limits on the excess p in ``count`` cases, for R = ``_ramp_mw`` and S = ``switching_mw``.

        p[k] - p[k - 1] <= R on[k]     + (S - Pmin - R) start[k]
        p[k - 1] - p[k] <= R on[k - 1] + (S - Pmin - R) stop[k]
        """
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
        output_mw = on * (self.units.p_min_mw + np.clip(self.cases.planned(value_of(self.excess_mw)), 0, self.range_mw))
        return (self.basis.step_means @ on).round(12), self.basis.step_means @ output_mw


class FuelBurnt(ThermalDayAhead):
    """Production costs: each scenario pays for its own fuel, so backing a unit down saves it."""

    def __init__(self, component: Component, cases: Cases) -> None:
        system = cases.system
        super().__init__(component, cases, list(system.fuel_segments_mw.T))
        self.excess_mw = sum(self.adjusted_mw[1:], self.adjusted_mw[0])
        self._limit_scenarios(self.excess_mw)
        if not self.reserves:
            self.families["range"] = [self.excess_mw <= cases.one_to_scenarios @ self._on @ _by_unit(self.range_mw)]
        at_least_usd_per_h = system.fuel_usd_per_h(self.units.p_min_mw, np.ones(len(self.units)))
        self.costs_usd.append(("fuel", self.basis.weights_h @ self._on @ at_least_usd_per_h))


class FuelBurntInPieces(ThermalDayAhead):
    """``FuelBurnt`` for many units, in a form that needs only bounds on a unit's output once it is committed.

    The range is cut into *pieces* at the fuel curve's corners, and at the reach of reserve from either end. Filling the
    lowest pieces gives downward reserve, and filling the highest uses up upward reserve. Both favour the curve's own
    order, so the pieces need no other limit than their width times ``on``.
    """

    def __init__(self, component: Component, cases: Cases) -> None:
        super().__init__(component, cases, [])
        system, units, bands = cases.system, self.units, reserve_bands(cases.system)
        corners_mw = system.fuel_segments_mw.cumsum(axis=1)
        reaches_mw = [self.range_mw - band.to_mw if band.sign > 0 else band.to_mw for band in bands]
        ends_mw = np.sort(np.column_stack([0 * self.range_mw, corners_mw, *reaches_mw]))
        self.unit_of, place = np.nonzero(np.diff(ends_mw) > _NARROWEST_PIECE_MW)
        self.width_mw = np.diff(ends_mw)[self.unit_of, place]
        middle_mw = ends_mw[self.unit_of, place] + self.width_mw / 2
        segment = (middle_mw[:, None] > corners_mw[self.unit_of]).sum(axis=1)

        on, self.slot_of_row = cases.one_to_scenarios @ self._on, np.tile(self.basis.slot, cases.scenario_count)
        self.pieces_mw = up_to(np.tile(self.width_mw, (on.shape[0], 1)))
        to_units = sparse.eye_array(len(units), format="csr")[self.unit_of]
        self.excess_mw = self.pieces_mw @ to_units
        self.families["online"] = [self.pieces_mw <= on @ (to_units.T @ _by_unit(self.width_mw))]
        self.families["ramps"] = self.ramps(self.excess_mw, cases.scenario_count)
        placement = component.placement[:, self.unit_of]
        self.injections.append(Injection(cases.all_to_all, self.pieces_mw, np.ones(len(self.unit_of)), placement))
        at_least_usd_per_h = system.fuel_usd_per_h(units.p_min_mw, np.ones(len(units)))
        self.costs_usd += [
            ("fuel", self.basis.weights_h @ self._on @ at_least_usd_per_h),
            ("fuel", cases.expected_h @ self.pieces_mw @ system.fuel_lines[1][self.unit_of, segment]),
        ]
        for band in bands:
            from_its_end_mw = self.range_mw[self.unit_of] - middle_mw if band.sign > 0 else middle_mw
            within = (band.from_mw[self.unit_of] < from_its_end_mw) & (from_its_end_mw < band.to_mw[self.unit_of])
            filled_mw = self.pieces_mw @ (within * 1.0)[:, None]
            held_mw = on @ band.width_mw[:, None] - filled_mw if band.sign > 0 else filled_mw
            self.reserves.append(HeldReserve("units", band.sign, held_mw, band.response_h))


class FuelScheduled(ThermalDayAhead):
    """The paper's costs: the schedule's fuel is paid, and each scenario pays for leaving the schedule either way."""

    def __init__(self, component: Component, cases: Cases) -> None:
        units, size = cases.system.grid.generators, cases.size
        super().__init__(component, cases, [units.p_max_mw - units.p_min_mw] * 2)
        self.up_mw, self.down_mw = self.adjusted_mw
        self.excess_mw: Variable = up_to(np.tile(self.range_mw, (size, 1)))
        self.fuel_usd_per_h = Variable((size, len(units)))
        self.families["schedule"] = self.fuel_curve() + self.output_range() + self.ramps(self.excess_mw, 1)
        self.families["regulation"] = self.regulation_range()
        self._limit_scenarios(cases.one_to_scenarios @ self.excess_mw + self.up_mw - self.down_mw)
        self.costs_usd.append(("fuel", cp.sum(self.basis.weights_h @ self.fuel_usd_per_h)))
        self.injections.append(Injection(cases.one_to_all, self.excess_mw, np.ones(len(units)), component.placement))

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
