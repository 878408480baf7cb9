"""Monte Carlo over a finished run: does comfort hold when the weather turns out otherwise?"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import joblib
import numpy as np
import pandas as pd

from hvactwin.controllers.aggregator.offer import Aggregation
from hvactwin.core import defaults, files
from hvactwin.core.arrays import Floats
from hvactwin.core.errors import InputError
from hvactwin.readers.weather.forecast_errors import read_forecast_errors
from hvactwin.results.answers import of_validation
from hvactwin.results.folder import Run, read_day_arrays, write_json
from hvactwin.results.html.charts import Section
from hvactwin.results.html.report import write_report
from hvactwin.results.html.report_summary import counted
from hvactwin.results.html.report_tables import Timeline
from hvactwin.results.html.report_validation import validation_section
from hvactwin.results.lock import locked
from hvactwin.results.showing import Shown
from hvactwin.results.tables import read_table
from hvactwin.runtime.progress import SILENT, Bars
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.fleet_day.calls import calls_of_run
from hvactwin.scenarios.fleet_day.chance import redraws, seed_for
from hvactwin.scenarios.fleet_day.day import FleetDay
from hvactwin.scenarios.fleet_day.midnight import FleetMidnight
from hvactwin.scenarios.inputs.case import Case
from hvactwin.scenarios.inputs.loading import load_case
from hvactwin.scenarios.inputs.plugins import fleet_plugins, workers_for_plugins
from hvactwin.workflows.open_run import as_run
from hvactwin.workflows.validate.error_laws import LAWS, draw_k
from hvactwin.workflows.validate.indicators import validation_indicators
from hvactwin.workflows.validate.replay import Replay, Tally, Trial
from hvactwin.workflows.validate.totals import Totals
from hvactwin.workflows.validate.verdict import verdict

_MOST_SAMPLES = 1_000_000
# Building-samples in one job: enough to be worth a process.
_JOB_VALUES = 100_000
# A fleet that is simulated one weather at a time costs at least as much as one of this many homes.
_STEP_COSTS_HOMES = 10_000
_FREE_KEYS = (
    *("seed", "twin.", "weather.sigma_k", "weather.correlation_hours", "comfort.feedback"),
    *("plugins.baseline", "plugins.tracker"),
)
_PLANNED_KEYS = ("twin.most_homes", "twin.true_file", "twin.exact_forecasts")
_HELD_FIXED = (
    "The operator's calls, each ideal building's planned part of them, the forecast of sun and internal gains, the "
    "buildings' true parameters but for their fits' errors, and each day's starting temperatures. The operator does "
    "not dispatch again."
)


@dataclass(frozen=True)
class Validation(Shown):
    """``summary`` is what ``validation.json`` holds: see docs/run-folder.md."""

    summary: dict[str, Any]
    folder: Path

    @property
    def answer(self) -> str:
        """The verdict in words, as the terminal shows it first."""
        return of_validation(self.summary)

    def _sections(self) -> list[Section]:
        return [validation_section(Timeline.of(Run(self.folder).summary), self.summary)]

    @property
    def worst_buildings(self) -> pd.DataFrame:
        """Up to ten buildings, with their excess rate and their kelvin-hours outside the band."""
        return pd.DataFrame(self.summary["worst_buildings"])

    @property
    def worst_hours(self) -> pd.DataFrame:
        """Up to five clock hours, with the probability that a building is outside its band."""
        return pd.DataFrame(self.summary["worst_hours"])

    @property
    def fan(self) -> pd.DataFrame:
        """The spread of the worst building's air temperature."""
        return pd.DataFrame(self.summary["fan"])


def validate(
    run: Run | str | Path,
    samples: int | None = None,
    errors: str | Path = defaults.ERROR_LAW,
    overrides: Mapping[str, Any] | None = None,
    *,
    cores: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Validation:
    """Replay a run in sampled weather, beside thermostats alone, and add the result to its folder and report.

    Args:
        run: A ``Run``, or its folder.
        samples: How many weathers to try. By default each day of an ``errors`` file once, or else until the
            verdict is clear: at most 5,000, or 400 where homes take set points, which are slower to simulate.
        errors: ``gaussian``, ``heavy-tailed``, ``skewed`` or ``two-point``; or a file of real temperature forecasts
            and their outcomes.
        overrides: Changes to the world that the run is tested in, not to its plan: ``twin.*``, ``weather.sigma_k``,
            ``weather.correlation_hours``, ``comfort.feedback`` and ``seed``. With ``plugins.baseline`` or
            ``plugins.tracker``, another controller gets the same calls.
        cores: How many local cores to use. By default, all.
        scheduler: The address of a Dask scheduler, which then replays the samples.
        progress: Show progress bars on standard error.

    Returns:
        The verdict, and the indicators of docs/validation.md, each with its 95% interval.

    Raises:
        InputError: The run is unfinished or has no fleet; its folder is in use or read-only; or an
            argument is wrong.
        RunError: The result could not be written.
    """
    folder = as_run(run).folder
    # Held from the start, so that the run is not replaced while it is replayed.
    with locked(folder):
        summary = _replayed(Run(folder), samples, errors, dict(overrides or {}), Workers(cores, scheduler), progress)
        write_json(folder / files.VALIDATION, summary)
        write_report(folder)
    return Validation(summary, folder)


def _replayed(
    finished: Run, samples: int | None, errors: str | Path, overrides: dict[str, Any], workers: Workers, progress: bool
) -> dict[str, Any]:
    planned = load_case(finished.folder)
    _check(finished, planned, samples, overrides)
    tested = load_case(finished.folder, overrides) if overrides else planned
    history_k = None if str(errors) in LAWS else _history_k(Path(errors), planned)
    for plugin in fleet_plugins(tested.scenario):
        plugin.forget_if_edited(tested.folder)
    workers, risk = workers_for_plugins(tested, workers), planned.scenario.comfort.risk

    def errors_k(index: int, replays: list[Replay], first: int, count: int) -> Floats:
        if history_k is not None:
            return history_k[(index + first + np.arange(count)) % len(history_k)]
        seed = seed_for(tested, "validation", planned.days[index].day.date.toordinal(), *[first] * bool(first))
        return draw_k(str(errors), tested.weather_error, count, np.random.default_rng(seed), replays, risk)

    count, most = (
        defaults.SAMPLES if all(one.is_ideal for one in planned.fleets.values()) else defaults.SETPOINT_SAMPLES
    )
    if given := samples or (0 if history_k is None else len(history_k)):
        count = most = given
    done, bars, days = 0, Bars() if progress else SILENT, len(planned.days)

    def shelved_days(shelf: str) -> Iterator[dict[Path, Replay]]:
        """Each day's replays, by the file in which their trial waits. It is too large to keep for all days."""
        for index, replays in enumerate(replays_by_day(finished.folder, planned, tested)):
            yield {Path(shelf, f"{index}-{number}"): replay for number, replay in enumerate(replays)}

    def after_more(shelf: str, first: int, count: int) -> Totals:
        totals = Totals(first + count)
        with bars.stage(f"replaying {counted(count, 'sample')}", count * days * len(planned.fleets)) as advance:
            for index, replays in enumerate(shelved_days(shelf)):
                drawn_k = errors_k(index, list(replays.values()), first, count)
                for path, replay in replays.items():
                    totals.add(replay, _shelved(_trial(replay, drawn_k, first, workers, advance), path).tally)
        return totals

    with TemporaryDirectory() as shelf:
        while count:
            totals, done = after_more(shelf, done, count), done + count
            independent = done if history_k is None else min(done, len(history_k))
            found = verdict(totals, independent, risk)
            count = min(found["more_samples"], most - done)
        sampled = ((one, joblib.load(path).errors_k) for day in shelved_days(shelf) for path, one in day.items())
        indicators = validation_indicators(totals, sampled, days, independent, risk, workers)

    return {
        "verdict": found,
        "samples": done,
        "errors": str(errors) if history_k is None else f"{independent:,} real days of {Path(errors).name}",
        "risk": risk,
        "feedback": tested.scenario.comfort.feedback,
        "overrides": overrides,
        "held_fixed": _HELD_FIXED,
    } | indicators


def _shelved(trial: Trial, path: Path) -> Trial:
    """Join ``trial`` to any earlier samples at ``path``, and store the whole there."""
    whole: Trial = joblib.load(path).joined(trial) if path.exists() else trial
    joblib.dump(whole, path, compress=1)
    return whole


def _trial(replay: Replay, errors_k: Floats, first: int, workers: Workers, advance: Callable[[int], None]) -> Trial:
    """Replay one fleet's day under each of ``errors_k``, in parallel. ``first`` is the first sample's number."""
    homes = len(replay.setup.fleet)
    size = max(_JOB_VALUES // (homes if replay.takes_many_weathers else max(homes, _STEP_COSTS_HOMES)), 1)
    jobs = [(replay, errors_k[start : start + size], first + start) for start in range(0, len(errors_k), size)]
    return Trial(errors_k, Tally.join(_counted(workers.map(Replay.tally, jobs), advance)))


def _counted(tallies: Iterator[Tally], advance: Callable[[int], None]) -> Iterator[Tally]:
    for tally in tallies:
        advance(len(tally.by_sample["excess"]))
        yield tally


def _check(run: Run, case: Case, samples: int | None, overrides: Mapping[str, Any]) -> None:
    scenario, problems = case.scenario, []
    if run.summary["status"] != "complete":
        problems.append(f"{run.folder}: the run is {run.summary['status']}. Finish it with --resume first.")
    if not case.fleets:
        problems.append(f"{run.folder}: the run has no fleet, so there is no comfort to validate.")
    other_weather = any("extra_outdoor_k" in other.outputs.values() for other in scenario.simulators.values())
    if other_weather:
        problems.append(
            f"{run.folder}: validate replays our own weather, and another simulator added to this run's. Use "
            "`hvactwin sweep --seeds` to vary it."
        )
    if samples is not None and not 1 <= samples <= _MOST_SAMPLES:
        problems.append(f"--samples: must be from 1 to {_MOST_SAMPLES:,}, not {samples:,}.")
    for key in overrides:
        if not key.startswith(_FREE_KEYS) or key in _PLANNED_KEYS:
            problems.append(
                f"--set {key}: would change the plan, so it needs a new run. validate takes {', '.join(_FREE_KEYS)}, "
                f"except for {', '.join(_PLANNED_KEYS)}."
            )
        elif key.startswith("weather.") and scenario.weather.errors:
            problems.append(f"--set {key}: the run's error model comes from weather.errors. Use --errors FILE.")
    if problems:
        raise InputError(*problems)


def _history_k(path: Path, case: Case) -> Floats:
    if not path.exists():
        raise InputError(f"--errors: {path} is no file, and not one of {', '.join(LAWS)}.")
    return read_forecast_errors(path, case.scenario.time.timezone)


def replays_by_day(folder: Path, planned: Case, tested: Case) -> Iterator[list[Replay]]:
    """For each day, a ``Replay`` of each fleet: the plan of ``planned``, with the true homes of ``tested``."""
    fleets = read_table(folder, "fleets", planned.scenario.time.timezone)
    for index, (_, today) in enumerate(fleets.groupby(fleets["time"].dt.date)):
        yield _replays(folder, planned, tested, index, today)


def _replays(folder: Path, planned: Case, tested: Case, index: int, today: pd.DataFrame) -> list[Replay]:
    """A ``Replay`` of each fleet for one day. ``today`` holds the day's rows of ``fleets.csv``."""
    inputs, starts = planned.days[index], {name: FleetMidnight.first(planned, name) for name in planned.fleets}
    if index:
        earlier = read_day_arrays(folder, planned.days[index - 1].day.date)
        starts = {name: FleetMidnight.from_arrays(earlier, number) for number, name in enumerate(planned.fleets)}
    # The controllers keep what they knew of the weather's error, whatever it is now tested with.
    steering = {"comfort": tested.scenario.comfort, "plugins": tested.scenario.plugins}
    known = replace(planned, scenario=planned.scenario.model_copy(update=steering))
    stored, replays = read_day_arrays(folder, inputs.day.date), []
    sold_mw = today["raise_capacity_mw"] + today["lower_capacity_mw"]
    for number, (name, start) in enumerate(starts.items()):
        offered, day = FleetDay(planned, index, name, start), FleetDay(known, index, name, start)
        calls, controlled = calls_of_run(folder, offered), stored[f"controlled_{number}"].astype(bool)
        aggregation = Aggregation(day.rows, day.outlook, np.zeros(inputs.day.steps), controlled)
        replay = Replay(
            day.policy(controlled),
            day.aggregator_maker(aggregation),
            FleetDay(tested, index, name, start).setup(),
            inputs.at_fleet(name).outdoor_forecast_c,
            calls,
            sold_mw[today["fleet"] == name].to_numpy(),
            offered.outlook,
            redraws(tested, name),
            has_plugins=bool(fleet_plugins(known.scenario)),
        )
        replays.append(replay)
    return replays
