"""``schedule``: the fleets alone against a price, under the forecast and with no model error."""

import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hvactwin.controllers.aggregator.flexibility.weather_margins import Outlook, thermostat_kw
from hvactwin.controllers.aggregator.methods.price_response import bidder_for
from hvactwin.controllers.aggregator.price_schedule import cheapest_point
from hvactwin.controllers.aggregator.real_time.setpoint_tracking import SetpointTracker
from hvactwin.controllers.aggregator.real_time.tracking import Policy
from hvactwin.controllers.aggregator.step_schedule import cheapest_steps
from hvactwin.core import fallbacks, files
from hvactwin.core.accounts import rebound_mw
from hvactwin.core.arrays import Floats
from hvactwin.core.errors import InputError
from hvactwin.core.messages import Commands, Measurement
from hvactwin.core.notices import Notice, over_days, said
from hvactwin.core.thermal import starting_from
from hvactwin.readers.findings import Findings
from hvactwin.results.destination import Destination, output_folder
from hvactwin.results.folder import write_json
from hvactwin.results.summary import comfort_notices, comfort_of, homes_of
from hvactwin.results.tables import TableWriter
from hvactwin.runtime.progress import SILENT, Bars, Progress
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.cosim.midnight import Midnight
from hvactwin.scenarios.cosim.planning import aggregate_fleet, outlook_for, policy_for, rows_at, workers_for
from hvactwin.scenarios.cosim.setups import recorded_rows
from hvactwin.scenarios.inputs.case import Case
from hvactwin.scenarios.inputs.loading import LoadedCase, load_case
from hvactwin.scenarios.inputs.prices import load_prices
from hvactwin.scenarios.inputs.writing import write_case
from hvactwin.sims.models.home_records import building_rows, day_totals, equipment_columns
from hvactwin.sims.models.homes import FleetSetup, SimulatedFleet, known_weather
from hvactwin.workflows.opening import default_folder, opening_summary, write_simulated_homes

# Homes that cycle never follow exactly. Beyond this share of the scheduled change, that is worth a warning.
_NOTABLE_MISS = 0.2


@dataclass(frozen=True)
class Schedule:
    """``profile`` is ``schedule.csv``: a row a step, over all fleets."""

    folder: Path
    summary: dict[str, Any]
    profile: pd.DataFrame


def schedule(
    scenario: str | Path,
    prices: str | Path,
    out: str | Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    overwrite: bool = False,
    cores: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Schedule:
    """Find each fleet's cheapest profile for a file of prices, split it, and simulate it under the forecast.

    Args:
        scenario: A bundled scenario's name, a TOML file, or a folder that holds ``scenario.toml``.
        prices: A table of ``time`` and ``price_usd_per_mwh``, or a market's download that ``energy_prices`` describes.
        out: The folder to write. By default, a new one under ``schedules/``.
        overrides: Scenario keys to change, dotted, like ``{"time.days": 2}``. docs/scenario.md gives their units.
        overwrite: Replace the results in ``out``, once the new ones are complete.
        cores: How many local cores to use. By default, all.
        scheduler: The address of a Dask scheduler, which then does the parallel work.
        progress: Show progress bars on standard error.

    Returns:
        The schedule, with its cost in USD and its profile in MW.

    Raises:
        InputError: The scenario or the prices are wrong, or the scenario has no fleet, or has plug-ins.
        RunError: The solver found no schedule, or a write failed.
    """
    started_s, case, findings = time.perf_counter(), load_case(scenario, overrides), Findings()
    if not case.fleets:
        raise InputError(f"{scenario}: has no fleet to schedule. Add a [fleets.NAME] section.")
    if case.scenario.plugins.aggregator or case.scenario.plugins.buildings:
        raise InputError("plugins: schedule uses our own aggregator and buildings. Remove the plug-in, or use run.")
    usd_per_mwh = load_prices(case, Path(prices), findings)
    with output_folder(out, default_folder("schedules", case), "repeat the command with --overwrite") as folder:
        destination, bars = Destination.claim(folder, overwrite), Bars() if progress else SILENT
        return _scheduled(case, usd_per_mwh, findings, destination, Workers(cores, scheduler), bars, started_s)


def _scheduled(
    case: LoadedCase,
    usd_per_mwh: Sequence[Floats],
    findings: Findings,
    destination: Destination,
    workers: Workers,
    progress: Progress,
    started_s: float,
) -> Schedule:
    folder = destination.work
    summary: dict[str, Any] = {**opening_summary(case), "kind": "schedule"}
    write_json(folder / files.SUMMARY, summary)
    write_case(case, folder)
    write_simulated_homes(case, folder)
    destination.refuse_clashes()

    timezone = case.scenario.time.timezone
    with TableWriter(folder, timezone, tables=()) as tables, fallbacks.recording() as noted:
        days = _Days(case, tables, workers, progress)
        profile = pd.concat([days.schedule(index, day_prices) for index, day_prices in enumerate(usd_per_mwh)])
    profile.round(6).to_csv(folder / files.SCHEDULE, index=False)
    step_h = case.days[0].day.step_h
    cost_usd, baseline_usd = (
        step_h * float(profile["price_usd_per_mwh"] @ profile[mw]) for mw in ("hvac_mw", "baseline_mw")
    )
    missed_mwh = step_h * float((profile["hvac_mw"] - profile["scheduled_mw"]).abs().sum())
    notices = [*case.notices, *findings.notices, *over_days(days.notices), *fallbacks.as_notices(noted)]
    called_mw, change_mw = ((profile[mw] - profile["baseline_mw"]).to_numpy() for mw in ("scheduled_mw", "hvac_mw"))
    called_mwh, rebounds_mw = step_h * float(np.abs(called_mw).sum()), rebound_mw(called_mw, change_mw)
    ideal = all(fleet.is_ideal for fleet in case.fleets.values())
    if missed_mwh > (1e-5 * step_h * profile["scheduled_mw"].sum() if ideal else _NOTABLE_MISS * called_mwh):
        notices.append(
            Notice(
                "undeliverable",
                f"The offer promised too much: the buildings miss the schedule by {missed_mwh:.3g} MWh.",
            )
        )
    if cost_usd > baseline_usd + 0.005:
        notices.append(
            Notice("dearer", f"The schedule costs {cost_usd - baseline_usd:,.2f} USD more than thermostats alone.")
        )
    comfort = comfort_of(days.fleet_totals, len(case.days))
    summary |= {
        "status": "complete",
        "cost_usd": {"total": cost_usd, "baseline": baseline_usd},
        "saving_usd": baseline_usd - cost_usd,
        "undeliverable_mwh": missed_mwh,
        "tracking_error": missed_mwh / called_mwh if called_mwh > 1e-6 else None,
        "rebound_mwh": step_h * float(rebounds_mw.sum()),
        "rebound_peak_mw": float(rebounds_mw.max()),
        "homes": homes_of(days.home_totals),
        "borrowed_mwh": sum(fleet["borrowed_mwh"] for fleet in days.fleet_totals[-len(case.fleets) :]),
        "comfort": comfort,
        **said(notices + comfort_notices(comfort)),
        "timings_s": {"aggregation": days.aggregation_s, "total": time.perf_counter() - started_s},
    }
    write_json(folder / files.SUMMARY, summary)
    destination.take_over()
    times = pd.to_datetime(profile["time"], utc=True).dt.tz_convert(timezone)
    return Schedule(destination.home, summary, profile.assign(time=times).reset_index(drop=True))


class _Planned(NamedTuple):
    baseline_mw: Floats
    change_mw: Floats
    commands: Callable[[int, Measurement], Commands]
    notices: tuple[Notice, ...]


class _Days:
    """Schedules one day after another, each from the temperatures that the last one reached."""

    def __init__(self, case: Case, tables: TableWriter, workers: Workers, progress: Progress) -> None:
        self._case, self._tables, self._workers, self._progress = case, tables, workers, progress
        self._midnight = Midnight.first(case)
        self.home_totals = defaultdict[str, float](float)
        self.fleet_totals: list[dict[str, float]] = []
        self.notices: dict[str, list[Notice]] = {str(inputs.day.date): [] for inputs in case.days}
        self.aggregation_s = 0.0

    def schedule(self, index: int, usd_per_mwh: Floats) -> pd.DataFrame:
        day = self._case.days[index].day
        totals_mw = np.sum([self._fleet_mw(name, index, usd_per_mwh) for name in self._case.fleets], axis=0)
        columns = dict(zip(("baseline_mw", "scheduled_mw", "hvac_mw"), totals_mw, strict=True))
        times = [day.timestamp(step) for step in range(day.steps)]
        return pd.DataFrame({"time": times, "price_usd_per_mwh": usd_per_mwh} | columns)

    def _fleet_mw(self, name: str, index: int, usd_per_mwh: Floats) -> Floats:
        case, outlook, started_s = self._case, outlook_for(self._case, index, name), time.perf_counter()
        day, number = outlook.basis.day, list(case.fleets).index(name)
        planned = self._plan(name, outlook, usd_per_mwh)
        self.aggregation_s += time.perf_counter() - started_s
        self.notices[str(day.date)] += [notice.about(f"Fleet {name}") for notice in planned.notices]

        fleet = starting_from(case.homes[name].fleet, self._midnight.truth[number])
        setup = FleetSetup(fleet, (0,), thermostats=outlook.thermostats, carried=self._midnight.in_homes[number])
        homes, recorded, drawn_mw = SimulatedFleet(setup, day), recorded_rows(case, name), []
        for moment in homes.steps(known_weather(outlook.outdoor_c, outlook.ghi_w_per_m2), planned.commands):
            if moment.units_set:
                self._tables.write({"buildings": building_rows(homes, recorded, name, day, moment)})
                drawn_mw.append([fleet.total_mw(one.done.power_kw) for one in (homes.controlled, homes.alone)])
                for column, value in equipment_columns(homes).items():
                    is_power = column.endswith("_mw")
                    self.home_totals[column + "h" * is_power] += float(value) * (day.step_h if is_power else 1)
        self.fleet_totals.append(day_totals(homes))
        self._keep(number, homes)
        power_mw, alone_mw = np.transpose(drawn_mw)
        baseline_mw = planned.baseline_mw if fleet.is_ideal else alone_mw
        return np.array([baseline_mw, baseline_mw + planned.change_mw, power_mw])

    def _plan(self, name: str, outlook: Outlook, usd_per_mwh: Floats) -> _Planned:
        """Ideal units are told their planned power. Homes that take set points are steered to the fleet's."""
        case, basis, rows = self._case, outlook.basis, rows_at(self._case, name, self._midnight)
        keys, workers = case.scenario.aggregation, workers_for(case, rows, self._workers)

        def told(change_kw: Floats) -> Callable[[int, Measurement], Commands]:
            power_kw = thermostat_kw(rows, outlook) + change_kw
            return lambda step, measured: Commands(power_kw[step])

        if rows.is_ideal and keys.method == "affine" and keys.refine:
            with self._progress.stage(f"{basis.day.date} scheduling {name}", len(rows)) as advance:
                found = cheapest_steps(rows, outlook, usd_per_mwh, workers, advance)
            return _Planned(found.baseline_mw, rows.total_mw(found.change_kw), told(found.change_kw), found.notices)

        aggregation = aggregate_fleet(case, name, rows, outlook, 1, self._workers, self._progress)
        usd_per_mw = basis.day.step_h * usd_per_mwh @ basis.step_means
        point = cheapest_point(aggregation.offer, usd_per_mw, bidder_for(aggregation, workers))
        change_mw = basis.step_means @ (aggregation.offer.change_mw @ point)
        if rows.is_ideal:
            commands = told(basis.step_means @ aggregation.split(point).T)
        else:
            commands = _steered(policy_for(case, name, self._midnight, outlook, aggregation.controlled), change_mw)
        return _Planned(aggregation.baseline_mw, change_mw, commands, aggregation.notices)

    def _keep(self, number: int, homes: SimulatedFleet) -> None:
        before = self._midnight
        states = *before.truth[:number], homes.controlled.plant.state, *before.truth[number + 1 :]
        carried = *before.in_homes[:number], homes.state_at_midnight(), *before.in_homes[number + 1 :]
        self._midnight = replace(before, truth=states, estimate=states, in_homes=carried)


def _steered(policy: Policy, change_mw: Floats) -> Callable[[int, Measurement], Commands]:
    tracker = SetpointTracker(policy)

    def commands(step: int, measured: Measurement) -> Commands:
        tracker.observe(step, measured)
        return tracker.command(step, np.zeros(0), change_mw[step])

    return commands
