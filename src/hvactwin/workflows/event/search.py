"""Searches for the pre-cooling and the release of an event, on the forecast and on what is known of the homes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from hvactwin.controllers.events import PeakEvent
from hvactwin.scenarios.fleet_day.samples import Walk, with_twin
from hvactwin.scenarios.inputs.case import FleetCase
from hvactwin.workflows.event import walks
from hvactwin.workflows.event.samples import EventSteps
from hvactwin.workflows.event.timetable import date_of

# The values that are tried, as shares of the largest allowed.
_PRE_SHARES, _RELEASE_SHARES = (1 / 3, 2 / 3, 1), (0, 1 / 16, 1 / 8, 1 / 4, 3 / 8, 1 / 2, 3 / 4, 1)
# The day will differ from its forecast, so the search aims this far below the limit.
_AIMED_SHARE = 0.9
# Cuts that differ by less than this are equal, and the gentler pre-cooling wins.
_RESOLUTION_KW = 0.01


def _as_known(case: FleetCase, event: PeakEvent) -> FleetCase:
    first = date_of(event.first_command_s, case.scenario).toordinal() - case.scenario.programme.warm_up_days
    days = [replace(one, outdoor_actual_c=one.outdoor_forecast_c) for one in case.days]
    scenario = case.scenario.model_copy(update={"plugins": type(case.scenario.plugins)()})
    known = replace(
        case, scenario=scenario, true_rows={}, days=tuple(d for d in days if d.day.date.toordinal() >= first)
    )
    known = walks.coarser_when_quiet(known, [(event.first_command_s, event.released_s)])
    return with_twin(walks.few_of(known, 0), sun_error=0.0, outages=())


def best_strategy(fleets: Sequence[FleetCase], most: PeakEvent, most_snap_back_kw: float) -> PeakEvent:
    """The pre-cooling that maximises the weakest hour's cut, with the shortest release that keeps the snap-back limit.

    ``most`` has the largest values allowed. If no strategy keeps the limit, the one with the least snap-back wins.
    """
    cases = [_as_known(one, most) for one in fleets]
    trunks, step_h = [Walk(one, None) for one in cases], fleets[0].days[0].day.step_h
    for trunk in trunks:
        walks.walked(trunk, walks.step_at(cases[0], most.first_command_s), lambda step: None)

    @cache
    def outcome_kw(event: PeakEvent) -> tuple[float, float]:
        """The cut of the weakest hour, and the snap-back."""
        (span,) = EventSteps.of_all(cases[0], [event])
        records = [walks.walked(one.branch(), span.last, walks.under_events(one.day.case, [event])) for one in trunks]
        hourly = span.labelled(walks.over_fleets(cases, records), step_h).groupby(["phase", "hour"])["change_kw"].mean()
        return -float(hourly["during"].max()), float(hourly["after"].max())

    def in_steps(hours: float) -> float:
        return float(np.round(hours / step_h) * step_h)

    at_once = replace(most, release_hours=0.0)
    options = [replace(at_once, pre_hours=0.0, pre_k=0.0)]
    for share in _PRE_SHARES if most.pre_k and most.pre_hours else ():
        pre_k = round(share * most.pre_k, 2)
        options += [replace(at_once, pre_hours=in_steps(one * most.pre_hours), pre_k=pre_k) for one in _PRE_SHARES]
    options.sort(key=lambda one: -round(outcome_kw(one)[0] / _RESOLUTION_KW))
    aim_kw, slowest = _AIMED_SHARE * most_snap_back_kw, []
    for option in options:
        releases = [replace(option, release_hours=share * most.release_hours) for share in _RELEASE_SHARES]
        if min(outcome_kw(releases[end])[1] for end in (0, -1)) <= aim_kw:
            return next(one for one in releases if outcome_kw(one)[1] <= aim_kw)
        slowest.append(releases[-1])
    return min(slowest, key=lambda one: outcome_kw(one)[1])
