"""A sensible state for a run to start from."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hvactwin.controllers.operator.components.base import News
from hvactwin.controllers.operator.forecasts import Forecaster, baselines_mw
from hvactwin.controllers.operator.real_time.recommit import Recommitter
from hvactwin.controllers.operator.reserve_sizing import Requirement
from hvactwin.core.market import Conditions, System
from hvactwin.core.offer import Offer
from hvactwin.core.rules import RecommitRule


def settled(system: System, offers: Sequence[Offer], rule: RecommitRule) -> System:
    """The system as it would stand at midnight after a night of being well run, for the wind and load measured then.

    The fleets only draw their baseline, so runs with and without their reserve start alike.
    """
    day, units, known = system.basis.day, system.grid.generators, system.background
    assert known is not None
    off = np.zeros(len(units))
    # Under the paper's costs there is no schedule yet to pay for leaving.
    cold = replace(system, rules=replace(system.rules, production_costs=True), initial_online_share=off)
    forecaster, idle_offers = Forecaster(cold), [Offer.box(system.basis, offer.baseline_mw) for offer in offers]
    requirement = Requirement(cold) if system.rules.reserve else None
    recommitter = Recommitter(cold, idle_offers, None, forecaster, requirement, rule)
    wind_mw, zone_mw = forecaster.expected_mw(0, known.at_midnight, recommitter.count)
    hvac_mw = baselines_mw(offers, day)[: recommitter.count]
    news = News([], np.full(len(units), np.nan), np.zeros((day.steps, len(offers))))
    on, power_mw = recommitter.settled_state(Conditions(wind_mw, system.bus_load_mw(zone_mw), hvac_mw), news)

    on_h = np.where(on, np.maximum(units.min_up_h, day.period_h), -np.maximum(units.min_down_h, day.period_h))
    grid = replace(system.grid, generators=replace(units, initial_on_h=on_h, initial_p_mw=power_mw))
    return replace(system, grid=grid, initial_online_share=on)
