"""A fleet in the day-ahead commitment."""

import operator

import cvxpy as cp
import numpy as np
from cvxpy import Constraint, Variable

from hvactwin.controllers.operator.components.base import Component, DayAheadModel, HeldReserve, Injection, up_to
from hvactwin.controllers.operator.day_ahead.cases import Cases
from hvactwin.core.offer import Storage
from hvactwin.core.rules import ReserveRule


class FleetDayAhead(DayAheadModel):
    """(22.i): capacity is bought once, and each scenario's call is a point of the offer within it."""

    def __init__(self, component: Component, cases: Cases, index: int) -> None:
        self.offer = offer = cases.offers[index]
        super().__init__(component, cases, [cases.one_to_all @ mw[:, None] for mw in (offer.most_mw, -offer.least_mw)])
        self.raise_mw, self.lower_mw = (moved_mw[:, 0] for moved_mw in self.adjusted_mw)
        self.call_mw = self.raise_mw - self.lower_mw
        self.raise_capacity_mw, self.lower_capacity_mw = up_to(offer.most_mw), up_to(-offer.least_mw)
        self.borrowed_mwh = Variable(cases.scenario_count, nonneg=True)
        bounds = [np.tile(bound[:, None], cases.scenario_count) for bound in offer.bounds]
        self.point = Variable((offer.size, cases.scenario_count), bounds=bounds)

        self.families = {"reserve": self.within_capacity(), "delivery": self.delivery(), "offers": self.within_offer()}
        system = cases.system
        capacity_mwh = system.basis.weights_h @ (self.raise_capacity_mw + self.lower_capacity_mw)
        self.costs_usd += [
            ("reserve_capacity", system.tariff.reserve_capacity_usd_per_mwh * capacity_mwh),
            ("borrowed_heat", system.dearest_usd_per_mwh * (cases.probability @ self.borrowed_mwh)),
        ]
        if system.rules.reserve and offer.storage:
            self._add_reserve(offer.storage, system.rules.reserve)

    def _add_reserve(self, storage: Storage, rule: ReserveRule) -> None:
        """Count the uncalled capacity as reserve, as far as the air's stored energy sustains it for ``sustain_h``.

        Lowering load is upward reserve. A call in the same direction uses up that room in proportion.
        """
        cases, basis = self.cases, self.cases.system.basis
        air_mwh_per_mw = storage.over(basis.day.steps_in(rule.sustain_h))[1][0]
        placement, self.families["fleet reserve"] = cases.system.grid.against_the_load(self.component.placement), []
        for sign, called_mw, capacity_mw, limit_mw, room_mwh in (
            (1, self.lower_mw, self.lower_capacity_mw, -self.offer.least_mw, -storage.least_air_mwh),
            (-1, self.raise_mw, self.raise_capacity_mw, self.offer.most_mw, storage.most_air_mwh),
        ):
            sustained_mw = np.clip(basis.fit(room_mwh / air_mwh_per_mw), 0, limit_mw)
            used = cases.one_to_scenarios @ (sustained_mw / np.maximum(limit_mw, 1e-9))
            held_mw = up_to(cases.one_to_scenarios @ sustained_mw[:, None])
            self.families["fleet reserve"] += [
                called_mw + held_mw[:, 0] <= cases.one_to_scenarios @ capacity_mw,
                cp.multiply(used, called_mw) + held_mw[:, 0] <= cases.one_to_scenarios @ sustained_mw,
            ]
            self.reserves.append(HeldReserve("fleets", sign, held_mw, regulates=False))
            to_cases = cases.all_to_all[:, cases.schedule_rows :]
            self.deployments[sign] = Injection(to_cases, held_mw, np.full(1, float(sign)), placement)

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
