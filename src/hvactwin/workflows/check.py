"""What was understood of a scenario, for ``hvactwin check``."""

from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.equipment import EQUIPMENT
from hvactwin.core.fleet import Fleet, Homes
from hvactwin.core.notices import said
from hvactwin.readers.findings import Findings
from hvactwin.scenarios.inputs.adequacy import load_any_case
from hvactwin.scenarios.inputs.case import AdequacyCase, Case, DayWeather, FleetCase, PowerDay
from hvactwin.scenarios.inputs.operable import check_operable
from hvactwin.scenarios.inputs.plugins import check_plugins, plugins_of
from hvactwin.scenarios.inputs.prices import load_prices

FIRST_HOURS = 4


def check(
    scenario: str | Path,
    overrides: Mapping[str, Any] | None = None,
    *,
    import_plugins: bool = False,
    prices: str | Path | None = None,
) -> dict[str, Any]:
    """Read and validate a scenario, without solving it.

    Args:
        scenario: A bundled scenario's name, a TOML file, or a folder that holds ``scenario.toml``.
        overrides: Scenario keys to change, dotted, like ``{"time.days": 2}``. docs/scenario.md gives their units.
        import_plugins: Import the scenario's plug-ins and start its simulators, which runs their code. Otherwise they
            are only read.
        prices: A file of energy prices to read too, as ``schedule`` would.

    Returns:
        What was understood, as plain values whose keys end in their units, with ``warnings`` and ``notices``.

    Raises:
        InputError: Its ``problems`` name every fault found, each with its place and its cure.
    """
    case = load_any_case(scenario, overrides)
    if isinstance(case, Case):
        check_operable(case)
    check_plugins(case, run_their_code=import_plugins)
    if import_plugins and case.scenario.simulators and isinstance(case, Case):
        from hvactwin.scenarios.cosim.guests import guests_of  # mosaik is slow to import

        with guests_of(case):
            pass
    understood = describe(case)
    findings = Findings(notices=list(case.notices), series=dict(case.series))
    usd_per_mwh = load_prices(case, Path(prices), findings)[0] if prices else None
    understood["series"] = _series_read(case, findings.series, usd_per_mwh)
    for plugin in () if import_plugins else plugins_of(case.scenario):
        findings.warn(
            "plug-in",
            f"{plugin.key}: a run executes the code of {plugin.module}:{plugin.name}. It was only read here; if you "
            "trust it, --import-plugins tries it.",
        )
    understood |= said(findings.notices)
    if url := case.scenario.influx.url:
        understood["influx_url"] = url
    return understood


def describe(case: FleetCase) -> dict[str, Any]:
    """A summary of the case in JSON values. A fleet's powers count every building that its rows stand for."""
    first, time = case.days[0], case.scenario.time
    hours = np.arange(np.ceil(first.day.minutes / 60))
    outdoor_c = np.concatenate([inputs.outdoor_forecast_c for inputs in case.days])
    fleets = {
        name: ({"bus": case.grid.buses[case.fleet_bus[name]]} if isinstance(case, Case) else {})
        | {**_fleet_totals([fleet]), **_equipment(fleet, case.homes[name])}
        | {"control": "power" if fleet.is_ideal else "setpoint"}
        | _own_weather(case, name)
        for name, fleet in case.fleets.items()
    }
    return {
        "name": case.scenario.name,
        "rules": case.scenario.rules,
        "time": {
            "start": first.day.timestamp(0),
            "end": case.days[-1].day.timestamp(case.days[-1].day.steps),
            "timezone": time.timezone,
            "days": time.days,
            "steps": sum(inputs.day.steps for inputs in case.days),
            "step_minutes": time.step_minutes,
        },
        "outdoor_c": np.interp(hours, first.day.instants_h, first.outdoor_forecast_c).tolist(),
        "weather": {
            "layout": case.weather_layout,
            "min_c": float(outdoor_c.min()),
            "max_c": float(outdoor_c.max()),
            "peak_ghi_w_per_m2": float(max(inputs.ghi_w_per_m2.max() for inputs in case.days)),
            "has_actuals": first.outdoor_actual_c is not None,
            "error_bias_k": float(case.weather_error.mean_k.mean()),
            "error_sigma_k": float(np.sqrt(np.sum(case.weather_error.factor_k**2, axis=1).mean())),
        },
        "fleet": _fleet_totals(list(case.fleets.values())),
        "fleets": fleets,
        **(_power_system(case) if isinstance(case, Case) else {}),
        **({"units": _failing_units(case)} if isinstance(case, AdequacyCase) else {}),
    }


def _failing_units(case: AdequacyCase) -> dict[str, float]:
    peaks_mw = {f"{kind}_peak_mw": float(max(one.actual_mw.max() for one in days)) for kind, days in case.power.items()}
    return {"count": len(case.units.name), "capacity_mw": float(case.units.p_max_mw.sum()), **peaks_mw}


def _power_system(case: Case) -> dict[str, Any]:
    first, grid = case.days[0], case.grid
    return {
        "grid": {**grid.counts(), "capacity_mw": float(grid.generators.p_max_mw.sum())},
        "wind": {
            "farms": len(case.wind_bus),
            "buses": [grid.buses[bus] for bus in case.wind_bus],
            "capacity_mw": float(case.wind_capacity_mw.sum()),
            "error_days": len(first.wind_errors_mw) if len(case.wind_bus) else 0,
            **_energy(case, case.wind_days),
        },
        **{
            kind: {"buses": [grid.buses[bus] for bus in plants.bus], "capacity_mw": float(plants.capacity_mw.sum())}
            | _energy(case, plants.days)
            for kind, plants in case.profiled.items()
        },
        "load": {
            "zones": case.load_shares.shape[1],
            "includes_fleets": case.load_includes_fleets,
            **_energy(case, case.load_days),
        },
        "operator": _operator(case),
    }


def _series_read(case: FleetCase, read: dict[str, dict[str, Any]], usd_per_mwh: Floats | None) -> dict[str, Any]:
    """How each section's file was read, with its first hours as the simulation has them."""
    first = case.days[0]
    day, hours = first.day, np.arange(FIRST_HOURS)

    def hourly(values: Floats) -> Floats:
        return np.asarray(np.repeat(values, day.step_minutes)[: 60 * FIRST_HOURS].reshape(-1, 60).mean(axis=1))

    shown = {} if usd_per_mwh is None else {"energy_prices": {"price_usd_per_mwh": hourly(usd_per_mwh)}}
    weathers = {"weather": DayWeather(first.outdoor_forecast_c, first.outdoor_actual_c, first.ghi_w_per_m2)}
    weathers |= {f"fleets.{name}.weather": own for name, own in first.fleet_weather.items()}
    for section, weather in weathers.items():
        temperatures = {"forecast_c": weather.outdoor_forecast_c, "actual_c": weather.outdoor_actual_c}
        shown[section] = {
            name: np.interp(hours, day.instants_h, values)
            for name, values in temperatures.items()
            if values is not None
        } | {"ghi_w_per_m2": hourly(weather.ghi_w_per_m2)}
    powers = {}
    if isinstance(case, Case):
        powers = {"wind": case.wind_days, "load": case.load_days} | {
            kind: one.days for kind, one in case.profiled.items()
        }
    for section, days in powers.items():
        forecast_mw, actual_mw = (
            hourly(mw.sum(axis=1)) for mw in (days[day.date].forecast_mw, days[day.date].actual_mw)
        )
        shown[section] = {"forecast_mw": forecast_mw, "actual_mw": actual_mw}
    return {
        section: how | {"first_hours": {name: values.tolist() for name, values in shown.get(section, {}).items()}}
        for section, how in read.items()
    }


def _operator(case: Case) -> dict[str, Any]:
    scenario, reserve = case.scenario, case.scenario.operating_reserve
    sources = ["earlier errors"] * reserve.from_errors + ["as given"] * reserve.is_given
    sources += ["regulation from earlier errors"] * (reserve.regulation_from_errors and not reserve.from_errors)
    keys = scenario.dispatch.model_dump(include={"costs", "errors", "metering", "initial_state", "recommit_minutes"})
    return keys | {"operating_reserve": " plus ".join(sources) or "none", **scenario.comparison.model_dump()}


def _fleet_totals(fleets: list[Fleet]) -> dict[str, float]:
    return {
        "rows": sum(map(len, fleets)),
        "buildings": float(sum(fleet.count.sum() for fleet in fleets)),
        "heating_rows": int(sum(fleet.heating.sum() for fleet in fleets)),
        "p_max_kw": float(sum(fleet.p_max_kw @ fleet.count for fleet in fleets)),
    }


def _own_weather(case: FleetCase, name: str) -> dict[str, float]:
    outdoor_c = [inputs.fleet_weather[name].outdoor_forecast_c for inputs in case.days if name in inputs.fleet_weather]
    return (
        {"min_c": float(min(map(np.min, outdoor_c))), "max_c": float(max(map(np.max, outdoor_c)))} if outdoor_c else {}
    )


def _equipment(fleet: Fleet, homes: Homes) -> dict[str, float]:
    """The number of buildings with each kind of equipment; empty for an ideal fleet."""
    if fleet.is_ideal:
        return {}
    kinds = {name: fleet.equipment == name for name in EQUIPMENT}
    kinds |= {"with_strip_heat": fleet.backup_heat_kw > 0, "with_schedule": fleet.schedule != ""}
    counts = {name.replace("-", "_"): float(fleet.count @ chosen) for name, chosen in kinds.items() if chosen.any()}
    return counts | {"simulated": len(homes.row)}


def _energy(case: Case, known: Mapping[date, PowerDay]) -> dict[str, float]:
    days = [known[inputs.day.date] for inputs in case.days]
    forecast_mw = np.concatenate([one.forecast_mw.sum(axis=1) for one in days])
    actual_mw = np.concatenate([one.actual_mw.sum(axis=1) for one in days])
    step_h = case.days[0].day.step_h
    return {
        "forecast_peak_mw": float(forecast_mw.max()),
        "forecast_mwh": float(forecast_mw.sum() * step_h),
        "actual_mwh": float(actual_mw.sum() * step_h),
    }
