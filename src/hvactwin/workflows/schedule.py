"""``schedule``: the fleets alone against a price, open loop under the forecast."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hvactwin.controllers.aggregator.flexibility.weather_margins import thermostat_kw
from hvactwin.controllers.aggregator.methods.price_response import bidder_for
from hvactwin.controllers.aggregator.price_schedule import cheapest_point
from hvactwin.core import fallbacks, files
from hvactwin.core.arrays import Floats
from hvactwin.core.errors import InputError
from hvactwin.core.messages import Measurement
from hvactwin.core.thermal import starting_from
from hvactwin.readers.findings import Findings
from hvactwin.readers.series.prices import read_prices
from hvactwin.results.destination import Destination
from hvactwin.results.folder import write_json
from hvactwin.results.summary import comfort_of, comfort_warnings
from hvactwin.results.tables import TableWriter
from hvactwin.runtime.progress import SILENT, Bars, Progress
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.cosim.planning import aggregate_fleet, outlook_for
from hvactwin.scenarios.cosim.setups import recorded_rows
from hvactwin.scenarios.inputs.case import Case
from hvactwin.scenarios.inputs.loading import load_case
from hvactwin.scenarios.inputs.writing import write_case
from hvactwin.sims.models.home_records import building_rows, day_totals
from hvactwin.sims.models.homes import FleetSetup, SimulatedFleet, known_weather
from hvactwin.workflows.opening import default_folder, opening_summary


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
        prices: A table of ``time`` and ``price_usd_per_mwh``.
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
        RunError: The solver found no schedule.
    """
    started_s, case, findings = time.perf_counter(), load_case(scenario, overrides), Findings()
    if not case.fleets:
        raise InputError(f"{scenario}: has no fleet to schedule. Add a [fleets.NAME] section.")
    if case.scenario.plugins.aggregator or case.scenario.plugins.buildings:
        raise InputError("plugins: schedule uses our own aggregator and buildings. Remove the plug-in, or use run.")
    usd_per_mwh = [read_prices(prices, inputs.day, findings) for inputs in case.days]
    destination = Destination.claim(None if out is None else Path(out), default_folder("schedules", case), overwrite)
    folder = destination.work
    summary: dict[str, Any] = {**opening_summary(case), "kind": "schedule"}
    write_json(folder / files.SUMMARY, summary)
    write_case(case, folder)
    destination.refuse_clashes()

    timezone = case.scenario.time.timezone
    with TableWriter(folder, timezone, tables=()) as tables, fallbacks.recording() as noted:
        days = _Days(case, tables, Workers(cores, scheduler), Bars() if progress else SILENT)
        profile = pd.concat([days.schedule(index, day_prices) for index, day_prices in enumerate(usd_per_mwh)])
    profile.round(6).to_csv(folder / files.SCHEDULE, index=False)
    step_h = case.days[0].day.step_h
    cost_usd, baseline_usd = (
        step_h * float(profile["price_usd_per_mwh"] @ profile[mw]) for mw in ("hvac_mw", "baseline_mw")
    )
    missed_mwh = step_h * float((profile["hvac_mw"] - profile["scheduled_mw"]).abs().sum())
    warnings = (
        summary["warnings"] + list(dict.fromkeys(findings.warnings)) + days.warnings + fallbacks.as_warnings(noted)
    )
    if missed_mwh > 1e-5 * step_h * profile["scheduled_mw"].sum():
        warnings.append(f"The offer promised too much: the buildings miss the schedule by {missed_mwh:.3g} MWh.")
    if cost_usd > baseline_usd + 0.005:
        warnings.append(f"The schedule costs {cost_usd - baseline_usd:,.2f} USD more than thermostats alone.")
    comfort = comfort_of(days.fleet_totals, len(case.days))
    summary |= {
        "status": "complete",
        "cost_usd": {"total": cost_usd, "baseline": baseline_usd},
        "saving_usd": baseline_usd - cost_usd,
        "undeliverable_mwh": missed_mwh,
        "borrowed_mwh": sum(fleet["borrowed_mwh"] for fleet in days.fleet_totals[-len(case.fleets) :]),
        "comfort": comfort,
        "warnings": warnings + comfort_warnings(comfort),
        "timings_s": {"aggregation": days.aggregation_s, "total": time.perf_counter() - started_s},
    }
    write_json(folder / files.SUMMARY, summary)
    destination.take_over()
    times = pd.to_datetime(profile["time"], utc=True).dt.tz_convert(timezone)
    return Schedule(destination.home, summary, profile.assign(time=times).reset_index(drop=True))


class _Days:
    """Schedules one day after another, each from the temperatures that the last one reached."""

    def __init__(self, case: Case, tables: TableWriter, workers: Workers, progress: Progress) -> None:
        self._case, self._tables, self._workers, self._progress = case, tables, workers, progress
        self._fleets = dict(case.fleets)
        self.fleet_totals: list[dict[str, float]] = []
        self.warnings: list[str] = []
        self.aggregation_s = 0.0

    def schedule(self, index: int, usd_per_mwh: Floats) -> pd.DataFrame:
        day = self._case.days[index].day
        totals_mw = np.sum([self._fleet_mw(name, index, usd_per_mwh) for name in self._case.fleets], axis=0)
        columns = dict(zip(("baseline_mw", "scheduled_mw", "hvac_mw"), totals_mw, strict=True))
        times = [day.timestamp(step) for step in range(day.steps)]
        return pd.DataFrame({"time": times, "price_usd_per_mwh": usd_per_mwh} | columns)

    def _fleet_mw(self, name: str, index: int, usd_per_mwh: Floats) -> Floats:
        fleet, outlook, started_s = self._fleets[name], outlook_for(self._case, index), time.perf_counter()
        basis, day = outlook.basis, outlook.basis.day
        aggregation = aggregate_fleet(self._case, name, fleet, outlook, 1, self._workers, self._progress)
        self.aggregation_s += time.perf_counter() - started_s
        self.warnings += [f"Fleet {name}: {text}" for text in aggregation.warnings]
        usd_per_mw = day.step_h * usd_per_mwh @ basis.step_means
        point = cheapest_point(aggregation.offer, usd_per_mw, bidder_for(aggregation, self._workers))
        change_kw, recorded = aggregation.split(point), recorded_rows(self._case, name)

        homes, power_mw = SimulatedFleet(FleetSetup(fleet, day.step_h, seed=(0,))), []
        baseline_kw = thermostat_kw(fleet, outlook)

        def commands_kw(step: int, measured: Measurement) -> Floats:
            return np.asarray(baseline_kw[step] + change_kw @ basis.step_means[step])

        for moment in homes.steps(day.steps, known_weather(outlook.outdoor_c, outlook.ghi_w_per_m2), commands_kw):
            if moment.units_set:
                self._tables.write({"buildings": building_rows(homes, recorded, name, day, moment)})
                power_mw.append(fleet.total_mw(homes.power_kw))
        self.fleet_totals.append(day_totals(homes))
        self._fleets[name] = starting_from(fleet, homes.buildings.state)
        scheduled_mw = aggregation.baseline_mw + basis.step_means @ (aggregation.offer.change_mw @ point)
        return np.array([aggregation.baseline_mw, scheduled_mw, power_mw])
