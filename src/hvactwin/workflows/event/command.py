"""``event``: the public function, and the reading of its arguments."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime, time
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from hvactwin.core.errors import InputError
from hvactwin.core.notices import SAMPLE_CODES
from hvactwin.readers.findings import Findings
from hvactwin.readers.logs.fleet_mean import read_fleet_mean
from hvactwin.readers.weather.location import Location, city_of
from hvactwin.runtime.progress import SILENT, Bars
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.event_keys import EventKeys
from hvactwin.scenarios.file_keys import Keys
from hvactwin.scenarios.inputs.case import FleetCase
from hvactwin.scenarios.inputs.plugins import check_plugins, workers_for_plugins
from hvactwin.scenarios.inputs.settings import keys_from
from hvactwin.workflows.answering import Answered, Output
from hvactwin.workflows.event import answer, timetable
from hvactwin.workflows.event.replay import replayed, with_estimated_sun

Start = datetime | time | str


class Impact(Answered):
    """What ``event`` wrote: ``impact``, ``events``, ``event_hours`` and ``credits``. docs/events.md describes them."""


class _Options(Keys):
    event: EventKeys


def event(
    scenario: str | Path,
    at: Start | Sequence[Start] | None = None,
    hours: float | None = None,
    offset_k: float | None = None,
    *,
    out: str | Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    baselines: bool = False,
    fahrenheit: bool = False,
    replay: str | Path | None = None,
    overwrite: bool = False,
    cores: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    **strategy: float | None,
) -> Impact:
    """Simulate peak events, or replay those of a real fleet. It needs no grid.

    Args:
        scenario: A bundled scenario's name, a TOML file, or a folder that holds ``scenario.toml``.
        at: The start of an event, like ``"2020-07-15T16:00"``, or of several. By default, the scenario's own events.
        hours: How long each lasts.
        offset_k: The set-back in kelvin. It is positive, and the homes' mode gives its direction.
        out: The folder to write. By default, a new one under ``events/``.
        overrides: Scenario keys to change, dotted, like ``{"twin.overrides": 0.3}``.
        baselines: Also find what five customer baselines would credit, which simulates 45 earlier days.
        fahrenheit: Show temperatures in °F.
        replay: A log of a fleet's means, which then gives the weather, the set points and the events.
        overwrite: Replace the results in ``out``, once the new ones are complete.
        cores: How many local cores to use. By default, all.
        scheduler: The address of a Dask scheduler, which then does the parallel work.
        progress: Show progress bars on standard error.
        strategy: Any other key of ``[[events]]``, such as ``pre_hours=2, pre_k=1`` or ``hottest=10``.

    Returns:
        The change of load in kW a home and in MW, by the hour and by event.

    Raises:
        InputError: The scenario, the log or an argument is wrong, or a baseline has too few earlier days.
        RunError: A plug-in or a write failed.
    """
    options = {key: one for key, one in ({"hours": hours, "offset_k": offset_k} | strategy).items() if one is not None}
    starts = [at] if isinstance(at, datetime | time | str) else list(at or ())
    switches = {"programme.baselines": baselines, "programme.fahrenheit": fahrenheit}
    keys = {**(overrides or {}), **{key: True for key, is_on in switches.items() if is_on}}
    if replay and (options or starts or baselines):
        raise InputError("--replay: the log gives the events. Leave out --at, --baselines and the strategy's options.")
    case, bars = timetable.load_homes(scenario, keys), Bars() if progress else SILENT
    check_plugins(case)
    workers, output = workers_for_plugins(case, Workers(cores, scheduler)), Output(out, "events", overwrite, [replay])
    if replay:
        findings = Findings()
        find = partial(replayed, case, _read_log(Path(replay), case, findings), workers, bars)
        return Impact(*output.write(_without_sample_warning(case), "event-replay", findings.notices, find))
    events = timetable.dated(case, _asked(case, starts, options))
    keys |= timetable.days_around(case.scenario, list(map(timetable.peak_event, events)))
    keys |= {"events": [one.model_dump(exclude_none=True) for one in events]}
    # Markets see the whole home's meter.
    keys |= {"other_use": {}} if case.scenario.programme.baselines and not case.scenario.other_use else {}
    case = _without_sample_warning(timetable.load_homes(scenario, keys))
    fleets, notices = answer.ready_fleets(case)
    # Name the folder after the first event, since the scenario now starts with the warm-up days.
    output = output._replace(day=datetime.fromisoformat(str(events[0].start)).date())
    return Impact(*output.write(case, "event", notices, partial(answer.simulated, fleets, workers, bars)))


def _without_sample_warning(case: FleetCase) -> FleetCase:
    """Drop the notice that a sample stands for the fleet. It concerns tracking errors, which events do not have."""
    return replace(case, notices=tuple(one for one in case.notices if one.code not in SAMPLE_CODES))


def _asked(case: FleetCase, starts: Sequence[Start], options: Mapping[str, Any]) -> list[EventKeys]:
    """The events to simulate. ``--at`` replaces the scenario's list; the other options change each entry."""
    listed = [{"start": start} for start in starts] or [one.model_dump() for one in case.scenario.events]
    if not listed:
        raise InputError("--at: missing. Give an event, like --at 16:00 --hours 3 --offset-k 2, or list [[events]].")
    alternatives = ({"hottest", "coldest"}, {"offset_k", "offset_f"}, {"pre_k", "pre_f"})
    replaced = {key: None for pair in alternatives if pair & options.keys() for key in pair}
    try:
        return [keys_from(_Options, {"event": {**one, **replaced, **options}}).event for one in listed]
    except InputError as error:

        def option(found: re.Match[str]) -> str:
            return "--" + found[1].replace("start", "at").replace("_", "-") if found[1] else "The event"

        raise InputError(*(re.sub(r"^override event\.?(\w*)", option, one) for one in error.problems)) from None


def _read_log(path: Path, case: FleetCase, findings: Findings) -> pd.DataFrame:
    scenario, site = case.scenario, case.scenario.weather
    described = scenario.replay.description("replay", scenario.ask_in_doubt)
    log = read_fleet_mean(path, scenario.time.timezone, described, findings)
    is_sunlit = any(homes.fleet.solar_aperture_m2.any() for homes in case.true_homes.values())
    if "ghi_w_per_m2" in log or not (is_sunlit and site.estimate_sun):
        return log
    place = Location(site.latitude_deg, site.longitude_deg or 0) if site.latitude_deg is not None else None
    if not (place := place or city_of(scenario.time.timezone)):
        raise InputError(
            f"{path}: has no irradiance, and the time zone does not say where the homes are. Add a column "
            "ghi_w_per_m2, or give weather.latitude_deg and weather.longitude_deg."
        )
    return with_estimated_sun(log, path, place, findings)
