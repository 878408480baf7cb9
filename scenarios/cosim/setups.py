"""Gives each simulator what it may know. Only the simulated world gets the outcomes."""

from dataclasses import fields
from datetime import UTC, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from hvactwin.controllers.operator.components import components_of
from hvactwin.controllers.operator.real_time.dispatch import LookAheadOperator
from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.equipment import ThermostatSpec
from hvactwin.core.thermal import starting_from
from hvactwin.core.weather import between_hours
from hvactwin.results.tables import OTHER_SUPPLY, Columns, rows
from hvactwin.scenarios.cosim.midnight import Midnight, seed_for, true_fleet
from hvactwin.scenarios.cosim.planning import Planned
from hvactwin.scenarios.cosim.world import Setups, Stage, own_weather
from hvactwin.scenarios.inputs.background import midnight_reading
from hvactwin.scenarios.inputs.case import Case
from hvactwin.scenarios.inputs.plugins import load_plugin
from hvactwin.scenarios.inputs.solar_and_hydro import actual_sites_mw
from hvactwin.scenarios.schema import TwinKeys
from hvactwin.sims.models.disturbances import Disturbances, Outage
from hvactwin.sims.models.homes import FleetSetup


def actual_outdoor_c(case: Case, index: int, midnight: Midnight) -> Floats:
    inputs = case.days[index]
    if inputs.outdoor_actual_c is not None:
        return inputs.outdoor_actual_c
    random = np.random.default_rng(seed_for(case, "weather", inputs.day.date.toordinal()))
    error_k = case.weather_error.draw_k(random, midnight.weather_error_k)
    return inputs.outdoor_forecast_c + between_hours(inputs.day.instants_h) @ error_k


def weather_setups(case: Case, index: int, midnight: Midnight) -> dict[str, dict[str, Any]]:
    """A fleet's own weather has the scenario's error, unless its file has outcomes."""
    inputs, actual_c = case.days[index], actual_outdoor_c(case, index, midnight)
    weathers = {"main": (inputs.outdoor_forecast_c, actual_c, inputs.ghi_w_per_m2)}
    for name, (forecast_c, given_c, ghi_w_per_m2) in inputs.fleet_weather.items():
        own_c = forecast_c + actual_c - inputs.outdoor_forecast_c if given_c is None else given_c
        weathers[own_weather(name)] = forecast_c, own_c, ghi_w_per_m2
    keys = "forecast_c", "actual_c", "ghi_w_per_m2"
    return {name: {"day": inputs.day, **dict(zip(keys, series, strict=True))} for name, series in weathers.items()}


def disturbances_of(twin: TwinKeys, timezone: str) -> Disturbances:
    outages = []
    for outage in twin.outages:
        start = outage.start.replace(tzinfo=outage.start.tzinfo or ZoneInfo(timezone)).astimezone(UTC)
        outages.append(Outage(start, start + timedelta(hours=outage.hours), outage.share))
    keys = twin.model_dump(include={one.name for one in fields(Disturbances)} - {"outages"})
    return Disturbances(**keys, outages=tuple(outages))


def fleet_setup_for(case: Case, index: int, midnight: Midnight, name: str) -> FleetSetup:
    day, plugin, number = case.days[index].day, case.scenario.plugins.buildings, list(case.fleets).index(name)
    return FleetSetup(
        starting_from(true_fleet(case, name), midnight.truth[number]),
        seed_for(case, f"sensors of {name}", day.date.toordinal()),
        disturbances_of(case.scenario.twin, case.scenario.time.timezone),
        load_plugin("buildings", plugin, case.folder) if plugin else None,
        midnight.true_baseline[number] if midnight.true_baseline else None,
        ThermostatSpec(**case.scenario.thermostats.model_dump()),
        seed_for(case, f"traits of {name}"),
        midnight.in_homes[number],
    )


def recorded_rows(case: Case, name: str) -> Ints:
    """All of a fleet's simulated buildings, or its share of an even sample."""
    size = len(case.homes[name].row)
    share = min(case.scenario.record.buildings / sum(len(homes.row) for homes in case.homes.values()), 1)
    return np.linspace(0, size - 1, max(round(share * size), 1)).round().astype(int)


def stage_for(case: Case, index: int, midnight: Midnight, planned: Planned) -> Stage:
    inputs, plugin = case.days[index], case.scenario.plugins.operator
    day, system, plan = inputs.day, planned.system, planned.plan
    operator = load_plugin("operator", plugin, case.folder) if plugin else LookAheadOperator
    at_midnight = midnight_reading(case, index) if system.rules.meters_at_start else None
    setups: Setups = {
        "weather": weather_setups(case, index, midnight),
        "power": {
            "main": {
                "day": day,
                "wind_mw": inputs.wind_actual_mw,
                "load_mw": inputs.load_actual_mw,
                "at_midnight": at_midnight,
                "profile_mw": actual_sites_mw(case, day),
            }
        },
        "buildings": {
            name: {
                "day": day,
                "name": name,
                "plant": fleet_setup_for(case, index, midnight, name),
                "recorded": recorded_rows(case, name),
            }
            for name in case.fleets
        },
        "aggregator": {
            name: {"day": day, "name": name, "rows": len(case.homes[name].row), "aggregator": aggregator}
            for name, aggregator in planned.aggregators.items()
        },
        "operator": {
            "main": {
                "system": system,
                "offers": planned.offers,
                "plan": plan,
                "operator": operator,
                "carried": midnight.in_operator,
            }
        },
        "grid": {
            "main": {
                "system": system,
                "plan": plan,
                "opening_records": _opening_records(planned),
                "components_of": components_of,
            }
        },
    }
    return Stage(day, setups)


def _opening_records(planned: Planned) -> dict[str, Columns]:
    system, plan, offers = planned.system, planned.plan, planned.offers
    day, means = system.basis.day, system.basis.step_means
    times = [day.timestamp(step) for step in range(day.steps)]
    scenarios_mw = plan.wind_scenarios_mw.sum(axis=2)
    by_fleet = {
        "baseline_mw": np.array([offer.baseline_mw for offer in offers]).reshape(-1, day.steps),
        "least_mw": np.array([means @ offer.least_mw for offer in offers]),
        "most_mw": np.array([means @ offer.most_mw for offer in offers]),
    }
    whole = {
        "load_mw": plan.load_mw,
        "wind_mw": plan.wind_mw,
        "hvac_mw": plan.hvac_mw,
        "thermal_mw": plan.scheduled_mw.sum(axis=1),
        "curtailed_mw": plan.curtailed_mw,
        "shed_mw": plan.shed_mw,
        "raise_capacity_mw": plan.raise_capacity_mw.sum(axis=1),
        "lower_capacity_mw": plan.lower_capacity_mw.sum(axis=1),
        "wind_low_mw": scenarios_mw.min(axis=0),
        "wind_high_mw": scenarios_mw.max(axis=0),
    } | {column: plan.total_mw(column) for column in OTHER_SUPPLY}
    offered = {column: values.T.ravel() for column, values in by_fleet.items()}
    offered_times = [time for time in times for _ in offers]
    return {
        "plan": rows("plan", times, whole),
        "offers": rows("offers", offered_times, offered | {"fleet": list(system.fleet_bus) * day.steps}),
    }
