"""Gives dates to the requested events, and finds the days that must be simulated for them."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime, timedelta
from itertools import pairwise, takewhile
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from hvactwin.controllers.events import PeakEvent
from hvactwin.core import files
from hvactwin.core.day import Day
from hvactwin.core.errors import InputError
from hvactwin.readers.findings import Findings
from hvactwin.readers.weather.formats import read_all_weather
from hvactwin.scenarios.event_keys import EventKeys
from hvactwin.scenarios.inputs.case import FleetCase
from hvactwin.scenarios.inputs.loading import load_fleet_case
from hvactwin.scenarios.presets import F_PER_K
from hvactwin.scenarios.schema import MOST_DAYS, PluginKeys, Scenario

# The homes are simulated for this many hours after an event's release, to show the snap-back.
AFTER_H = 6
# The most that a search tries, unless the event says otherwise.
_SEARCHED_PRE_H, _SEARCHED_PRE_K, _SEARCHED_RELEASE_H = 3.0, 2.0, 8.0
_ONLY_THE_HOMES = {
    **dict.fromkeys(("grid", "load", *files.PLANTS, "operating_reserve", "simulators")),
    **{f"plugins.{role}": None for role in PluginKeys.model_fields if role != "buildings"},
    # The homes that are never called must not start each day from the state of those that are.
    "aggregation.baseline": "continuous",
    "comfort.feedback": True,
}


def load_homes(scenario: str | Path, overrides: Mapping[str, Any]) -> FleetCase:
    """The fleets and their weather. The grid and the aggregator play no part, so their files are not read."""
    case = load_fleet_case(scenario, {**overrides, **_ONLY_THE_HOMES})
    if 60 % case.scenario.time.step_minutes:
        raise InputError("time.step_minutes: events are reported by the hour, so it must divide 60. Choose 5 or 15.")
    return case


def dated(case: FleetCase, asked: Sequence[EventKeys]) -> list[EventKeys]:
    """One entry for each event, in the order of time."""
    zone = ZoneInfo(case.scenario.time.timezone)
    events = [
        keys.model_copy(update={"start": _on_the_clock(start, zone), "hottest": None, "coldest": None})
        for keys in asked
        for start in _starts(case, keys)
    ]
    events.sort(key=lambda keys: peak_event(keys).start_s)
    if problems := list(_unfit(case, events)):
        raise InputError(*problems[:5])
    return events


def _starts(case: FleetCase, keys: EventKeys) -> list[datetime]:
    """The start times of an entry. The hottest and coldest days are chosen by the forecast, as a utility would."""
    if isinstance(keys.start, datetime):
        return [keys.start]
    count, sign = keys.hottest or keys.coldest, 1 if keys.hottest else -1
    if count and count > len(case.days):
        raise InputError(
            f"time.days: the scenario has {len(case.days)} day(s), too few to choose {count} from. Give the season "
            "with time.start and time.days."
        )
    days = sorted(case.days, key=lambda one: -(sign * one.outdoor_forecast_c[:-1]).max()) if count else case.days
    return [datetime.combine(one.day.date, keys.start) for one in days[: count or 1]]


def _on_the_clock(start: datetime, zone: ZoneInfo) -> datetime:
    if start.tzinfo:
        return start.astimezone(zone)
    if start.replace(tzinfo=zone, fold=0).utcoffset() != start.replace(tzinfo=zone, fold=1).utcoffset():
        raise InputError(f"The event at {start:%Y-%m-%d %H:%M}: the clocks change then. Give its offset from UTC too.")
    return start.replace(tzinfo=zone)


def peak_event(keys: EventKeys) -> PeakEvent:
    """The ``PeakEvent`` of a dated entry. If its strategy is to be searched, it gets the search's upper limits."""
    assert isinstance(keys.start, datetime)
    given = keys.model_dump(exclude_none=True)
    given |= {f"{name}_k": given[f"{name}_f"] / F_PER_K for name in ("offset", "pre") if f"{name}_f" in given}
    if keys.most_snap_back_kw:
        given = {"pre_hours": _SEARCHED_PRE_H, "pre_k": _SEARCHED_PRE_K, "release_hours": _SEARCHED_RELEASE_H} | given
    return PeakEvent(keys.start.timestamp(), **{name: given[name] for name in given.keys() & PeakEvent.__annotations__})


def _unfit(case: FleetCase, events: Sequence[EventKeys]) -> Iterator[str]:
    step_minutes = case.scenario.time.step_minutes
    for keys in events:
        event, place = peak_event(keys), f"The event at {keys.start:%Y-%m-%d %H:%M}"
        past_the_hour = keys.start.minute + keys.start.second / 60
        lengths = past_the_hour, 60 * event.hours, 60 * event.pre_hours, event.stagger_minutes
        if any(round(minutes, 1) % step_minutes for minutes in lengths) or round(60 * event.hours) < step_minutes:
            yield (
                f"{place}: its start and its durations must be whole steps of {step_minutes} minutes. Round them, or "
                "change time.step_minutes."
            )
        if event.duty < 1 and step_minutes > 15:
            yield f"{place}: a duty cycle of half an hour needs shorter steps. Set time.step_minutes to 5."
    for earlier, later in pairwise(events):
        if peak_event(earlier).released_s > peak_event(later).first_command_s:
            yield (
                f"The events at {earlier.start:%Y-%m-%d %H:%M} and {later.start:%Y-%m-%d %H:%M} overlap, with their "
                "pre-cooling and release. Move or shorten one."
            )


def date_of(instant_s: float, scenario: Scenario) -> date:
    return datetime.fromtimestamp(instant_s, ZoneInfo(scenario.time.timezone)).date()


def days_around(scenario: Scenario, events: Sequence[PeakEvent]) -> dict[str, Any]:
    """Overrides that simulate the events' days, and as many days of warm-up, history and snap-back as have weather."""
    keys = scenario.programme
    first, last = (date_of(one, scenario) for one in (events[0].first_command_s, events[-1].end_s - 1))
    own, after = (last - first).days + 1, (date_of(events[-1].released_s + 3600 * AFTER_H - 1, scenario) - last).days
    if own + after > MOST_DAYS:
        raise InputError(f"The events span {own + after:,} days, over the limit of {MOST_DAYS}. Give a year at a time.")
    before = min(keys.warm_up_days + keys.history_days * keys.baselines, MOST_DAYS - own - after)
    dates = [first + timedelta(days=later) for later in range(-before, own + after)]
    is_covered = _have_weather(scenario, dates)
    before, after = (len(list(takewhile(bool, one))) for one in (is_covered[:before][::-1], is_covered[before + own :]))
    start = first - timedelta(days=before)
    shifted = {
        f"{section}.start": one.start + (start - scenario.time.start)
        for section, one in scenario.weather_sources.items()
        if one.start
    }
    return {"time.start": start, "time.days": before + own + after, **shifted}


def _have_weather(scenario: Scenario, dates: Sequence[date]) -> list[bool]:
    days, is_covered = [Day(one, scenario.time.timezone, 1, 1) for one in dates], [True] * len(dates)
    for section, keys in scenario.weather_sources.items():
        shifted = keys.model_copy(update={"start": keys.start and keys.start + (dates[0] - scenario.time.start)})
        window = shifted.window(days, section, scenario.ask_in_doubt)
        file, _ = read_all_weather(keys.file, window, Findings())
        for series in filter(None, (file.forecast_c, file.actual_c, file.ghi_w_per_m2)):
            for place, day in enumerate(days):
                is_covered[place] &= series.covers(*window.edges_s(day)[[0, -1]])
    return is_covered
