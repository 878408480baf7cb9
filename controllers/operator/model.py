"""The two-stage continuous-time stochastic unit commitment (22), stated in cvxpy.

Every trajectory is a column of basis coefficients. The schedule and the scenarios are stacked along the first
axis as *cases*: case 0 is the schedule, under the forecast, and case s is wind scenario s.
"""

import operator
from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from hvactwin.core.arrays import Floats
from hvactwin.core.market import System
from hvactwin.core.offer import Offer


def _up_to(most: Floats) -> Any:
    return cp.Variable(most.shape, bounds=[np.zeros(most.shape), most])


def _by_unit(values: Floats) -> Any:
    """Multiplying by this on the right scales each column."""
    return sparse.diags_array(values)


class Commitment:
    """Variables, named families of constraints, and named costs. Line limits stand apart: see ``line_limits``."""

    def __init__(self, system: System, offers: Sequence[Offer], wind_mw: Floats, probability: Floats) -> None:
        self.system, self.offers, self.scenarios_mw, self.probability = system, offers, wind_mw, probability
        basis, units = system.basis, system.grid.generators
        size, count = basis.size, len(probability)
        self.range_mw = units.p_max_mw - units.p_min_mw
        self._to_scenarios = sparse.kron(np.ones((count, 1)), sparse.eye_array(size), format="csr")
        self._to_coefficients = sparse.csr_array(np.eye(basis.slots)[basis.slot])
        self._expected_h = np.kron(probability, basis.weights_h)

        fitted_mw = np.vstack([basis.fit(case) for case in (system.wind_forecast_mw, *wind_mw)])
        self.wind_mw = np.clip(fitted_mw, 0, system.wind_capacity_mw)
        self.load_mw = np.tile(system.bus_load_mw(basis.fit(system.load_forecast_mw)), (count + 1, 1))
        self.baseline_mw = [np.tile(basis.fit(offer.baseline_mw), count + 1) for offer in offers]

        self.on = cp.Variable((basis.slots, len(units)), integer=True, bounds=list(self.initial_commitment()))
        self.start, self.stop = _up_to(np.ones(self.on.shape)), _up_to(np.ones(self.on.shape))
        # Output is written as its excess over the least output, which tightens the relaxation.
        self.excess_mw = _up_to(np.tile(self.range_mw, (size, 1)))
        self.fuel_usd_per_h = cp.Variable((size, len(units)))
        self.up_mw, self.down_mw = (_up_to(np.tile(self.range_mw, (count * size, 1))) for _ in range(2))
        # A system without wind gets one idle farm, because cvxpy has no empty variables.
        self.wind_bus = system.wind_bus if len(system.wind_bus) else np.zeros(1, dtype=int)
        self.wind_mw = self.wind_mw if len(system.wind_bus) else np.zeros((len(fitted_mw), 1))
        self.curtailed_mw, self.shed_mw = _up_to(self.wind_mw), _up_to(np.maximum(self.load_mw, 0))
        self.fleets = [FleetReserve(offer, self._to_scenarios) for offer in offers]

        self._on = self._to_coefficients @ self.on
        self.scheduled_mw = self._on @ _by_unit(units.p_min_mw) + self.excess_mw
        regulated_mw = self._to_scenarios @ self.excess_mw + self.up_mw - self.down_mw
        self.families: dict[str, list[Any]] = {
            "balance": self.balance(),
            "commitment": self.commitment_logic() + self.minimum_times(),
            "schedule": self.fuel_curve() + self.output_range() + self.ramps(self.excess_mw, 1),
            "regulation": self.regulation_range(),
            "ramps": self.ramps(regulated_mw, count),
            "reserve": [row for fleet in self.fleets for row in fleet.within_capacity()],
            "delivery": [row for fleet in self.fleets for row in fleet.delivery],
            "offers": [row for fleet in self.fleets for row in fleet.within_offer()],
        }
        self.costs_usd = self._costs_usd()

    def constraints(self) -> list[Any]:
        return [constraint for family in self.families.values() for constraint in family]

    def variables(self) -> list[Any]:
        return list({v.id: v for constraint in self.constraints() for v in constraint.variables()}.values())

    def initial_commitment(self) -> tuple[Floats, Floats]:
        """Units keep their initial state until its minimum time is up. A spline goes on from yesterday's."""
        basis, units = self.system.basis, self.system.grid.generators
        running = units.initial_on_h > 0
        left_h = np.where(running, units.min_up_h, units.min_down_h) - np.abs(units.initial_on_h)
        held = basis.slot_start_h[:, None] < left_h - 1e-9
        held[0] |= basis.smooth and self.system.continues
        return (held & running) * 1.0, 1.0 - (held & ~running)

    def balance(self) -> list[Any]:
        """(22.b) and (22.e): supply equals demand in every case."""
        size = self.system.basis.size
        net_load_mw = self.load_mw.sum(axis=1) + sum(self.baseline_mw) - self.wind_mw.sum(axis=1)
        slack_mw = cp.sum(self.shed_mw, axis=1) - cp.sum(self.curtailed_mw, axis=1)
        regulation_mw = cp.sum(self.up_mw - self.down_mw, axis=1) - sum(fleet.call_mw for fleet in self.fleets)
        # Each scenario is stated as its difference from the schedule, which keeps the rows short.
        return [
            cp.sum(self.scheduled_mw, axis=1) + slack_mw[:size] == net_load_mw[:size],
            regulation_mw + slack_mw[size:] - self._to_scenarios @ slack_mw[:size]
            == net_load_mw[size:] - self._to_scenarios @ net_load_mw[:size],
        ]

    def commitment_logic(self) -> list[Any]:
        """on[t] - on[t-1] = start[t] - stop[t]."""
        before = cp.vstack([(self.system.grid.generators.initial_on_h > 0)[None] * 1.0, self.on[:-1]])
        return [self.on - before == self.start - self.stop]

    def minimum_times(self) -> list[Any]:
        """Starts within the minimum up time sum to at most on[t]; stops within the down time to 1 - on[t]."""
        basis, units = self.system.basis, self.system.grid.generators
        age_h = np.subtract.outer(basis.slot_start_h, basis.slot_start_h)

        def recent(switches: Any, hours: Floats) -> Any:
            within = [(age_h >= 0) & (age_h < max(least_h - 1e-9, 1e-9)) for least_h in hours]
            windows = sparse.block_diag([sparse.csr_array(window, dtype=float) for window in within])
            return windows @ cp.vec(switches, order="F")

        on = cp.vec(self.on, order="F")
        return [recent(self.start, units.min_up_h) <= on, recent(self.stop, units.min_down_h) <= 1 - on]

    def fuel_curve(self) -> list[Any]:
        """fuel >= intercept * on + slope * output, for each segment."""
        return [
            self.fuel_usd_per_h >= self._on @ _by_unit(intercept) + self.scheduled_mw @ _by_unit(slope)
            for intercept, slope in zip(*(part.T for part in self.system.fuel_lines), strict=True)
        ]

    def output_range(self) -> list[Any]:
        """excess <= range * on."""
        return [self.excess_mw <= self._on @ _by_unit(self.range_mw)]

    def regulation_range(self) -> list[Any]:
        """down <= excess, and excess + up <= range * on."""
        room_mw = self._on @ _by_unit(self.range_mw) - self.excess_mw
        return [
            self.down_mw <= self._to_scenarios @ self.excess_mw,
            self.up_mw <= self._to_scenarios @ room_mw,
        ]

    def _ramp_mw(self) -> Floats:
        """How far each coefficient may lie from the one before; coefficients by units."""
        basis, day = self.system.basis, self.system.basis.day
        hours = np.full(basis.size, day.period_h)
        if basis.smooth:
            hours *= np.where(np.arange(basis.size) % 2, 2 / 3, 1 / 3)
            hours[[1, -1]] = day.period_h / 3
            # Yesterday's last output met yesterday's load, which may exceed today's forecast. Half a period's
            # ramp bridges that, and still leaves real time enough to follow an early stop.
            hours[0] = day.period_h / 2 if self.system.continues else day.period_h - day.step_h / 2
        return np.minimum(np.outer(hours, self.system.grid.generators.ramp_mw_per_h), self.range_mw)

    def ramps(self, excess_mw: Any, cases: int) -> list[Any]:
        """The slope's Bernstein coefficients stay within the ramp rate; a start or stop reaches ``switching_mw``."""
        basis, units = self.system.basis, self.system.grid.generators
        day, size = basis.day, basis.size
        switches = np.diff(basis.slot, prepend=-1) > 0
        ramp_mw = self._ramp_mw()
        switch_mw = switches[:, None] * (units.switching_mw(day.period_h) - units.p_min_mw - ramp_mw)
        start, stop = self._to_coefficients @ self.start, self._to_coefficients @ self.stop
        was_on = self._on + cp.multiply(switches[:, None], stop - start)

        running, known = units.initial_on_h > 0, ~np.isnan(units.initial_p_mw)
        initial_mw, unknown_mw = np.zeros((2, size, len(units)))
        initial_mw[0] = np.where(running & known, np.clip(units.initial_p_mw - units.p_min_mw, 0, self.range_mw), 0)
        unknown_mw[0] = self.range_mw * (running & ~known)
        rise_mw = cp.multiply(ramp_mw, self._on) + cp.multiply(switch_mw, start) + initial_mw + unknown_mw
        fall_mw = cp.multiply(ramp_mw, was_on) + cp.multiply(switch_mw, stop) - initial_mw + unknown_mw

        difference = sparse.kron(sparse.eye_array(cases), sparse.eye_array(size) - sparse.eye_array(size, k=-1))
        to_cases = self._to_scenarios[: cases * size]
        return [difference @ excess_mw <= to_cases @ rise_mw, -difference @ excess_mw <= to_cases @ fall_mw]

    def injections(self) -> tuple[list[tuple[Any, Any, Floats]], Floats]:
        """Bus injections, cases by buses: the sum of ``left @ variable @ right`` over terms, plus a constant."""
        grid, size = self.system.grid, self.system.basis.size
        cases = len(self.load_mw)
        every_case = sparse.kron(np.ones((cases // size, 1)), sparse.eye_array(size), format="csr")
        each_case, scenarios = sparse.eye_array(cases), sparse.eye_array(cases, cases - size, k=-size)
        unit, farm = grid.placement(grid.generators.bus).T, grid.placement(self.wind_bus).T
        load, fleet_rows = grid.placement(self.system.load_bus).T, grid.placement(self.system.fleet_buses).T
        terms = [
            (every_case @ self._to_coefficients, self.on, grid.generators.p_min_mw[:, None] * unit),
            (every_case, self.excess_mw, unit),
            (scenarios, self.up_mw, unit),
            (scenarios, self.down_mw, -unit),
            (each_case, self.curtailed_mw, -farm),
            (each_case, self.shed_mw, load),
        ]
        constant_mw = self.wind_mw @ farm - self.load_mw @ load
        for fleet, baseline_mw, bus in zip(self.fleets, self.baseline_mw, fleet_rows, strict=True):
            terms += [(scenarios, fleet.raise_mw, -bus[None]), (scenarios, fleet.lower_mw, bus[None])]
            constant_mw = constant_mw - np.outer(baseline_mw, bus)
        return terms, constant_mw

    def line_limits(self) -> list[Any]:
        """(22.c) and (22.f), through bus angles: every line in every case, for a solver that takes all at once."""
        grid = self.system.grid
        limited = np.isfinite(grid.branches.limit_mw)
        if not limited.any():
            return []
        terms, constant_mw = self.injections()
        injection_mw = constant_mw + sum(left @ variable @ sparse.csr_array(right) for left, variable, right in terms)
        susceptance = grid.susceptance_mw_per_rad / np.median(np.abs(grid.susceptance_mw_per_rad))
        angle = cp.Variable((len(constant_mw), len(grid.buses) - 1))
        flow_mw = angle @ sparse.csr_array(grid.incidence[:, 1:].T * susceptance)
        return [
            flow_mw @ sparse.csr_array(grid.incidence[:, 1:]) == injection_mw[:, 1:],
            flow_mw[:, limited] <= (grid.branches.limit_mw - grid.loop_flow_mw)[None, limited],
            -flow_mw[:, limited] <= (grid.branches.limit_mw + grid.loop_flow_mw)[None, limited],
        ]

    def _costs_usd(self) -> dict[str, Any]:
        """(22.a), part by part."""
        system, tariff, units = self.system, self.system.tariff, self.system.grid.generators
        hours, expected_h, size = system.basis.weights_h, self._expected_h, system.basis.size
        slack_mwh = cp.sum(hours @ self.curtailed_mw[:size]) + cp.sum(hours @ self.shed_mw[:size])
        none = cp.Constant(0.0)
        capacity_mwh = sum((hours @ (f.raise_capacity_mw + f.lower_capacity_mw) for f in self.fleets), none)
        deployed_mwh = sum((cp.sum(expected_h @ (f.raise_mw + f.lower_mw)) for f in self.fleets), none)
        borrowed_mwh = sum((self.probability @ f.borrowed_mwh for f in self.fleets), none)
        return {
            "fuel": cp.sum(hours @ self.fuel_usd_per_h),
            "start_stop": cp.sum(self.start @ units.startup_cost_usd + self.stop @ units.shutdown_cost_usd),
            "schedule_slack": system.dearest_usd_per_mwh * slack_mwh,
            "reserve_capacity": tariff.reserve_capacity_usd_per_mwh * capacity_mwh,
            "reserve_deployment": tariff.reserve_deployment_usd_per_mwh * deployed_mwh,
            "regulation": expected_h @ (self.up_mw + self.down_mw) @ system.regulation_usd_per_mwh,
            "curtailment": tariff.curtailment_usd_per_mwh * cp.sum(expected_h @ self.curtailed_mw[size:]),
            "shedding": tariff.shedding_usd_per_mwh * cp.sum(expected_h @ self.shed_mw[size:]),
            "borrowed_heat": system.dearest_usd_per_mwh * borrowed_mwh,
        }


class FleetReserve:
    """(22.i) for one fleet. To raise is to consume more."""

    def __init__(self, offer: Offer, to_scenarios: Any) -> None:
        self.offer, self._to_scenarios = offer, to_scenarios
        count = to_scenarios.shape[0] // to_scenarios.shape[1]
        self.raise_capacity_mw, self.lower_capacity_mw = _up_to(offer.most_mw), _up_to(-offer.least_mw)
        self.raise_mw = _up_to(to_scenarios @ offer.most_mw[:, None])
        self.lower_mw = _up_to(to_scenarios @ -offer.least_mw[:, None])
        self.call_mw = (self.raise_mw - self.lower_mw)[:, 0]
        self.borrowed_mwh = cp.Variable(count, nonneg=True)
        self.point = cp.Variable((offer.size, count), bounds=[np.tile(b[:, None], count) for b in offer.bounds])
        # The call, and the heat that it borrows from tomorrow, are those of a point of the offer.
        self.delivery = [
            self.call_mw == cp.vec(offer.change_mw @ self.point, order="F"),
            -offer.stored_mwh @ self.point <= self.borrowed_mwh,
        ]

    def within_capacity(self) -> list[Any]:
        """Each scenario's call stays within the capacity that was bought."""
        return [
            self.raise_mw[:, 0] <= self._to_scenarios @ self.raise_capacity_mw,
            self.lower_mw[:, 0] <= self._to_scenarios @ self.lower_capacity_mw,
        ]

    def within_offer(self) -> list[Any]:
        rows, (lower, upper) = self.offer.rows, self.offer.row_bounds
        equal = lower == upper
        above, below = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
        senses = (equal, operator.eq, upper), (above, operator.ge, lower), (below, operator.le, upper)
        return [
            sense(rows[chosen] @ self.point, bound[chosen, None]) for chosen, sense, bound in senses if chosen.any()
        ]
