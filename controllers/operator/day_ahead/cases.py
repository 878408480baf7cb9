"""The rows that all trajectories of the day-ahead model share."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from hvactwin.controllers.operator.scenarios import Scenarios
from hvactwin.core.arrays import Floats
from hvactwin.core.market import System
from hvactwin.core.offer import Offer


class Cases:
    """Each case has a row for each basis coefficient. The cases are the schedule, then the scenarios.

    The schedule is the dispatch under the forecast, which the paper's costs start from. Production costs need
    none. A variable has rows for the slots, for one case, for the scenarios, or for all cases. The matrices here
    take it from one of these to another.
    """

    def __init__(
        self,
        system: System,
        offers: Sequence[Offer],
        scenarios: Scenarios,
        given_on: Floats | None = None,
        preferred_on: Floats | None = None,
    ) -> None:
        self.given_on = given_on  # the commitment by slot and unit, if it is not to be chosen
        self.preferred_on = preferred_on  # a commitment that is kept unless another is better by more than the gap
        self.system, self.offers, self.scenarios, self.probability = system, offers, scenarios, scenarios.probability
        basis, scheduled = system.basis, not system.rules.production_costs
        self.size, self.scenario_count = basis.size, len(self.probability)
        self.count, self.schedule_rows = self.scenario_count + scheduled, scheduled * self.size
        self.expected_h = np.kron(self.probability, basis.weights_h)

        self.slots_to_one = sparse.csr_array(np.eye(basis.slots)[basis.slot])
        self.one_to_all = sparse.csr_array(np.tile(np.eye(self.size), (self.count, 1)))
        self.one_to_scenarios = self.one_to_all[self.schedule_rows :]
        self.all_to_all = sparse.eye_array(self.count * self.size, format="csr")

        def fitted(forecast_mw: Floats, varied_mw: Floats | None) -> list[Floats]:
            later = [forecast_mw] * self.scenario_count if varied_mw is None else list(varied_mw)
            return [basis.fit(case) for case in [forecast_mw] * scheduled + later]

        hvac_mw = np.zeros((self.count * self.size, len(offers)))
        for fleet, offer in enumerate(offers):
            varied_mw = None if scenarios.hvac_mw is None else scenarios.hvac_mw[..., fleet]
            hvac_mw[:, fleet] = np.concatenate(fitted(offer.baseline_mw, varied_mw))
        profile_mw = np.vstack(fitted(system.profile_forecast_mw, scenarios.profile_mw))
        if system.profiles:
            # The fit rings a little after dusk.
            most_mw = ((basis.step_means.T > 0)[..., None] * system.profiles.most_mw).max(axis=1)
            profile_mw = np.clip(profile_mw, 0, self.one_to_all @ most_mw)
        self.conditions = system.conditions(
            np.clip(np.vstack(fitted(system.wind_forecast_mw, scenarios.wind_mw)), 0, system.wind_capacity_mw),
            np.vstack(fitted(system.load_forecast_mw, scenarios.load_mw)),
            hvac_mw,
            profile_mw,
        )

    def expected(self, by_scenario: Floats) -> Floats:
        return np.tensordot(
            self.probability, by_scenario.reshape(self.scenario_count, self.size, *by_scenario.shape[1:]), axes=1
        )

    def planned(self, by_case: Floats) -> Floats:
        """The schedule's rows; without a schedule, the mean over the scenarios."""
        return by_case[: self.size] if self.schedule_rows else self.expected(by_case)
