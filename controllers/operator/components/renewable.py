"""Wind farms: they inject what blows, less what is curtailed.

A farm that is held below what blows can lose that much wind without harm, so curtailment counts as reserve.
"""

from collections.abc import Sequence

import numpy as np

from hvactwin.controllers.operator.components.base import Adjustment, Component
from hvactwin.core.accounts import Outcome
from hvactwin.core.arrays import Floats
from hvactwin.core.market import Conditions, System


class WindFarms(Component):
    firm = False

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self.bus, usd_per_mwh = system.wind_bus, system.tariff.curtailment_usd_per_mwh
        self.adjustments = (
            Adjustment("curtailed_mw", -1, usd_per_mwh, "curtailment", in_schedule=True, as_reserve=True),
        )

    def base_mw(self, conditions: Conditions) -> Floats:
        return conditions.wind_mw

    def limits_mw(self, conditions: Conditions) -> Sequence[Floats]:
        return [conditions.wind_mw]

    def idle_reserve_mw(self, conditions: Conditions) -> Floats:
        return np.asarray(conditions.wind_mw.sum(axis=1))

    def bus_columns_mw(self, outcome: Outcome) -> dict[str, Floats]:
        return {"wind_mw": outcome.conditions.wind_mw, "curtailed_mw": outcome.dispatch.curtailed_mw}
