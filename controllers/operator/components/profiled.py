"""Utility solar, rooftop solar and hydro: they inject their profile.

Only utility solar can be curtailed, and that counts as reserve, as for wind.
"""

import numpy as np

from hvactwin.controllers.operator.components.base import Adjustment, Component
from hvactwin.controllers.operator.components.renewable import Curtailable
from hvactwin.core.accounts import Outcome
from hvactwin.core.arrays import Floats
from hvactwin.core.market import Conditions, System
from hvactwin.core.profiles import ProfileKind


class _Profiled(Component):
    kind: ProfileKind
    firm = False
    adjustments: tuple[Adjustment, ...] = ()

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self._sites = system.sites_of(self.kind)
        self.bus = system.profiles.bus[self._sites] if system.profiles else np.zeros(0, dtype=int)

    def base_mw(self, conditions: Conditions) -> Floats:
        return conditions.profile_mw[..., self._sites]


class UtilitySolar(_Profiled, Curtailable):
    kind, column, curtailment = "solar", "solar_mw", "solar_curtailed_mw"

    def bus_columns_mw(self, outcome: Outcome) -> dict[str, Floats]:
        return {"solar_curtailed_mw": self.moved_mw(outcome)[0]}


class RooftopSolar(_Profiled):
    kind, column = "rooftop", "solar_mw"

    def bus_columns_mw(self, outcome: Outcome) -> dict[str, Floats]:
        return {"rooftop_mw": self.base_mw(outcome.conditions)}


class Hydro(_Profiled):
    kind, column = "hydro", "hydro_mw"
