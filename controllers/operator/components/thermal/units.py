"""Thermal units: their prices and their settlement.

Under production costs a unit's output is its least output plus a part of each segment of its fuel curve. Under the
paper's costs it is its day-ahead schedule, regulated up or down at a price.
"""

import numpy as np

from hvactwin.controllers.operator.components.base import Adjustment, Component, RealTimeModel
from hvactwin.controllers.operator.components.thermal.day_ahead import (
    FuelBurnt,
    FuelBurntInPieces,
    FuelScheduled,
    ThermalDayAhead,
)
from hvactwin.controllers.operator.components.thermal.real_time import OrderedUnits, ScheduledUnits
from hvactwin.controllers.operator.day_ahead.cases import Cases
from hvactwin.controllers.operator.real_time.horizon import Horizon
from hvactwin.core import lp
from hvactwin.core.accounts import Account, Outcome
from hvactwin.core.market import System

# With more units than this, the same day-ahead model is stated in a form that suits Benders decomposition.
_FEW_UNITS = 10


class ThermalUnits(Component):
    def __init__(self, system: System) -> None:
        super().__init__(system)
        self.bus, slopes = system.grid.generators.bus, system.fuel_lines[1]
        if system.rules.production_costs:
            self.adjustments = tuple(
                Adjustment(f"segment_{number}_mw", 1, usd_per_mwh, "fuel")
                for number, usd_per_mwh in enumerate(slopes.T)
            )
        else:
            self.adjustments = (
                Adjustment("up_mw", 1, system.regulation_usd_per_mwh, "regulation"),
                Adjustment("down_mw", -1, system.regulation_usd_per_mwh, "regulation"),
            )

    def day_ahead(self, cases: Cases) -> ThermalDayAhead:
        if not self.system.rules.production_costs:
            return FuelScheduled(self, cases)
        return (FuelBurntInPieces if len(self.bus) > _FEW_UNITS else FuelBurnt)(self, cases)

    def real_time(self, horizon: Horizon, model: lp.Builder) -> RealTimeModel:
        scheduled = self.system.rules.follows_schedule and not horizon.commits
        return (ScheduledUnits if scheduled else OrderedUnits)(self, horizon, model)

    def settle(self, outcome: Outcome) -> Account:
        system, plan, step, units = self.system, outcome.plan, outcome.step, self.system.grid.generators
        power_mw, step_h, switched = outcome.dispatch.power_mw, system.basis.day.step_h, outcome.switched
        usd = {"start_stop": float(units.startup_cost_usd @ (switched > 0) + units.shutdown_cost_usd @ (switched < 0))}
        if system.rules.production_costs:
            usd["fuel"] = float(system.fuel_usd_per_h(power_mw, outcome.online_share).sum()) * step_h
        else:
            usd["fuel"] = float(system.fuel_usd_per_h(plan.scheduled_mw[step], plan.online_share[step]).sum()) * step_h
            usd["regulation"] = (
                float(system.regulation_usd_per_mwh @ np.abs(power_mw - plan.scheduled_mw[step])) * step_h
            )
        return Account(power_mw, usd)
