"""The rows that all trajectories of the day-ahead model share."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from hvactwin.core.arrays import Floats
from hvactwin.core.market import Conditions, System
from hvactwin.core.offer import Offer


class Cases:
    """Case 0 is the schedule, under the forecast; case s is scenario s. Each has a row for each basis coefficient.

    A variable has rows for the slots, for one case, for the scenarios, or for all cases. The matrices here take it
    from one of these to another.
    """

    def __init__(self, system: System, offers: Sequence[Offer], wind_mw: Floats, probability: Floats) -> None:
        self.system, self.offers, self.wind_scenarios_mw, self.probability = system, offers, wind_mw, probability
        basis = system.basis
        self.size, self.scenarios = basis.size, len(probability)
        self.rows = (self.scenarios + 1) * self.size
        self.expected_h = np.kron(probability, basis.weights_h)

        self.slots_to_one = sparse.csr_array(np.eye(basis.slots)[basis.slot])
        self.one_to_all = sparse.csr_array(np.tile(np.eye(self.size), (self.scenarios + 1, 1)))
        self.one_to_scenarios = self.one_to_all[self.size :]
        self.all_to_all = sparse.eye_array(self.rows, format="csr")
        self.scenarios_to_all = self.all_to_all[:, self.size :]

        fitted_mw = np.vstack([basis.fit(case) for case in (system.wind_forecast_mw, *wind_mw)])
        load_mw = system.bus_load_mw(basis.fit(system.load_forecast_mw))
        hvac_mw = np.reshape([basis.fit(offer.baseline_mw) for offer in offers], (len(offers), self.size)).T
        self.conditions = Conditions(
            np.clip(fitted_mw, 0, system.wind_capacity_mw), self.one_to_all @ load_mw, self.one_to_all @ hvac_mw
        )

    @property
    def forecast(self) -> Conditions:
        return Conditions(*(values_mw[: self.size] for values_mw in self.conditions))
