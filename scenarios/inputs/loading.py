"""From a scenario's name or file to a ``Case``."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.day import Day
from hvactwin.core.errors import InputError
from hvactwin.core.profiles import PROFILE_KINDS, ProfileKind
from hvactwin.core.weather import ErrorModel
from hvactwin.readers.findings import Findings, suggestion
from hvactwin.readers.grid.formats import read_grid
from hvactwin.readers.grid.network import Network
from hvactwin.readers.series.operating_reserve import read_operating_reserve
from hvactwin.readers.series.power_columns import Kind
from hvactwin.readers.series.resampling import Series, Window
from hvactwin.readers.tabular.files import read_bytes
from hvactwin.readers.weather.forecast_errors import read_error_history, whole_days_k
from hvactwin.scenarios import schema
from hvactwin.scenarios.file_keys import SiteWeatherKeys
from hvactwin.scenarios.inputs import wind_and_load
from hvactwin.scenarios.inputs.background import LOAD_SIGMA_SHARE
from hvactwin.scenarios.inputs.case import Case, DayInputs, PowerDay, ProfiledPlants
from hvactwin.scenarios.inputs.fleets import check_homes, load_fleets, load_true_rows
from hvactwin.scenarios.inputs.published import with_published_series
from hvactwin.scenarios.inputs.settings import (
    BUNDLED,
    Model,
    bundled_grids,
    read_settings,
    scenario_file,
    validate,
)
from hvactwin.scenarios.inputs.solar_and_hydro import load_plants
from hvactwin.scenarios.inputs.weather import LoadedWeather, load_weather, with_sun, zone_of_weather
from hvactwin.scenarios.inputs.wind_and_load import Power, bus_position, kept_days_of

# Past this many times the grid's capacity, a series is in another unit or of another system.
IMPLAUSIBLE_RATIO = 20
FEWEST_ERROR_DAYS = 30


@dataclass(frozen=True)
class LoadedCase(Case):
    """A case with what it takes to write it out again."""

    weather_layout: str
    weather_history: Series | None
    load_zones: dict[str, list[int]]
    series: dict[str, dict[str, Any]]  # how each section's file was read


@dataclass(frozen=True)
class _Wind:
    power: Power
    capacity_mw: Floats
    errors_mw: list[Floats]


def load_case(source: str | Path, overrides: Mapping[str, Any] | None = None) -> LoadedCase:
    """Read and check a bundled scenario, a TOML file, or a folder that holds ``scenario.toml``.

    ``overrides`` has dotted keys, and its paths are relative to the working directory. Raises ``InputError``
    with every problem found.
    """
    findings = Findings()
    path = scenario_file(source)
    settings = with_published_series(read_settings(path, overrides or {}, findings), findings)
    _take_zone_from_weather(settings, findings)
    scenario = findings.attempt(validate, settings, path, overrides or {})
    if scenario is None:
        _check_files_of_sound_sections(settings, findings)
        raise findings.error()
    return _load(scenario, path.parent, findings)


def _sound(model: type[Model], values: Any) -> Model | None:
    """A section of settings that are not yet validated, unless it has a fault."""
    try:
        return model.model_validate(values)
    except ValidationError:
        return None


def _take_zone_from_weather(settings: dict[str, Any], findings: Findings) -> None:
    given, weather = settings.get("time"), _sound(schema.WeatherKeys, settings.get("weather"))
    if not weather or not isinstance(given, dict) or "timezone" in given:
        return
    time = _sound(schema.TimeKeys, given | {"timezone": "UTC"})
    if time and (zone := findings.attempt(zone_of_weather, weather, time.start)):
        given["timezone"] = zone
        fixed = " That clock has no daylight saving. If the homes' has, give a zone like America/New_York."
        findings.warn(
            "clock",
            f"time.timezone: not given, so it is {zone}, as {weather.file} states.{fixed * zone.startswith('Etc/')}",
        )


def _load(scenario: schema.Scenario, folder: Path, findings: Findings) -> LoadedCase:
    attempt = findings.attempt
    network = attempt(_load_grid, scenario.grid, findings)
    fleets = attempt(load_fleets, scenario.fleets, scenario.seed, findings)
    true_file = scenario.twin.true_file
    true_rows = attempt(load_true_rows, true_file, fleets, findings) if true_file and fleets else None
    error_model = attempt(_load_error_model, scenario.weather, scenario.time, findings)
    days = attempt(_days, scenario.time)
    if days is None:
        raise findings.error()
    # A user's building model may have windows, whatever the fleet's file says.
    sunlit = {
        name
        for rows in (fleets or {}, true_rows or {})
        for name, fleet in rows.items()
        if fleet.solar_aperture_m2.any() or scenario.plugins.buildings
    }

    def weather_of(section: str, keys: SiteWeatherKeys, needs_sun: bool) -> LoadedWeather:
        found = load_weather(section, keys, days, findings, scenario.ask_in_doubt)
        return with_sun(found, findings) if needs_sun else found

    own_sources = {name: fleet.weather for name, fleet in scenario.fleets.items() if fleet.weather}
    weather = attempt(weather_of, "weather", scenario.weather, bool(sunlit - own_sources.keys()))
    own_weather = {
        name: found
        for name, source in own_sources.items()
        if (found := attempt(weather_of, f"fleets.{name}.weather", source, name in sunlit))
    }
    wind = attempt(_load_wind, scenario, days, findings)
    load = attempt(_load_load, scenario, days, findings)
    reserve_mw = attempt(_load_reserve, scenario.operating_reserve, days, findings)
    if network is None:
        raise findings.error()
    grid = network.grid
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
    load, zones = wind_and_load.place_load(scenario.load, load, network, findings)
    load_shares = attempt(wind_and_load.zone_shares, zones, grid)
    _check_sizes(scenario, network, load, wind, profiled, findings)
    if findings.problems:
        raise findings.error()
    assert weather and wind and error_model and fleets is not None and load_shares is not None and reserve_mw
    if scenario.needs_background:
        _warn_of_background(wind.power, load, findings)
    inputs = (
        DayInputs(
            day,
            *weather.days[day],
            wind_day.forecast_mw,
            wind_day.actual_mw,
            errors_mw,
            load_day.forecast_mw,
            load_day.actual_mw,
            reserve_mw[index],
            {name: own.days[day] for name, own in own_weather.items()},
        )
        for index, (day, wind_day, errors_mw, load_day) in enumerate(
            zip(days, wind.power.days, wind.errors_mw, load.days, strict=True)
        )
    )
    case = LoadedCase(
        scenario=scenario,
        folder=folder,
        grid=grid,
        fleets=fleets,
        fleet_bus=fleet_bus,
        wind_bus=wind_bus,
        wind_capacity_mw=wind.capacity_mw,
        load_shares=load_shares,
        weather_error=error_model[0],
        days=tuple(inputs),
        notices=(),
        input_hashes={_short_name(name, folder): digest for name, digest in findings.hashes.items()},
        weather_layout=weather.file.layout,
        weather_history=error_model[1],
        wind_days=wind.power.by_date(),
        load_days=load.by_date(),
        load_zones=zones,
        series=findings.series,
        true_rows=true_rows or {},
        profiled=profiled,
    )
    check_homes(case, findings)
    if findings.problems:
        raise findings.error()
    return replace(case, notices=tuple(findings.notices))


def _short_name(name: str, folder: Path) -> str:
    """The same on every machine, for files that are bundled or lie with the scenario."""
    for prefix, root in (("bundled/", BUNDLED), ("", folder)):
        if Path(name).is_relative_to(root):
            return prefix + Path(name).relative_to(root).as_posix()
    return name


def _days(time: schema.TimeKeys) -> list[Day]:
    dates = (time.start + timedelta(days=later) for later in range(time.days))
    return [Day(date, time.timezone, time.step_minutes, time.period_minutes) for date in dates]


def _load_grid(source: schema.GridKeys, findings: Findings) -> Network:
    every_asset = source.assets == "all"
    if source.case in bundled_grids():
        return read_grid(BUNDLED / "grids" / source.case, source.commitment, findings, every_asset)
    path = Path(source.case)
    try:
        if not path.suffix and not path.exists():
            raise InputError(
                f"grid.case: no folder {path}, nor a bundled grid. {suggestion(path.name, bundled_grids())}"
            )
        return read_grid(path, source.commitment, findings, every_asset)
    except OSError as error:
        raise InputError(f"grid.case: cannot be read ({error}). Check its name and permissions.") from None


def _load_load(scenario: schema.Scenario, days: Sequence[Day], findings: Findings) -> Power:
    learns, exact = scenario.needs_background, scenario.twin.exact_forecasts
    return wind_and_load.load_power(
        "load", scenario.load, days, kept_days_of(scenario) * learns, findings, learns, exact, scenario.ask_in_doubt
    )


def _load_error_model(
    source: schema.WeatherKeys, time: schema.TimeKeys, findings: Findings
) -> tuple[ErrorModel, Series | None]:
    if source.errors is None:
        return ErrorModel.correlated(source.sigma_k, source.correlation_hours), None
    history = read_error_history(source.errors, time.timezone, findings, source.keep_outliers)
    days_k = whole_days_k(history, time.timezone, fewest=2)
    if len(days_k) < FEWEST_ERROR_DAYS:
        findings.warn("stand-in", f"{source.errors}: only {len(days_k)} whole days, so the error model is rough.")
    return ErrorModel.fitted(days_k), history


def _load_reserve(keys: schema.OperatingReserveKeys, days: Sequence[Day], findings: Findings) -> list[Floats]:
    if keys.file is None:
        return [np.zeros((day.steps, 2)) for day in days]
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


def _check_files_of_sound_sections(settings: dict[str, Any], findings: Findings) -> None:
    """A faulty key need not hide the faults in files that other sections name."""
    if grid := _sound(schema.GridKeys, settings.get("grid")):
        findings.attempt(_load_grid, grid, findings)
    if isinstance(fleets := settings.get("fleets"), dict):
        sources = {name: _sound(schema.FleetKeys, values) for name, values in fleets.items()}
        findings.attempt(
            load_fleets, {name: fleet for name, fleet in sources.items() if fleet and fleet.file}, 0, findings
        )
    time = _sound(schema.TimeKeys, settings.get("time"))
    if not time or not (days := findings.attempt(_days, time)):
        for name in ("weather", "wind", "load", *PROFILE_KINDS):
            if isinstance(values := settings.get(name), dict) and isinstance(values.get("file"), str):
                findings.attempt(read_bytes, Path(values["file"]), findings)
        return
    asks = settings.get("ask_in_doubt") is not False
    if weather := _sound(schema.WeatherKeys, settings.get("weather")):
        findings.attempt(load_weather, "weather", weather, days, findings, asks)
    kinds: tuple[Kind, ...] = ("wind", *PROFILE_KINDS)
    for kind in kinds:
        if plants := _sound(schema.PlantKeys, settings.get(kind)):
            findings.attempt(wind_and_load.load_power, kind, plants, days, 0, findings, asks=asks)
    if load := _sound(schema.LoadKeys, settings.get("load")):
        findings.attempt(wind_and_load.load_power, "load", load, days, 0, findings, asks=asks)
