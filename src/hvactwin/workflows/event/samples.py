"""Simulates a timetable of events in sampled weathers, at several rates of opting out."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from hvactwin.controllers.events import PeakEvent
from hvactwin.core.arrays import Floats
from hvactwin.runtime.progress import Progress
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.event_keys import OtherUseKeys
from hvactwin.scenarios.fleet_day.chance import seed_for
from hvactwin.scenarios.fleet_day.samples import Walk, sample_of_case
from hvactwin.scenarios.inputs.case import FleetCase
from hvactwin.sims.models.disturbances import lognormal_factor
from hvactwin.workflows.event import walks
from hvactwin.workflows.event.timetable import AFTER_H, date_of

# The spread of one home's other use in an hour, as a share of the mean. It is our own choice.
_OWN_NOISE = 0.7
# With fewer simulated days than this in all, starting worker processes costs more than it saves.
_DAYS_FOR_PROCESSES = 100


class EventSteps(NamedTuple):
    """The steps of an event's first command, its start, its end, and the end of the time recorded after it."""

    first: int
    start: int
    end: int
    last: int

    @classmethod
    def of_all(cls, case: FleetCase, events: Sequence[PeakEvent]) -> list["EventSteps"]:
        next_s = [*(one.first_command_s for one in events[1:]), np.inf]
        instants_s = (
            (one.first_command_s, one.start_s, one.end_s, min(one.released_s + 3600 * AFTER_H, until_s))
            for one, until_s in zip(events, next_s, strict=True)
        )
        return [cls(*(walks.step_at(case, one) for one in four)) for four in instants_s]

    def labelled(self, record: pd.DataFrame, step_h: float) -> pd.DataFrame:
        """The event's rows of a record, with phase and hour. Hours count from its start, or after it from its end."""
        steps = np.arange(self.first, self.last)
        phase = np.select([steps < self.start, steps < self.end], ["before", "during"], "after")
        hour = (steps - np.where(steps < self.end, self.start, self.end)) // round(1 / step_h) + (steps >= self.start)
        return record.loc[steps].assign(phase=phase, hour=hour, change_kw=lambda rows: rows["kw"] - rows["baseline_kw"])


def sampled(
    fleets: Sequence[FleetCase], events: Sequence[PeakEvent], workers: Workers, progress: Progress
) -> dict[float, list[pd.DataFrame]]:
    """Records of ``walks.walked`` by rate of overrides and sample. ``other_overrides`` cover only the events."""
    scenario = fleets[0].scenario
    numbers, rates = range(scenario.programme.samples), [scenario.twin.overrides, *scenario.programme.other_overrides]
    jobs = [(case, events, list(dict.fromkeys(rates)), number) for number in numbers for case in fleets]
    if len(jobs) * len(fleets[0].days) < _DAYS_FOR_PROCESSES:
        workers = replace(workers, cores=1)
    found = workers.gather(_one_sample, jobs, progress, "simulating the events")
    by_sample = [found[number * len(fleets) :][: len(fleets)] for number in numbers]
    return {rate: [walks.over_fleets(fleets, [one[rate] for one in parts]) for parts in by_sample] for rate in found[0]}


def _one_sample(
    case: FleetCase, events: Sequence[PeakEvent], rates: Sequence[float], number: int
) -> dict[float, pd.DataFrame]:
    busy_s = [(one.first_command_s, one.released_s) for one in events]
    sample = sample_of_case(walks.few_of(walks.coarser_when_quiet(case, busy_s), number), "events", number)
    offsets_k, spans = walks.under_events(sample, events), EventSteps.of_all(sample, events)
    last_day = next(one.day for one in case.days if one.day.date == date_of(events[-1].end_s - 1, case.scenario))
    per_hour = last_day.steps_in(1)
    until = max(walks.step_at(sample, last_day.end.timestamp()), -(-spans[-1].last // per_hour) * per_hour)
    walk, own, others = Walk(sample, None), [], {rate: list[pd.DataFrame]() for rate in rates[1:]}
    for span in spans:
        own.append(walks.walked(walk, span.first, offsets_k))
        for rate, parts in others.items():
            branch = walk.branch()
            branch.override_at(rate)
            parts.append(walks.walked(branch, span.last, offsets_k))
    own.append(walks.walked(walk, until, offsets_k))
    return {rate: pd.concat(parts) for rate, parts in ({rates[0]: own} | others).items()}


def usual_other_kw(keys: OtherUseKeys | None, times: pd.DatetimeIndex) -> Floats:
    profiles_kw = np.array([keys.weekday_kw, keys.weekend_kw]) if keys else np.zeros((2, 24))
    return np.asarray(profiles_kw[(times.day_of_week >= 5) * 1, times.hour])


def with_other_use(case: FleetCase, record: pd.DataFrame, number: int) -> pd.DataFrame:
    """Add the homes' non-HVAC load to a whole record. The control group has the same noise, plus sampling noise."""
    keys, times = case.scenario.other_use, walks.step_times(case)[: len(record)]
    fleet_kw = control_kw = usual_other_kw(keys, times)
    if keys:
        day, hour = pd.factorize(times.date)[0], np.arange(len(times)) // case.days[0].day.steps_in(1)
        draws = np.random.default_rng(seed_for(case, "other use", number)).standard_normal((hour[-1] + 1, 3)).T
        fleet_kw = fleet_kw * lognormal_factor(keys.daily_noise, draws[0][day])
        fleet_kw *= lognormal_factor(keys.hourly_noise, draws[1][hour])
        own_noise = _OWN_NOISE / np.sqrt(case.scenario.programme.control_homes)
        control_kw = fleet_kw * lognormal_factor(own_noise, draws[2][hour])
    added_kw = {"kw": fleet_kw, "baseline_kw": fleet_kw, "control_kw": control_kw}
    return record.assign(other_kw=fleet_kw, **{name: record[name] + kw for name, kw in added_kw.items()})
