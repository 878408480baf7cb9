"""The units' state at the start of a run, and that wanted at the end of a day, each from a long unit commitment."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hvactwin.controllers.operator.components.base import News
from hvactwin.controllers.operator.forecasts import Forecaster, baselines_mw
from hvactwin.controllers.operator.real_time.recommit import Recommitter
from hvactwin.controllers.operator.reserve_sizing import Requirement
from hvactwin.core import fallbacks
from hvactwin.core.arrays import Floats
from hvactwin.core.errors import RunError
from hvactwin.core.market import System
from hvactwin.core.messages import Report
from hvactwin.core.offer import Offer
from hvactwin.core.rules import RecommitRule

# Long enough to show whether staying on all night costs less than a start in the morning.
_LONG_LOOK_AHEAD_H = 20.0


def settled(system: System, offers: Sequence[Offer], rule: RecommitRule) -> System:
    """The system with the units' initial state set by a unit commitment, for the wind and load measured at midnight.

    The fleets only draw their baseline, so runs with and without their reserve start alike.
    """
    day, units = system.basis.day, system.grid.generators
    if (state := _well_run(system, offers, rule, 0)) is None:
        raise RunError(
            f"No initial state was found for {day.date}. Raise dispatch.recommit_time_limit_s, or set "
            "dispatch.initial_state=given."
        )
    on, power_mw = state
    on_h = np.where(on, np.maximum(units.min_up_h, day.period_h), -np.maximum(units.min_down_h, day.period_h))
    grid = replace(system.grid, generators=replace(units, initial_on_h=on_h, initial_p_mw=power_mw))
    return replace(system, grid=grid, initial_online_share=on)


def with_tomorrow(system: System, offers: Sequence[Offer], rule: RecommitRule) -> System:
    """The system with ``wanted_tomorrow``: the units that tomorrow's forecast needs running at the next midnight."""
    if (state := _well_run(system, offers, rule, system.basis.day.steps)) is None:
        fallbacks.note("time-limit", "Tomorrow's commitment ran out of time, so the plan ignores its start costs.")
        return system
    return replace(system, wanted_tomorrow=state[0])


def _well_run(system: System, offers: Sequence[Offer], rule: RecommitRule, step: int) -> tuple[Floats, Floats] | None:
    """Which units would run at ``step``, a midnight, and at what output, if earlier starts were free."""
    day, units, known = system.basis.day, system.grid.generators, system.background
    assert known is not None
    rule = replace(rule, look_ahead_h=max(rule.look_ahead_h, _LONG_LOOK_AHEAD_H))
    # Under the paper's costs there is no schedule yet to pay for leaving.
    rules = replace(system.rules, production_costs=True)
    cold = replace(system, rules=rules, initial_online_share=np.zeros(len(units)))
    forecaster, idle_offers = Forecaster(cold), [Offer.box(system.basis, offer.baseline_mw) for offer in offers]
    requirement = Requirement(cold) if system.rules.reserve else None
    recommitter = Recommitter(cold, idle_offers, None, forecaster, requirement, rule)
    count = step + recommitter.count
    wind_mw, zone_mw = forecaster.expected_mw(0, known.at_midnight, count)
    profile_mw = forecaster.profiles.expected_mw(0, known.at_midnight, count)
    expected = system.conditions(*(mw[step:count] for mw in (wind_mw, zone_mw, baselines_mw(offers, day), profile_mw)))
    reports, calls_mw = [Report(0.0)] * len(offers), np.zeros((day.steps, len(offers)))
    news = News(
        reports, np.full(len(units), np.nan), calls_mw, system.grid.storage.initial_mwh, [], system.out_at_midnight
    )
    return recommitter.settled_state(expected, news)
