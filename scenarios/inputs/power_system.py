"""A scenario's grid, with its plants and its load on the steps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.day import Day
from hvactwin.core.errors import InputError
from hvactwin.core.profiles import PROFILE_KINDS, ProfileKind
from hvactwin.readers.findings import Findings, suggestion
from hvactwin.readers.grid.formats import SUFFIXES, read_grid
from hvactwin.readers.grid.network import Network
from hvactwin.readers.series.operating_reserve import Product, read_operating_reserve
from hvactwin.readers.series.resampling import Window
from hvactwin.scenarios import schema
from hvactwin.scenarios.inputs import wind_and_load
from hvactwin.scenarios.inputs.background import LOAD_SIGMA_SHARE
from hvactwin.scenarios.inputs.case import PowerDay, ProfiledPlants
from hvactwin.scenarios.inputs.outages import outage_problems
from hvactwin.scenarios.inputs.settings import (
    BUNDLED,
    bundled_grids,
)
from hvactwin.scenarios.inputs.solar_and_hydro import load_plants
from hvactwin.scenarios.inputs.wind_and_load import Power, bus_position, kept_days_of

# Past this many times the grid's capacity, a series is in another unit or of another system.
IMPLAUSIBLE_RATIO = 20


@dataclass(frozen=True)
class _Wind:
    power: Power
    capacity_mw: Floats
    errors_mw: list[Floats]


def load_power_system(
    scenario: schema.Scenario,
    grid_keys: schema.GridKeys,
    load_keys: schema.LoadKeys,
    days: Sequence[Day],
    findings: Findings,
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The fields that a grid adds to a ``Case``, and to each day's ``DayInputs``."""
    attempt, network = findings.attempt, findings.attempt(load_grid, grid_keys, findings)
    wind = attempt(_load_wind, scenario, days, findings)
    load = attempt(_load_load, scenario, load_keys, days, findings)
    reserve_mw = attempt(_load_reserve, scenario.operating_reserve, days, findings)
    if network is None:
        raise findings.error()
    grid = network.grid
    findings.problems += outage_problems(scenario, grid.generators)
    fleet_bus = {
        name: attempt(bus_position, grid, fleet.bus, f"fleets.{name}.bus") or 0
        for name, fleet in scenario.fleets.items()
    }
    wind_bus: Ints = np.zeros(0, dtype=np.int64)
    if scenario.wind:
        names = wind.power.names if wind else list(scenario.wind.buses) or [""] * (scenario.wind.bus is not None)
        wind_bus = wind_and_load.plant_buses("wind", scenario.wind, names, grid, findings)
    profiled = {
        kind: plants
        for kind in PROFILE_KINDS
        if getattr(scenario, kind) and (plants := attempt(load_plants, kind, scenario, days, grid, findings))
    }
    if load is None:
        raise findings.error()
    load, zones = wind_and_load.place_load(load_keys, load, network, findings)
    load_shares = attempt(wind_and_load.zone_shares, zones, grid)
    _check_sizes(scenario, network, load, wind, profiled, findings)
    if findings.problems:
        raise findings.error()
    assert wind and load_shares is not None and reserve_mw
    if scenario.needs_background:
        _warn_of_background(wind.power, load, findings)
    whole = {
        "grid": grid,
        "fleet_bus": fleet_bus,
        "wind_bus": wind_bus,
        "wind_capacity_mw": wind.capacity_mw,
        "load_shares": load_shares,
        "load_zones": zones,
        "wind_days": wind.power.by_date(),
        "load_days": load.by_date(),
        "profiled": profiled,
    }
    return whole, [
        {
            "wind_forecast_mw": wind.power.days[index].forecast_mw,
            "wind_actual_mw": wind.power.days[index].actual_mw,
            "wind_errors_mw": wind.errors_mw[index],
            "load_forecast_mw": load.days[index].forecast_mw,
            "load_actual_mw": load.days[index].actual_mw,
            "reserve_mw": reserve_mw[index],
        }
        for index in range(len(days))
    ]


def load_grid(source: schema.GridKeys, findings: Findings) -> Network:
    every_asset = source.assets == "all"
    if source.case in bundled_grids():
        return read_grid(BUNDLED / "grids" / source.case, source.commitment, findings, every_asset)
    path = Path(source.case)
    if path.name.casefold().endswith(SUFFIXES):
        raise InputError(
            f"grid.case: a workbook or a table, as {path.name} is, is no grid.case but for `hvactwin adequacy`. Give a "
            "folder with generators.csv, branches.csv and loads.csv, or a MATPOWER case."
        )
    try:
        if not path.suffix and not path.exists():
            raise InputError(
                f"grid.case: no folder {path}, nor a bundled grid. {suggestion(path.name, bundled_grids())}"
            )
        return read_grid(path, source.commitment, findings, every_asset)
    except OSError as error:
        raise InputError(f"grid.case: cannot be read ({error}). Check its name and permissions.") from None


def _load_load(scenario: schema.Scenario, keys: schema.LoadKeys, days: Sequence[Day], findings: Findings) -> Power:
    learns, exact = scenario.needs_background, scenario.twin.exact_forecasts
    return wind_and_load.load_power(
        "load", keys, days, kept_days_of(scenario) * learns, findings, learns, exact, scenario.ask_in_doubt
    )


def _load_reserve(
    keys: schema.OperatingReserveKeys, days: Sequence[Day], findings: Findings
) -> list[dict[Product, Floats]]:
    if keys.file is None:
        return [{} for _ in days]
    return read_operating_reserve(keys.file, Window(days), findings)


def _warn_of_background(wind: Power, load: Power, findings: Findings) -> None:
    has_errors = wind_and_load.has_errors(load.by_date().values()).any()
    if has_errors and len(load.history) < wind_and_load.FEWEST_HISTORY_DAYS:
        findings.warn(
            "stand-in",
            f"load.file: holds {len(load.history)} whole earlier day(s). Until its history has "
            f"{wind_and_load.FEWEST_HISTORY_DAYS}, the operator takes its errors to be Gaussian, "
            f"{LOAD_SIGMA_SHARE:.0%} of the load. Add earlier days to use its own.",
        )
    if ending := [
        f"{name}.file" for name, power in (("wind", wind), ("load", load)) if power.names and not power.after
    ]:
        findings.warn(
            "stand-in",
            f"{' and '.join(ending)}: the day after the run is missing, so the operator looks past the last midnight "
            "with a stand-in. Add that day.",
        )


def _load_wind(scenario: schema.Scenario, days: Sequence[Day], findings: Findings) -> _Wind:
    if scenario.wind is None:
        still = [PowerDay(day, np.zeros((day.steps, 0)), np.zeros((day.steps, 0))) for day in days]
        return _Wind(Power([], still, [], []), np.zeros(0), [np.zeros((1, day.steps, 0)) for day in days])
    wanted, kept_days = scenario.dispatch.scenarios, kept_days_of(scenario)
    power = wind_and_load.load_power(
        "wind",
        scenario.wind,
        days,
        kept_days,
        findings,
        scenario.needs_background,
        scenario.twin.exact_forecasts,
        scenario.ask_in_doubt,
    )
    capacity_mw = wind_and_load.capacity_mw("wind", scenario.wind, power, findings)
    errors_mw = wind_and_load.wind_errors_mw(power, capacity_mw, kept_days, scenario.seed, findings)
    if len(errors_mw[0]) < wanted:
        findings.warn(
            "stand-in", f"dispatch.scenarios: {wanted} asked for, but wind.file has {len(errors_mw[0])} earlier days."
        )
    return _Wind(power, capacity_mw, errors_mw)


def _check_sizes(
    scenario: schema.Scenario,
    network: Network,
    load: Power,
    wind: _Wind | None,
    profiled: Mapping[ProfileKind, ProfiledPlants],
    findings: Findings,
) -> None:
    capacity_mw = network.grid.generators.p_max_mw.sum()
    hydro_mw = profiled["hydro"].capacity_mw.sum() if "hydro" in profiled else 0
    series: dict[str, list[PowerDay]] = {"load": load.days} | (
        {"wind": wind.power.days} if wind and scenario.wind else {}
    )
    for kind, plants in profiled.items():
        series[kind] = [plants.days[one.day.date] for one in load.days]
    for name, days in series.items():
        source, peak_mw = getattr(scenario, name), max(np.abs(day.forecast_mw.sum(axis=1)).max() for day in days)
        mismatch = (
            f"{source.file}: the forecast peaks at {peak_mw:,.6g} MW, and the units can give "
            f"{capacity_mw:,.6g} MW. Give MW, or set {name}.scale."
        )
        if peak_mw > IMPLAUSIBLE_RATIO * capacity_mw:
            findings.problems.append(mismatch)
        elif name == "load" and not capacity_mw / IMPLAUSIBLE_RATIO <= peak_mw <= capacity_mw + hydro_mw:
            findings.warn("size", mismatch)
