"""A fleet: a baseline, an offer of changes from it, and its pay. To raise is to consume more."""

from typing import Self

from hvactwin.controllers.operator.components.base import Adjustment, Component, RealTimeModel
from hvactwin.controllers.operator.components.fleet.day_ahead import FleetDayAhead
from hvactwin.controllers.operator.components.fleet.real_time import FleetAsStore, FleetCalls
from hvactwin.controllers.operator.day_ahead.cases import Cases
from hvactwin.controllers.operator.real_time.horizon import Horizon
from hvactwin.core import lp
from hvactwin.core.accounts import Account, Outcome, delivered_mw
from hvactwin.core.arrays import Floats
from hvactwin.core.market import Conditions, System


class HvacFleet(Component):
    """One fleet. ``index`` is its place in ``System.fleet_bus``, and among the offers, reports and calls."""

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

    def day_ahead(self, cases: Cases) -> FleetDayAhead:
        return FleetDayAhead(self, cases, self.index)

    def real_time(self, horizon: Horizon, model: lp.Builder) -> RealTimeModel:
        storage = horizon.offers[self.index].storage
        plans_a_spline = not horizon.commits and (storage is None or storage.takes_points)
        return (FleetCalls if plans_a_spline else FleetAsStore)(self, horizon, model, self.index)

    def settle(self, outcome: Outcome) -> Account:
        """The fleet's metered load in this step, and its pay for capacity and for calls."""
        system, fleet = self.system, {column: values[self.index] for column, values in outcome.fleets.items()}
        if system.rules.pays_for_delivery:
            held_mw = fleet["raise_available_mw"] + fleet["lower_available_mw"]
            deployed_mw = delivered_mw(fleet["called_mw"], fleet["delivered_mw"])
        else:
            held_mw, deployed_mw = fleet["raise_capacity_mw"] + fleet["lower_capacity_mw"], abs(fleet["called_mw"])
        step_h, injection_mw = system.basis.day.step_h, self.base_mw(outcome.conditions)
        usd = {
            "reserve_capacity": system.tariff.reserve_capacity_usd_per_mwh * float(held_mw) * step_h,
            "reserve_deployment": system.tariff.reserve_deployment_usd_per_mwh * float(deployed_mw) * step_h,
        }
        return Account(injection_mw, usd, {"hvac_mw": -injection_mw})
