"""``schedule``: the fleets alone against a price, open loop under the forecast."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hvactwin.controllers.aggregator.bidder import bidder_for
from hvactwin.controllers.aggregator.cheapest import cheapest_point
from hvactwin.controllers.aggregator.outlook import thermostat_kw
from hvactwin.core import fallbacks
from hvactwin.core.arrays import Floats
from hvactwin.core.errors import InputError
from hvactwin.progress import SILENT, Bars, Progress
from hvactwin.readers.findings import Findings
from hvactwin.readers.prices import read_prices
from hvactwin.results.destination import Destination
from hvactwin.results.folder import write_json
from hvactwin.results.summary import comfort_of, comfort_warnings
from hvactwin.results.tables import TableWriter
from hvactwin.scenarios.case import Case
from hvactwin.scenarios.loading import load_case
from hvactwin.scenarios.midnight import starting_from
from hvactwin.scenarios.planning import aggregate_fleet, outlook_for
from hvactwin.scenarios.runner import default_folder, opening_summary
from hvactwin.scenarios.staging import recorded_rows
from hvactwin.scenarios.writing import write_case
from hvactwin.sims.buildings import building_rows, standing
from hvactwin.sims.plant import Plant, PlantSetup
from hvactwin.workers import Workers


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
    """Find each fleet's cheapest profile for a file of prices, split it, and simulate it under the forecast."""
    started_s, case, findings = time.perf_counter(), load_case(scenario, overrides), Findings()
    if not case.fleets:
        raise InputError(f"{scenario}: has no fleet to schedule. Add a [fleets.NAME] section.")
    if case.scenario.plugins.aggregator or case.scenario.plugins.buildings:
        raise InputError("plugins: schedule uses our own aggregator and buildings. Remove the plug-in, or use run.")
    usd_per_mwh = [read_prices(prices, inputs.day, findings) for inputs in case.days]
    destination = Destination.claim(None if out is None else Path(out), default_folder("schedules", case), overwrite)
    folder = destination.work
    summary: dict[str, Any] = opening_summary(case) | {"kind": "schedule"}
    write_json(folder / "summary.json", summary)
    write_case(case, folder)
    destination.refuse_clashes()

    timezone = case.scenario.time.timezone
    with TableWriter(folder, timezone, tables=()) as tables, fallbacks.recording() as noted:
        days = _Days(case, tables, Workers(cores, scheduler), Bars() if progress else SILENT)
        profile = pd.concat([days.schedule(index, day_prices) for index, day_prices in enumerate(usd_per_mwh)])
    profile.round(6).to_csv(folder / "schedule.csv", index=False)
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
    comfort = comfort_of(days.standings, len(case.days))
    summary |= {
        "status": "complete",
        "cost_usd": {"total": cost_usd, "baseline": baseline_usd},
        "saving_usd": baseline_usd - cost_usd,
        "undeliverable_mwh": missed_mwh,
        "borrowed_mwh": sum(fleet["borrowed_mwh"] for fleet in days.standings[-len(case.fleets) :]),
        "comfort": comfort,
        "warnings": warnings + comfort_warnings(comfort),
        "timings_s": {"aggregation": days.aggregation_s, "total": time.perf_counter() - started_s},
    }
    write_json(folder / "summary.json", summary)
    destination.take_over()
    times = pd.to_datetime(profile["time"], utc=True).dt.tz_convert(timezone)
    return Schedule(destination.home, summary, profile.assign(time=times).reset_index(drop=True))


class _Days:
    """Schedules one day after another, each from the temperatures that the last one reached."""

    def __init__(self, case: Case, tables: TableWriter, workers: Workers, progress: Progress) -> None:
        self._case, self._tables, self._workers, self._progress = case, tables, workers, progress
        self._fleets = dict(case.fleets)
        self.standings: list[dict[str, float]] = []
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

        plant, power_mw = Plant(PlantSetup(fleet, day.step_h, seed=(0,))), []
        baseline_kw = thermostat_kw(fleet, outlook)
        for step, ghi_w_per_m2 in enumerate(outlook.ghi_w_per_m2):
            outdoor_c = float(outlook.outdoor_c[step])
            plant.apply(baseline_kw[step] + change_kw @ basis.step_means[step], outdoor_c, ghi_w_per_m2)
            self._tables.write(
                {"buildings": building_rows(plant, recorded, name, day.timestamp(step), outdoor_c, ghi_w_per_m2)}
            )
            power_mw.append(fleet.total_mw(plant.power_kw))
            plant.measure(outlook.outdoor_c[step + 1])
        self.standings.append(standing(plant))
        self._fleets[name] = starting_from(fleet, plant.buildings.state)
        scheduled_mw = aggregation.baseline_mw + basis.step_means @ (aggregation.offer.change_mw @ point)
        return np.array([aggregation.baseline_mw, scheduled_mw, power_mw])
