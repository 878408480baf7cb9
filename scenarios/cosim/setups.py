"""Gives each simulator what it may know. Only the simulated world gets the outcomes."""

from dataclasses import replace
from typing import Any

import numpy as np

from hvactwin.controllers.operator.components import components_of
from hvactwin.controllers.operator.real_time.dispatch import LookAheadOperator
from hvactwin.results.tables import OTHER_SUPPLY, Columns, rows
from hvactwin.scenarios.cosim.midnight import Midnight
from hvactwin.scenarios.cosim.planning import Planned
from hvactwin.scenarios.cosim.world import Setups, Stage, own_weather
from hvactwin.scenarios.fleet_day.chance import actual_outdoor_c
from hvactwin.scenarios.fleet_day.day import recorded_rows
from hvactwin.scenarios.inputs.background import midnight_reading
from hvactwin.scenarios.inputs.case import Case, FleetCase
from hvactwin.scenarios.inputs.outages import forced_out
from hvactwin.scenarios.inputs.plugins import load_plugin
from hvactwin.scenarios.inputs.solar_and_hydro import actual_sites_mw


def weather_setups(case: FleetCase, index: int) -> dict[str, dict[str, Any]]:
    inputs = case.days[index]
    return {
        own_weather(name) if name else "main": {
            "day": inputs.day,
            "forecast_c": inputs.at_fleet(name).outdoor_forecast_c,
            "actual_c": actual_outdoor_c(case, index, name),
            "ghi_w_per_m2": inputs.at_fleet(name).ghi_w_per_m2,
        }
        for name in (None, *inputs.fleet_weather)
    }


def stage_for(case: Case, index: int, midnight: Midnight, planned: Planned) -> Stage:
    inputs, plugin = case.days[index], case.scenario.plugins.operator
    day, system, plan = inputs.day, planned.system, planned.plan
    operator = load_plugin("operator", plugin, case.folder) if plugin else LookAheadOperator
    at_midnight, out = midnight_reading(case, index), None
    if case.scenario.grid and case.scenario.grid.has_outages:
        out = forced_out(case, index) * 1.0
        at_midnight, out = replace(at_midnight, forced_out=out[0]), out[1:]
    setups: Setups = {
        "weather": weather_setups(case, index),
        "power": {
            "main": {
                "day": day,
                "wind_mw": inputs.wind_actual_mw,
                "load_mw": inputs.load_actual_mw,
                "at_midnight": at_midnight if system.rules.meters_at_start else None,
                "forced_out": out,
                "profile_mw": actual_sites_mw(case, day),
            }
        },
        "buildings": {
            name: {"day": day, "name": name, "plant": fleet.setup(), "recorded": recorded_rows(case, name)}
            for name, fleet in planned.fleet_days.items()
        },
        "aggregator": {
            name: {
                "day": day,
                "name": name,
                "rows": len(fleet.known_homes),
                "aggregator": fleet.aggregator(planned.aggregations[name]),
                "is_followed": not case.scenario.comparison.withhold_reserve,
            }
            for name, fleet in planned.fleet_days.items()
        },
        "operator": {
            "main": {
                "system": system,
                "offers": planned.offers,
                "plan": plan,
                "operator": operator,
                "carried": midnight.in_operator,
                "reference_orders": planned.reference.orders_at,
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
