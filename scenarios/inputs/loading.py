"""From a scenario's name or file to a ``Case``."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from hvactwin.core import files
from hvactwin.core.day import Day
from hvactwin.core.errors import InputError
from hvactwin.core.profiles import PROFILE_KINDS
from hvactwin.core.weather import ErrorModel
from hvactwin.readers.findings import Findings
from hvactwin.readers.other_use import read_other_use
from hvactwin.readers.series.power_columns import Kind
from hvactwin.readers.series.resampling import Series
from hvactwin.readers.tabular.files import read_bytes
from hvactwin.readers.weather.forecast_errors import read_error_history, whole_days_k
from hvactwin.scenarios import schema
from hvactwin.scenarios.file_keys import SiteWeatherKeys
from hvactwin.scenarios.inputs import wind_and_load
from hvactwin.scenarios.inputs.case import Case, DayInputs, FleetCase, WeatherInputs
from hvactwin.scenarios.inputs.fleets import check_homes, load_fleets, load_true_rows
from hvactwin.scenarios.inputs.power_system import load_grid, load_power_system
from hvactwin.scenarios.inputs.published import with_published_series
from hvactwin.scenarios.inputs.settings import (
    BUNDLED,
    Model,
    read_settings,
    scenario_file,
    validate,
)
from hvactwin.scenarios.inputs.weather import LoadedWeather, load_weather, with_sun, zone_of_weather

FEWEST_ERROR_DAYS = 30


def load_case(source: str | Path, overrides: Mapping[str, Any] | None = None) -> Case:
    """``load_fleet_case``, for a command that needs the grid."""
    case = load_fleet_case(source, overrides)
    if not isinstance(case, Case):
        raise InputError(
            f"{source}: has only fleets and their weather, and the operator needs a power system. Add [grid] with its "
            "case, [load] with its file, and a bus for each fleet. `bid`, `event` and `schedule` need none of them."
        )
    return case


def load_fleet_case(
    source: str | Path, overrides: Mapping[str, Any] | None = None, read_grid: bool = True
) -> FleetCase:
    """Read and check a bundled scenario, a TOML file, or a folder that holds ``scenario.toml``.

    ``overrides`` has dotted keys, and its paths are relative to the working directory. Raises ``InputError``
    with every problem found. The result is a ``Case`` if the scenario has a grid, and that is to be read.
    """
    findings = Findings()
    path = scenario_file(source)
    settings = with_published_series(read_settings(path, overrides or {}, findings), findings)
    _take_zone_from_weather(settings, findings)
    scenario = findings.attempt(validate, settings, path, overrides or {})
    if scenario is None:
        _check_files_of_sound_sections(settings, findings)
        raise findings.error()
    return _load(scenario, path.parent, findings, read_grid)


def _sound(model: type[Model], values: Any) -> Model | None:
    """Validate one section of the settings. None if it has a fault."""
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


def _load(scenario: schema.Scenario, folder: Path, findings: Findings, read_grid: bool) -> FleetCase:
    attempt = findings.attempt
    if read_grid and scenario.time.days > schema.MOST_DAYS:
        raise InputError(f"time.days: should be at most {schema.MOST_DAYS}, unless the command is adequacy. Lower it.")
    _check_sections(scenario, findings)
    if (keys := scenario.other_use) and keys.file and (profiles := attempt(read_other_use, keys.file, findings)):
        scenario = scenario.model_copy(update={"other_use": keys.model_copy(update={"file": None, **profiles})})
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
    system = None
    if scenario.grid and scenario.load and read_grid:
        system = attempt(load_power_system, scenario, scenario.grid, scenario.load, days, findings)
    if findings.problems:
        raise findings.error()
    assert weather and error_model and fleets is not None
    by_day = [
        WeatherInputs(day, *weather.days[day], {name: own.days[day] for name, own in own_weather.items()})
        for day in days
    ]
    case = FleetCase(scenario, folder, fleets, true_rows or {}, error_model[0], tuple(by_day))
    if system:
        inputs = (DayInputs(**vars(one), **power) for one, power in zip(by_day, system[1], strict=True))
        fields: dict[str, Any] = {**vars(case), "days": tuple(inputs), **system[0]}
        case = Case(**fields)
    check_homes(case, findings)
    if findings.problems:
        raise findings.error()
    return replace(
        case,
        notices=tuple(findings.notices),
        input_hashes={_short_name(name, folder): digest for name, digest in findings.hashes.items()},
        series=findings.series,
        weather_layout=weather.file.layout,
        weather_history=error_model[1],
    )


def _check_sections(scenario: schema.Scenario, findings: Findings) -> None:
    """A grid needs a load and a bus for each fleet. Nothing else of the power system makes sense without one."""
    if scenario.grid and not scenario.load:
        findings.problems.append("load: missing. A grid needs one: add [load] with its file.")
    for section in () if scenario.grid else ("load", *files.PLANTS):
        if getattr(scenario, section):
            findings.problems.append(f"{section}: needs a grid. Add [grid] with its case, or remove [{section}].")
    if not scenario.grid and not scenario.fleets:
        findings.problems.append("fleets: missing. Add a [fleets.NAME] section, or a [grid] and its [load].")


def _short_name(name: str, folder: Path) -> str:
    """The same on every machine, for files that are bundled or lie with the scenario."""
    for prefix, root in (("bundled/", BUNDLED), ("", folder)):
        if Path(name).is_relative_to(root):
            return prefix + Path(name).relative_to(root).as_posix()
    return name


def _days(time: schema.TimeKeys) -> list[Day]:
    dates = (time.start + timedelta(days=later) for later in range(time.days))
    return [Day(date, time.timezone, time.step_minutes, time.period_minutes) for date in dates]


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


def _check_files_of_sound_sections(settings: dict[str, Any], findings: Findings) -> None:
    """Read the files of the valid sections, so that their faults are reported along with a faulty key."""
    if grid := _sound(schema.GridKeys, settings.get("grid")):
        findings.attempt(load_grid, grid, findings)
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
