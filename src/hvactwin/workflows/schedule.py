"""``schedule``: shifts the fleets' load to minimise its cost at given energy prices, with no operator."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hvactwin.controllers.price import calls_by_home, calls_within_offer
from hvactwin.core import files
from hvactwin.core.arrays import Floats
from hvactwin.core.errors import InputError
from hvactwin.core.messages import Call
from hvactwin.core.notices import Notice, said
from hvactwin.readers.findings import Findings
from hvactwin.readers.series.fleet_periods import read_fleet_periods
from hvactwin.results.folder import write_json
from hvactwin.results.showing import Shown
from hvactwin.results.tables import read_table
from hvactwin.runtime.progress import SILENT, Bars, Progress
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.cosim.monitoring import check_server, influx_target
from hvactwin.scenarios.fleet_day.day import FleetDay
from hvactwin.scenarios.inputs.loading import load_fleet_case
from hvactwin.scenarios.inputs.plugins import check_plugins
from hvactwin.scenarios.inputs.prices import load_prices
from hvactwin.workflows.answering import Output
from hvactwin.workflows.called import CalledDay, CalledDays

# Homes never follow a plan exactly. A miss above this share of the scheduled change gets a warning.
_NOTABLE_MISS = 0.5


@dataclass(frozen=True)
class Schedule(Shown):
    """What ``schedule`` wrote. ``profile`` is ``schedule.csv``: a row for each step, summed over the fleets."""

    folder: Path
    summary: dict[str, Any]
    profile: pd.DataFrame


def schedule(
    scenario: str | Path,
    prices: str | Path,
    out: str | Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    follow: str | Path | None = None,
    overwrite: bool = False,
    cores: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Schedule:
    """Find each fleet's cheapest profile for a file of prices, and simulate the scenario's homes as they follow it.

    Args:
        scenario: A bundled scenario's name, a TOML file, or a folder that holds ``scenario.toml``.
        prices: A table of ``time`` and ``price_usd_per_mwh``, or a market's download that ``energy_prices`` describes.
            ``example-prices`` is a bundled time-of-use tariff.
        out: The folder to write. By default, a new one under ``schedules/``.
        overrides: Scenario keys to change, dotted, like ``{"time.days": 2}``. docs/scenario.md gives their units.
        follow: A table of ``time``, ``fleet`` and ``change_mw``, for a profile of your own in place of the cheapest.
        overwrite: Replace the results in ``out``, once the new ones are complete.
        cores: How many local cores to use. By default, all.
        scheduler: The address of a Dask scheduler, which then does the parallel work.
        progress: Show progress bars on standard error.

    Returns:
        The schedule, with its cost in USD and its profile in MW.

    Raises:
        InputError: The scenario or the prices are wrong, or the scenario has no fleet.
        RunError: The solver found no schedule, or a write failed.
    """
    case, findings, bars = load_fleet_case(scenario, overrides), Findings(), Bars() if progress else SILENT
    if not case.fleets:
        raise InputError(f"{scenario}: has no fleet to schedule. Add a [fleets.NAME] section.")
    check_plugins(case)
    usd_per_mwh = load_prices(case, Path(prices), findings)
    caller = partial(_planned, usd_per_mwh, Workers(cores, scheduler), bars)
    if follow:
        dates = [inputs.day for inputs in case.days]
        (change_mw,) = read_fleet_periods(Path(follow), ["change_mw"], list(case.fleets), dates, findings, signed=True)
        caller = partial(_given, np.nan_to_num(change_mw), Workers(cores, scheduler))
    if influx := influx_target(case.scenario.influx, overrides or {}):
        check_server(influx, case, speed=None, shift_to_now=False, resumes=False)
    with Output(out, "schedules", overwrite, (prices, follow)).claimed(case) as destination:
        days = CalledDays(case, caller, destination, bars, influx, [*case.notices, *findings.notices])
        summary = days.run("schedule")
        profile = _profile(destination.work, summary["timezone"], np.concatenate(usd_per_mwh))
        summary |= _answer(summary, profile, case.days[0].day.step_h, days.notices)
        written = profile.assign(time=[instant.isoformat() for instant in profile["time"]])
        written.round(6).to_csv(destination.work / files.SCHEDULE, index=False)
        write_json(destination.work / files.SUMMARY, summary)
    return Schedule(destination.home, summary, profile)


def _planned(usd_per_mwh: Sequence[Floats], workers: Workers, progress: Progress, day: FleetDay) -> CalledDay:
    """A fleet's cheapest calls for a day: optimised home by home for our default method, and else within the offer."""
    scenario, prices = day.case.scenario, usd_per_mwh[day.index]
    keys, plugins = scenario.aggregation, scenario.plugins
    if keys.method != "affine" or not keys.refine or plugins.aggregator or plugins.offer:
        aggregation = day.aggregation(workers, 1, progress)
        return CalledDay(aggregation, calls_within_offer(aggregation, prices, day.workers(workers)))
    aggregation, rows = day.aggregation(workers), day.case.homes[day.name].row
    with progress.stage(f"{day.day.date} scheduling {day.name}", len(day.rows)) as advance:
        return CalledDay(aggregation, calls_by_home(aggregation, rows, prices, day.workers(workers), advance))


def _given(change_mw: Floats, workers: Workers, day: FleetDay) -> CalledDay:
    """A day's calls from the user's profile. ``change_mw`` is by fleet and by period of all days."""
    first = sum(inputs.day.periods for inputs in day.case.days[: day.index])
    today_mw = change_mw[list(day.case.fleets).index(day.name), first : first + day.day.periods]
    return CalledDay(day.aggregation(workers), [Call(float(mw)) for mw in today_mw.repeat(day.day.steps_per_period)])


def _profile(folder: Path, timezone: str, usd_per_mwh: Floats) -> pd.DataFrame:
    fleets = read_table(folder, "fleets", timezone)
    total = fleets.groupby("time")[["baseline_mw", "called_mw", "power_mw"]].sum()
    columns = {
        "price_usd_per_mwh": usd_per_mwh,
        "baseline_mw": total["baseline_mw"],
        "scheduled_mw": (total["baseline_mw"] + total["called_mw"]).clip(lower=0),
        "hvac_mw": total["power_mw"],
    }
    return pd.DataFrame(columns).reset_index()


def _answer(summary: dict[str, Any], profile: pd.DataFrame, step_h: float, notices: list[Notice]) -> dict[str, Any]:
    price, reserve = profile["price_usd_per_mwh"], summary["reserve"]
    cost_usd, baseline_usd = (step_h * float(price @ profile[mw]) for mw in ("hvac_mw", "baseline_mw"))
    missed_mwh = step_h * float((profile["hvac_mw"] - profile["scheduled_mw"]).abs().sum())
    if missed_mwh > _NOTABLE_MISS * reserve["called_mwh"] > 0:
        text = f"The plan promised too much: the buildings miss the schedule by {missed_mwh:.3g} MWh."
        notices.append(Notice("undeliverable", text))
    if cost_usd > baseline_usd + 0.005:
        text = f"The schedule costs {cost_usd - baseline_usd:,.2f} USD more than thermostats alone."
        notices.append(Notice("dearer", text))
    return {
        "status": "complete",
        "cost_usd": {"total": cost_usd, "baseline": baseline_usd},
        "saving_usd": baseline_usd - cost_usd,
        "undeliverable_mwh": missed_mwh,
        **{name: reserve[name] for name in ("tracking_error", "rebound_mwh", "rebound_peak_mw")},
        **said(notices),
    }
