"""The load at each bus, apart from the fleets. It can be shed."""

from collections.abc import Sequence

import numpy as np

from hvactwin.controllers.operator.components.base import Adjustment, Component
from hvactwin.core.accounts import Outcome
from hvactwin.core.arrays import Floats
from hvactwin.core.market import Conditions, System


class Loads(Component):
    firm = False

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self.bus, usd_per_mwh = system.load_bus, system.tariff.shedding_usd_per_mwh
        self.adjustments = (Adjustment("shed_mw", 1, usd_per_mwh, "shedding", in_schedule=True),)

    def base_mw(self, conditions: Conditions) -> Floats:
        return -conditions.load_mw

    def limits_mw(self, conditions: Conditions) -> Sequence[Floats]:
        return [np.maximum(conditions.load_mw, 0)]

    def bus_columns_mw(self, outcome: Outcome) -> dict[str, Floats]:
        return {"load_mw": outcome.conditions.load_mw, "shed_mw": outcome.dispatch.shed_mw}
