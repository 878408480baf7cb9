"""Scenarios written out: fully resolved for a run folder, or as a copy to edit."""

import csv
import gzip
import math
import re
import shutil
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import tomli_w

from hvactwin.core import defaults, files
from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.errors import InputError
from hvactwin.core.fleet import EQUIPMENT_DEFAULTS, ERROR_DEFAULTS, Fleet
from hvactwin.core.grid import Grid
from hvactwin.readers import fleet as fleet_file
from hvactwin.readers.findings import listing
from hvactwin.readers.grid.generators import DEFAULTS, OUTAGE_COLUMNS, points_text
from hvactwin.readers.tabular.times import local_text
from hvactwin.results.lock import refused_if_unwritable
from hvactwin.scenarios.inputs.adequacy import load_any_case
from hvactwin.scenarios.inputs.case import AdequacyCase, Case, FleetCase, PowerDay, WeatherInputs
from hvactwin.scenarios.inputs.control import control_by_equipment
from hvactwin.scenarios.inputs.settings import BUNDLED, drop_what_the_rules_say, scenario_file


def _written(case: FleetCase) -> list[str]:
    """What ``write_case`` and ``init_scenario`` may put into a folder."""
    inputs = files.INPUTS if case.scenario.grid else files.FLEET_INPUTS
    names = [*inputs, files.WEATHER_ERRORS, files.OPERATING_RESERVE, files.TRUE_ROWS, files.DATA_NOTICE]
    names += [file for kind, file in files.PLANTS.items() if getattr(case.scenario, kind)] + list(
        _own_weather_files(case).values()
    )
    return list(dict.fromkeys(name.partition("/")[0] for name in names))


def _own_weather_files(case: FleetCase) -> dict[str, str]:
    fleets = enumerate(case.scenario.fleets.items())
    return {name: files.fleet_weather(number) for number, (name, fleet) in fleets if fleet.weather}


def write_case(case: FleetCase, folder: str | Path, to_edit: bool = False) -> None:
    """Write a folder that ``load_case`` reads to the same arrays, to the bit, wherever it is moved.

    A copy ``to_edit`` omits the keys that its rules imply, and leaves the screening of its series for outliers on.
    """
    folder = Path(folder)
    if folder.resolve() == case.folder.resolve() and any((folder / name).exists() for name in _written(case)):
        raise InputError(f"{folder}: holds the scenario's own files. Choose another folder.")
    with refused_if_unwritable(folder):
        folder.mkdir(parents=True, exist_ok=True)
        write_fleets(case.fleets, folder / files.FLEET, name_fleets=True)
        if case.true_rows:
            write_fleets(case.true_rows, folder / files.TRUE_ROWS, name_fleets=True)
        _write_weather(case.days, folder / files.WEATHER)
        for name, file in _own_weather_files(case).items():
            _write_weather([inputs.at_fleet(name) for inputs in case.days], folder / file)
        if history := case.weather_history:
            stamps = (local_text(seconds, ZoneInfo("UTC"), "seconds") for seconds in history.seconds)
            _write_csv(folder / files.WEATHER_ERRORS, {"time": stamps, "error_k": history.values})
        if isinstance(case, Case):
            _write_power_system(case, folder)
        if isinstance(case, AdequacyCase):
            (folder / files.GRID).mkdir(exist_ok=True)
            _write_csv(folder / files.GENERATORS, case.units._asdict())
            for kind, days in case.power.items():
                _write_power(days, "", folder / f"{kind}.csv")
        (folder / files.SCENARIO).write_text(tomli_w.dumps(_resolved_settings(case, to_edit)), encoding="utf-8")


def _write_power_system(case: Case, folder: Path) -> None:
    write_grid(case.grid, folder)
    if len(case.wind_bus):
        _write_power(list(case.wind_days.values()), "farm", folder / files.PLANTS["wind"])
    for kind, plants in case.profiled.items():
        _write_power(list(plants.days.values()), "site", folder / files.PLANTS[kind])
    _write_power(list(case.load_days.values()), "zone", folder / files.LOAD)
    if case.scenario.operating_reserve.file:
        stamps = (inputs.day.timestamp(step) for inputs in case.days for step in range(inputs.day.steps))
        _write_csv(folder / files.OPERATING_RESERVE, {"time": stamps, **reserve_columns_mw(case)})


def init_scenario(folder: str | Path, source: str | Path = defaults.SCENARIO) -> Path:
    """Write an editable copy and return its ``scenario.toml``. A bundled scenario brings all its data."""
    folder, case = Path(folder), load_any_case(source)
    with refused_if_unwritable(folder):
        taken = [name for name in _written(case) if (folder / name).exists() or (folder / name).is_symlink()]
    if taken:
        raise InputError(f"{folder}: already holds {listing(taken, 8)}. Choose another folder.")
    if case.folder != BUNDLED or not isinstance(case, Case):
        write_case(case, folder, to_edit=True)
        return folder / files.SCENARIO
    text = scenario_file(source).read_text(encoding="utf-8")
    with refused_if_unwritable(folder):
        folder.mkdir(parents=True, exist_ok=True)
        write_grid(case.grid, folder, case.load_zones)
        write_fleets(case.fleets, folder / files.FLEET, name_fleets=len(case.fleets) > 1)
        own_weather = iter(_own_weather_files(case).values())
        for key, packed, kind in re.findall(r'(?m)^(\S+) = "(data/(\w+)-.*?)"', text):
            name = next(own_weather) if key == "weather.file" else f"{kind}.csv"
            with gzip.open(BUNDLED / packed) as rows, (folder / name).open("wb") as copy:
                shutil.copyfileobj(rows, copy)
            text = text.replace(packed, name, 1)
        shutil.copyfile(BUNDLED / "data" / "NOTICE.txt", folder / files.DATA_NOTICE)
        text = re.sub(r"(?m)^case = \S+", f'case = "{files.GRID}"', text)
        text = re.sub(r"(?m)^preset = .*", f'file = "{files.FLEET}"', text)
        text = re.sub(r"(?m)^(buildings|count|heterogeneity) = .*\n", "", text)
        (folder / files.SCENARIO).write_text(text, encoding="utf-8")
    return folder / files.SCENARIO


def _resolved_settings(case: FleetCase, to_edit: bool) -> dict[str, Any]:
    settings = case.scenario.model_dump(mode="json", exclude_none=True)
    settings["time"]["start"] = case.scenario.time.start
    weather = {name: settings["weather"][name] for name in ("sigma_k", "correlation_hours")}
    settings["weather"] = {"file": files.WEATHER, **weather}
    if case.weather_history:
        settings["weather"]["errors"] = files.WEATHER_ERRORS
    if case.true_rows:
        settings["twin"]["true_file"] = files.TRUE_ROWS
    settings["fleets"] = {name: {"file": files.FLEET} for name in case.fleets}
    if isinstance(case, Case):
        _resolve_power_system(case, settings)
    if isinstance(case, AdequacyCase):
        includes_fleets = settings["load"]["includes_fleets"]
        settings |= {"grid": {"case": files.GENERATORS}} | {kind: {"file": f"{kind}.csv"} for kind in case.power}
        settings["load"]["includes_fleets"] = includes_fleets
    for name, file in _own_weather_files(case).items():
        settings["fleets"][name]["weather"] = {"file": file}
    for name, fleet in case.fleets.items():
        if not fleet.is_ideal and control_by_equipment(fleet) != "setpoint":
            settings["fleets"][name]["control"] = "setpoint"
    # The series were screened for outliers when read. Screening them again, on the steps, might change them.
    scenario = case.scenario
    series = [(settings.get(name), getattr(scenario, name)) for name in ("weather", "load", *files.PLANTS)]
    series += [(settings["fleets"][name].get("weather"), keys.weather) for name, keys in scenario.fleets.items()]
    for written, given in series:
        if written and (given.keep_outliers or not to_edit):
            written["keep_outliers"] = True
    if to_edit:
        drop_what_the_rules_say(settings, scenario.rules)
    return settings


def _resolve_power_system(case: Case, settings: dict[str, Any]) -> None:
    settings["grid"] = {key: one for key, one in settings["grid"].items() if key != "commitment"} | {"case": files.GRID}
    if case.scenario.operating_reserve.file:
        settings["operating_reserve"]["file"] = files.OPERATING_RESERVE
    if len(case.wind_bus):
        settings["wind"] = _placed(case.grid, "wind", "farm", case.wind_bus, case.wind_capacity_mw)
    for kind, plants in case.profiled.items():
        settings[kind] = _placed(case.grid, kind, "site", plants.bus, plants.capacity_mw)
    settings["load"] = {"file": files.LOAD, "includes_fleets": case.load_includes_fleets}
    if case.load_zones:
        settings["load"]["zones"] = _numbered("zone", case.load_zones.values())
    for name, bus in case.fleet_bus.items():
        settings["fleets"][name]["bus"] = case.grid.buses[bus]


def _placed(grid: Grid, kind: str, prefix: str, bus: Ints, capacity_mw: Floats) -> dict[str, Any]:
    buses, file = [grid.buses[position] for position in bus], files.PLANTS[kind]
    if len(buses) == 1:
        return {"file": file, "bus": buses[0], "capacity_mw": capacity_mw.item()}
    return {"file": file, "capacity_mw": _numbered(prefix, capacity_mw.tolist()), "buses": _numbered(prefix, buses)}


def _numbered(prefix: str, values: Iterable[Any]) -> dict[str, Any]:
    return {f"{prefix}_{number}": value for number, value in enumerate(values, 1)}


def _write_csv(path: Path, columns: Mapping[str, Iterable[Any]]) -> None:
    """Floats are written in the shortest form that reads back to the same bits."""
    cells = (column.tolist() if isinstance(column, np.ndarray) else column for column in columns.values())
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(zip(*cells, strict=True))


def _blank_unless_finite(values: Floats) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]


def write_grid(grid: Grid, folder: Path, areas: Mapping[str, list[int]] | None = None) -> None:
    (folder / files.GRID).mkdir(exist_ok=True)
    buses, units, lines = np.array(grid.buses), grid.generators, grid.branches
    generators: dict[str, Iterable[Any]] = {"name": units.name, "bus": buses[units.bus]}
    for column in dict.fromkeys(("p_min_mw", "p_max_mw", *DEFAULTS, "initial_on_h")):
        if column not in OUTAGE_COLUMNS or np.isfinite(getattr(units, column)).any():
            generators[column] = _blank_unless_finite(getattr(units, column))
    if any(points is not None for points in units.cost_points):
        generators["cost_points"] = map(points_text, units.cost_points)
    if any(units.fuel):
        generators["fuel"] = units.fuel
    _write_csv(folder / files.GENERATORS, generators)
    for file, things in ((files.STORAGE, grid.storage), (files.LINKS, grid.links)):
        if len(things):
            columns = {name: buses[values] if "bus" in name else values for name, values in vars(things).items()}
            _write_csv(folder / file, columns)
    _write_csv(
        folder / files.BRANCHES,
        {
            "name": lines.name,
            "from_bus": buses[lines.from_bus],
            "to_bus": buses[lines.to_bus],
            "x_pu": lines.x_pu,
            "limit_mw": _blank_unless_finite(lines.limit_mw),
            "tap_ratio": lines.tap_ratio,
            "shift_deg": lines.shift_deg,
        },
    )
    loaded = grid.load_share != 0
    loads: dict[str, Iterable[Any]] = {"bus": buses[loaded], "share": grid.load_share[loaded]}
    if areas:
        area_of = {bus: area for area, members in areas.items() for bus in members}
        loads["area"] = map(area_of.get, buses[loaded].tolist())
    _write_csv(folder / files.LOAD_SHARES, loads)


def reserve_columns_mw(case: Case) -> dict[str, Floats]:
    return {one.column: np.concatenate([day.reserve_mw[one] for day in case.days]) for one in case.days[0].reserve_mw}


def write_fleets(fleets: dict[str, Fleet], path: Path, name_fleets: bool = False) -> None:
    def values(fleet: Fleet, column: str) -> list[Any]:
        array = np.where(fleet.heating, "heat", "cool") if column == "mode" else getattr(fleet, column)
        return list(array.tolist())

    # Left out where they are the default, the initial temperatures follow a set point that the user edits.
    at_setpoint = not name_fleets and all(
        np.array_equal([fleet.initial_air_c, fleet.initial_mass_c], [fleet.setpoint_c] * 2) for fleet in fleets.values()
    )
    left_out = {"initial_air_c", "initial_mass_c"} if at_setpoint else set()
    left_out |= EQUIPMENT_DEFAULTS.keys() if all(fleet.is_ideal for fleet in fleets.values()) else set()
    left_out |= set() if any(fleet.is_uncertain for fleet in fleets.values()) else ERROR_DEFAULTS.keys()
    columns = {
        column: [value for fleet in fleets.values() for value in values(fleet, column)]
        for column in fleet_file.COLUMNS
        if column not in left_out
    }
    if name_fleets:
        columns["fleet"] = [name for name, fleet in fleets.items() for _ in range(len(fleet))]
    _write_csv(path, columns)


def _write_weather(days: Sequence[WeatherInputs], path: Path) -> None:
    def joined(instants: list[Floats]) -> Floats:
        return np.concatenate([*(values[:-1] for values in instants), instants[-1][-1:]])

    last = days[-1]
    stamps = [inputs.day.timestamp(step) for inputs in days for step in range(inputs.day.steps)]
    columns: dict[str, Iterable[Any]] = {
        "time": [*stamps, last.day.timestamp(last.day.steps)],
        "outdoor_c": joined([inputs.outdoor_forecast_c for inputs in days]),
        "ghi_w_per_m2": np.concatenate([*(inputs.ghi_w_per_m2 for inputs in days), last.ghi_w_per_m2[-1:]]),
    }
    if actuals := [inputs.outdoor_actual_c for inputs in days if inputs.outdoor_actual_c is not None]:
        columns["actual_c"] = joined(actuals)
    _write_csv(path, columns)


def _write_power(days: Sequence[PowerDay], prefix: str, path: Path) -> None:
    forecast_mw = np.concatenate([power.forecast_mw for power in days])
    actual_mw = np.concatenate([power.actual_mw for power in days])
    columns: dict[str, Iterable[Any]] = {
        "time": [power.day.timestamp(step) for power in days for step in range(power.day.steps)]
    }
    for name, site in _numbered(prefix, range(forecast_mw.shape[1])).items():
        label = f"{name}_" if forecast_mw.shape[1] > 1 else ""
        columns |= {f"{label}forecast_mw": forecast_mw[:, site], f"{label}actual_mw": actual_mw[:, site]}
    _write_csv(path, columns)
