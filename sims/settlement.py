"""The grid: settles what really happened in each step, by the same rule as the day-ahead plan."""

from collections import defaultdict
from typing import Any

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.comfort import delivered_mw
from hvactwin.core.market import Plan, System, Tariff
from hvactwin.core.messages import Dispatch, Reading
from hvactwin.results.tables import COLUMNS, rows
from hvactwin.stepping import APPLY, Inputs, Part, Simulator, by_sender, only


class Settlement(Part):
    """Each column of the system table is also an attribute, for other simulators to read."""

    attributes = (
        *("weather", "reading", "dispatch", "report", "draw", "records", "totals"),
        *COLUMNS["system"][1:],
    )
    phases = (APPLY,)

    def __init__(self, system: System, plan: Plan, opening_records: dict[str, Any]) -> None:
        self.day, self._system, self._plan, self._opening = system.basis.day, system, plan, opening_records
        self._switches = np.diff(plan.on, axis=0, prepend=(system.grid.generators.initial_on_h > 0)[None] * 1)
        self._totals: dict[str, float] = defaultdict(float)

    def step(self, step: int, phase: int, inputs: Inputs) -> dict[str, Any]:
        system, plan, grid, time = self._system, self._plan, self._system.grid, self.day.timestamp(step)
        reading, weather = Reading.decode(only(inputs, "reading")), only(inputs, "weather")
        dispatch = Dispatch.decode(only(inputs, "dispatch")["grid"])
        fleets = self._fleet_columns(step, inputs)
        placed = {
            "load_mw": (system.load_bus, system.bus_load_mw(reading.load_mw)),
            "shed_mw": (system.load_bus, dispatch.shed_mw),
            "wind_mw": (system.wind_bus, reading.wind_mw),
            "curtailed_mw": (system.wind_bus, dispatch.curtailed_mw),
            "hvac_mw": (system.fleet_buses, fleets["power_mw"]),
        }
        buses = {column: grid.placement(bus) @ values for column, (bus, values) in placed.items()}
        injection_mw = grid.placement(grid.generators.bus) @ dispatch.power_mw + buses["wind_mw"] + buses["shed_mw"]
        injection_mw -= buses["load_mw"] + buses["curtailed_mw"] + buses["hvac_mw"]
        flow_mw = grid.flows_mw(injection_mw)
        whole = {column: float(values.sum()) for column, values in buses.items()} | {
            "thermal_mw": float(dispatch.power_mw.sum()),
            "imbalance_mw": float(injection_mw.sum()),
            "load_forecast_mw": float(system.load_forecast_mw[step].sum()),
            "wind_forecast_mw": float(system.wind_forecast_mw[step].sum()),
            "hvac_baseline_mw": float(fleets["baseline_mw"].sum()),
            "outdoor_c": weather["outdoor_c"],
            "outdoor_forecast_c": weather["outdoor_forecast_c"],
        }
        self._settle(step, dispatch, whole, fleets)

        used = np.unique(np.concatenate([bus for bus, _ in placed.values()]))
        units = {"on": plan.on, "online_share": plan.online_share, "scheduled_mw": plan.scheduled_mw}
        tables: dict[str, dict[str, Any]] = {
            "system": {column: [value] for column, value in whole.items()},
            "generators": {"generator": grid.generators.name, "power_mw": dispatch.power_mw}
            | {column: values[step] for column, values in units.items()},
            "buses": {"bus": np.array(grid.buses)[used]} | {column: values[used] for column, values in buses.items()},
            "lines": {
                "line": grid.branches.name,
                "flow_mw": flow_mw,
                "loading_pct": 100 * np.abs(flow_mw) / grid.branches.limit_mw,
            },
            "fleets": {"fleet": tuple(system.fleet_bus)} | fleets,
        }
        records = {table: rows(table, time, columns) for table, columns in tables.items()}
        return whole | {
            "records": records | (self._opening if step == 0 else {}),
            "totals": dict(self._totals),
        }

    def _fleet_columns(self, step: int, inputs: Inputs) -> dict[str, Floats]:
        draws, reports = by_sender(inputs, "draw"), by_sender(inputs, "report")
        calls, found = only(inputs, "dispatch")["calls"], []
        for i, name in enumerate(self._system.fleet_bus):
            found.append(
                reports[name]
                | draws[name]
                | {
                    "called_mw": calls[name]["change_mw"],
                    "delivered_mw": draws[name]["power_mw"] - draws[name]["baseline_mw"],
                    "raise_capacity_mw": self._plan.raise_capacity_mw[step, i],
                    "lower_capacity_mw": self._plan.lower_capacity_mw[step, i],
                }
            )
        return {column: np.array([row[column] for row in found]) for column in COLUMNS["fleets"][2:]}

    def _settle(self, step: int, dispatch: Dispatch, whole: dict[str, float], fleets: dict[str, Floats]) -> None:
        system, plan, tariff, units = (
            self._system,
            self._plan,
            self._system.tariff,
            self._system.grid.generators,
        )
        sold_mw = (fleets["raise_capacity_mw"] + fleets["lower_capacity_mw"]).sum()
        called_mw, online = np.abs(fleets["called_mw"]).sum(), plan.online_share[step]
        deficit_mw, surplus_mw = max(-whole["imbalance_mw"], 0), max(whole["imbalance_mw"], 0)
        per_hour = {
            "cost_usd.fuel": system.fuel_usd_per_h(plan.scheduled_mw[step], online).sum(),
            "cost_usd.schedule_slack": system.dearest_usd_per_mwh * (plan.curtailed_mw[step] + plan.shed_mw[step]),
            "cost_usd.reserve_capacity": tariff.reserve_capacity_usd_per_mwh * sold_mw,
            "cost_usd.reserve_deployment": tariff.reserve_deployment_usd_per_mwh * called_mw,
            "cost_usd.regulation": system.regulation_usd_per_mwh @ np.abs(dispatch.power_mw - plan.scheduled_mw[step]),
            "cost_usd.curtailment": tariff.curtailment_usd_per_mwh * whole["curtailed_mw"],
            "cost_usd.shedding": tariff.shedding_usd_per_mwh * (whole["shed_mw"] + deficit_mw),
            "cost_usd.imbalance": _imbalance_usd_per_h(
                tariff, deficit_mw, surplus_mw, whole["wind_mw"] - whole["curtailed_mw"]
            ),
            "fuel_burnt_usd": system.fuel_usd_per_h(dispatch.power_mw, online).sum(),
            "reserve.sold_mwh": sold_mw,
            "reserve.called_mwh": called_mw,
            "reserve.delivered_mwh": delivered_mw(fleets["called_mw"], fleets["delivered_mw"]).sum(),
            "energy_mwh.imbalance": abs(whole["imbalance_mw"]),
            "energy_mwh.shed": whole["shed_mw"] + deficit_mw,
            "energy_mwh.deficit": deficit_mw,
        } | {f"energy_mwh.{name}": whole[f"{name}_mw"] for name in ("load", "hvac", "wind", "curtailed")}
        for key, value in per_hour.items():
            self._totals[key] += float(value) * self.day.step_h
        switches = self._switches[step]
        self._totals["cost_usd.start_stop"] += float(
            units.startup_cost_usd @ (switches > 0) + units.shutdown_cost_usd @ (switches < 0)
        )
        self._totals["relaxed_steps"] += bool(dispatch.relaxed)
        self._totals["steps"] += 1


def _imbalance_usd_per_h(tariff: Tariff, deficit_mw: float, surplus_mw: float, wind_used_mw: float) -> float:
    """Leaving the grid out of balance is never cheaper than the shedding or curtailment that would balance it.

    A deficit has already been charged as shedding, so only a higher price for imbalance adds to that.
    """
    usd_per_mwh = tariff.imbalance_usd_per_mwh
    return (
        max(usd_per_mwh - tariff.shedding_usd_per_mwh, 0) * deficit_mw
        + usd_per_mwh * surplus_mw
        + max(tariff.curtailment_usd_per_mwh - usd_per_mwh, 0) * min(surplus_mw, max(wind_used_mw, 0))
    )


class GridSimulator(Simulator):
    part = Settlement
