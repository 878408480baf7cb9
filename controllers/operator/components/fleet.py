"""A fleet of buildings, as the operator sees it: a baseline, and an offer of changes. To raise is to consume more."""

import operator
from collections.abc import Sequence
from typing import Self

import cvxpy as cp
import numpy as np
from cvxpy import Constraint, Variable
from highspy import Highs

from hvactwin.controllers.operator.components.base import Adjustment, Component, DayAheadModel, RealTimeModel, up_to
from hvactwin.controllers.operator.day_ahead.cases import Cases
from hvactwin.controllers.operator.real_time.horizon import Horizon
from hvactwin.core import lp
from hvactwin.core.accounts import Account, Outcome
from hvactwin.core.arrays import Floats
from hvactwin.core.market import Conditions, System
from hvactwin.core.messages import Call, Report
from hvactwin.core.offer import Storage

# A tie-break, too small to outweigh a real price, in favour of the certified spline.
_REMAINDER_USD_PER_MWH = 0.01


class HvacFleet(Component):
    """``index`` is its place in ``System.fleet_bus``, and among the offers, reports and calls."""

    def __init__(self, system: System, index: int) -> None:
        super().__init__(system)
        self.index, self.bus = index, system.fleet_buses[[index]]
        usd_per_mwh = system.tariff.reserve_deployment_usd_per_mwh
        self.adjustments = (
            Adjustment("raise_mw", -1, usd_per_mwh, "reserve_deployment"),
            Adjustment("lower_mw", 1, usd_per_mwh, "reserve_deployment"),
        )

    @classmethod
    def of(cls, system: System) -> list[Self]:
        return [cls(system, index) for index in range(len(system.fleet_bus))]

    def base_mw(self, conditions: Conditions) -> Floats:
        return -conditions.hvac_mw[..., [self.index]]

    def day_ahead(self, cases: Cases) -> "FleetDayAhead":
        return FleetDayAhead(self, cases)

    def real_time(self, horizon: Horizon, model: lp.Builder) -> "FleetRealTime":
        return FleetRealTime(self, horizon, model)

    def settle(self, outcome: Outcome) -> Account:
        """It is paid for the capacity and the call, and it injects what it really drew."""
        system, plan, place = self.system, outcome.plan, (outcome.step, self.index)
        called_mw, injection_mw = outcome.called_mw[[self.index]], self.base_mw(outcome.conditions)
        usd = self.adjustments_usd(outcome, [np.maximum(called_mw, 0), np.maximum(-called_mw, 0)])
        sold_mwh = (plan.raise_capacity_mw[place] + plan.lower_capacity_mw[place]) * system.basis.day.step_h
        usd["reserve_capacity"] = system.tariff.reserve_capacity_usd_per_mwh * float(sold_mwh)
        return Account(injection_mw, usd, {"hvac_mw": -injection_mw})


class FleetDayAhead(DayAheadModel):
    """(22.i): capacity is bought once, and each scenario's call is a point of the offer within it."""

    def __init__(self, component: HvacFleet, cases: Cases) -> None:
        self.offer = offer = cases.offers[component.index]
        super().__init__(component, cases, [cases.one_to_all @ mw[:, None] for mw in (offer.most_mw, -offer.least_mw)])
        self.raise_mw, self.lower_mw = (moved_mw[:, 0] for moved_mw in self.adjusted_mw)
        self.call_mw = self.raise_mw - self.lower_mw
        self.raise_capacity_mw, self.lower_capacity_mw = up_to(offer.most_mw), up_to(-offer.least_mw)
        self.borrowed_mwh = Variable(cases.scenarios, nonneg=True)
        bounds = [np.tile(bound[:, None], cases.scenarios) for bound in offer.bounds]
        self.point = Variable((offer.size, cases.scenarios), bounds=bounds)

        self.families = {"reserve": self.within_capacity(), "delivery": self.delivery(), "offers": self.within_offer()}
        system = cases.system
        capacity_mwh = system.basis.weights_h @ (self.raise_capacity_mw + self.lower_capacity_mw)
        self.costs_usd += [
            ("reserve_capacity", system.tariff.reserve_capacity_usd_per_mwh * capacity_mwh),
            ("borrowed_heat", system.dearest_usd_per_mwh * (cases.probability @ self.borrowed_mwh)),
        ]

    def within_capacity(self) -> list[Constraint]:
        """Each scenario's call stays within the capacity that was bought."""
        return [
            self.raise_mw <= self.cases.one_to_scenarios @ self.raise_capacity_mw,
            self.lower_mw <= self.cases.one_to_scenarios @ self.lower_capacity_mw,
        ]

    def delivery(self) -> list[Constraint]:
        """The call, and the heat that it borrows from tomorrow, are those of a point of the offer."""
        return [
            self.call_mw == cp.vec(self.offer.change_mw @ self.point, order="F"),
            -self.offer.stored_mwh @ self.point <= self.borrowed_mwh,
        ]

    def within_offer(self) -> list[Constraint]:
        rows, (lower, upper) = self.offer.rows, self.offer.row_bounds
        equal = lower == upper
        above, below = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
        senses = (equal, operator.eq, upper), (above, operator.ge, lower), (below, operator.le, upper)
        return [
            sense(rows[chosen] @ self.point, bound[chosen, None]) for chosen, sense, bound in senses if chosen.any()
        ]


class FleetRealTime(RealTimeModel):
    """call = raise - lower = spline + remainder, within the capacity bought.

    The spline is a point of the offer. Only an offer with ``storage`` has a remainder, for what the spline cannot
    follow.
    """

    def __init__(self, component: HvacFleet, horizon: Horizon, model: lp.Builder) -> None:
        system, offer, hours = horizon.system, horizon.offers[component.index], horizon.weights_h
        self._index, self._offer, self._basis = component.index, offer, system.basis
        limits_mw = horizon.plan.call_limits_mw[..., component.index]
        self._least_mw, self._most_mw = least_mw, most_mw = limits_mw @ self._basis.step_means.T
        free = np.array([[-np.inf], [np.inf]])
        if offer.storage is None:
            # Bounds on a spline's values at every step would make the LP ill-conditioned; bound its coefficients.
            spline_mw, call_mw = limits_mw, free
        else:
            spline_mw = free * np.ones(self._basis.size)
            call_mw = np.array(
                [np.maximum(least_mw, offer.storage.least_mw), np.minimum(most_mw, offer.storage.most_mw)]
            )
        super().__init__(component, horizon, model, [call_mw[1, :, None], -call_mw[0, :, None]])
        self.raised, self.lowered = (columns[:, 0] for columns in self.columns)

        # The look-ahead trusts its forecast, so alone it would give up at midnight the room to plan again.
        readiness_usd = system.dearest_usd_per_mwh * hours @ (most_mw - least_mw)
        self.point = model.columns(*offer.bounds, -readiness_usd * offer.readiness)
        self._offer_rows = model.rows(*offer.row_bounds)
        model.put_matrix(self._offer_rows, self.point, offer.rows)
        spline = model.columns(*spline_mw)
        definition = model.rows(np.zeros(self._basis.size), 0)
        model.put(definition, spline, -1)
        model.put_matrix(definition, self.point, offer.change_mw)

        self._link = model.rows(np.zeros(len(hours)), 0)
        model.put(self._link, self.raised, 1)
        model.put(self._link, self.lowered, -1)
        model.put_matrix(self._link, spline, -self._basis.step_means)

        repaid = model.rows(0, np.inf)
        model.put(repaid, model.columns(0, np.inf, system.dearest_usd_per_mwh), 1)
        if offer.storage is None:
            model.put(repaid, self.point, offer.stored_mwh)
        else:
            for sign in (1, -1):
                model.put(self._link, model.columns(0, np.inf, _REMAINDER_USD_PER_MWH * hours), sign)
            self._add_store(model, offer.storage, 2 * system.tariff.shedding_usd_per_mwh)
            model.put(repaid, self._state[-1], 1)

    def _add_store(self, model: lp.Builder, storage: Storage, overflow_usd_per_mwh: float) -> None:
        free = np.full(len(self.raised) + 1, np.inf)
        least, most = (
            np.c_[np.r_[0, storage.least_air_mwh], -free],
            np.c_[np.r_[0, storage.most_air_mwh], free],
        )
        self._state = model.columns(least, most)
        self._dynamics = model.rows(np.zeros((len(self.raised), 2)), 0)
        model.put(self._dynamics, self._state[1:], -1)
        model.put(self._dynamics[:, :, None], self._state[:-1, None], storage.transition)
        for columns, sign in ((self.raised, 1), (self.lowered, -1)):
            model.put(self._dynamics, columns[:, None], sign * storage.hours)
            # The reported state may lie outside the guide's limits, which must not make the model infeasible.
            model.put(self._dynamics[:, 0], model.columns(0, free[1:], overflow_usd_per_mwh), sign)

    def begin_step(self, highs: Highs, step: int, forecast: Conditions, reports: Sequence[Report]) -> Floats:
        report, drawn_mw = reports[self._index], forecast.hvac_mw[:, [self._index]]
        if self._offer.storage is not None:
            drawn_mw[0] += self._take_report(highs, step, report)
        return -np.maximum(drawn_mw, 0)

    def _take_report(self, highs: Highs, step: int, report: Report) -> float:
        """Bound this step's call by what the fleet can take. Returns the change that it will make uncalled."""
        stored_mwh = np.array([report.stored_air_mwh, report.stored_mass_mwh])
        lp.set_bounds(highs, self._state[step], stored_mwh, stored_mwh)
        least_mw, most_mw = np.clip([report.least_mw, report.most_mw], self._least_mw[step], self._most_mw[step])
        lp.set_bounds(highs, self.raised[step], max(least_mw, 0), max(most_mw, 0))
        lp.set_bounds(highs, self.lowered[step], max(-most_mw, 0), max(-least_mw, 0))
        # Comfort may force a change beyond the capacity bought. The call then stops at the capacity, and the rest
        # is load that the operator must meet.
        forced_up_mw = max(report.least_mw - self._most_mw[step], 0)
        forced_down_mw = max(self._least_mw[step] - report.most_mw, 0)
        return float(forced_up_mw - forced_down_mw)

    def end_step(self, highs: Highs, step: int, solution: Floats) -> dict[str, Floats]:
        """The coefficients that have begun to act are fixed. The grid gets no setting: see ``call``."""
        lp.set_row_bounds(highs, self._link[step], -np.inf, np.inf)
        if self._offer.storage is not None:
            lp.set_row_bounds(highs, self._dynamics[step], -np.inf, np.inf)
        period, within = divmod(step, self._basis.day.steps_per_period)
        if within == 0:
            begun = self.point[self._offer.first_period == period]
            lp.set_bounds(highs, begun, solution[begun], solution[begun])
        return {}

    def call(self, step: int, solution: Floats) -> Call:
        return Call(solution[self.raised[step]] - solution[self.lowered[step]], solution[self.point])

    def freeze(self, highs: Highs, solution: Floats) -> None:
        """Keep the last point of the offer for the rest of the day."""
        lp.set_bounds(highs, self.point, solution[self.point], solution[self.point])
        lp.set_row_bounds(highs, self._offer_rows, -np.inf, np.inf)
