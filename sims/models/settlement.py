"""Settles what really happened in each step, by the same rules as the day-ahead plan."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hvactwin.core.accounts import Outcome, Settled
from hvactwin.core.arrays import Bools, Floats
from hvactwin.core.comfort import delivered_mw
from hvactwin.core.market import PLANNED_COSTS, Conditions, Plan, System, Tariff
from hvactwin.core.messages import Dispatch, Reading
from hvactwin.results.tables import COLUMNS

_BUS_COLUMNS = COLUMNS["buses"][2:]


class Ledger:
    """One day. ``totals`` holds its sums so far, under the dotted keys of ``summary.json``."""

    def __init__(self, system: System, plan: Plan, components: Sequence[Settled]) -> None:
        self._system, self._plan, self._components = system, plan, components
        self.totals = defaultdict(float, {f"cost_usd.{part}": 0.0 for part in PLANNED_COSTS})

    def settle(
        self, step: int, reading: Reading, dispatch: Dispatch, fleets: Mapping[str, Floats]
    ) -> dict[str, dict[str, Any]]:
        """Book a step, and return its columns of each table. ``fleets`` has what they drew and were called for."""
        system, plan, grid = self._system, self._plan, self._system.grid
        conditions = Conditions(reading.wind_mw, system.bus_load_mw(reading.load_mw), fleets["power_mw"])
        buses, injection_mw, listed = self._settle_components(
            Outcome(step, plan, conditions, dispatch, fleets["called_mw"])
        )
        whole = {column: float(values.sum()) for column, values in buses.items()} | {
            "thermal_mw": float(dispatch.power_mw.sum()),
            "imbalance_mw": float(injection_mw.sum()),
            "load_forecast_mw": float(system.load_forecast_mw[step].sum()),
            "wind_forecast_mw": float(system.wind_forecast_mw[step].sum()),
            "hvac_baseline_mw": float(fleets["baseline_mw"].sum()),
        }
        fleets = {
            **fleets,
            "delivered_mw": fleets["power_mw"] - fleets["baseline_mw"],
            "raise_capacity_mw": plan.raise_capacity_mw[step],
            "lower_capacity_mw": plan.lower_capacity_mw[step],
        }
        self._settle_system(step, dispatch, whole, fleets)
        units = {"on": plan.on, "online_share": plan.online_share, "scheduled_mw": plan.scheduled_mw}
        flow_mw = grid.flows_mw(injection_mw)
        return {
            "system": {column: [value] for column, value in whole.items()},
            "generators": {"generator": grid.generators.name, "power_mw": dispatch.power_mw}
            | {column: values[step] for column, values in units.items()},
            "buses": {"bus": np.array(grid.buses)[listed]} | {column: mw[listed] for column, mw in buses.items()},
            "lines": {
                "line": grid.branches.name,
                "flow_mw": flow_mw,
                "loading_pct": 100 * np.abs(flow_mw) / grid.branches.limit_mw,
            },
            "fleets": {"fleet": tuple(system.fleet_bus), **fleets},
        }

    def _settle_components(self, outcome: Outcome) -> tuple[dict[str, Floats], Floats, Bools]:
        """Book their costs. Returns, by bus, the table's columns, the injection, and whether it gets a row."""
        grid = self._system.grid
        buses: dict[str, Floats] = {column: np.zeros(len(grid.buses)) for column in _BUS_COLUMNS}
        injection_mw, listed = np.zeros(len(grid.buses)), np.zeros(len(grid.buses), dtype=bool)
        for component in self._components:
            account, placement = component.settle(outcome), grid.placement(component.bus)
            injection_mw += placement @ account.injection_mw
            for column, values_mw in account.bus_columns_mw.items():
                buses[column] += placement @ values_mw
                listed[component.bus] = True
            for part, usd in account.usd.items():
                self.totals[f"cost_usd.{part}"] += usd
        return buses, injection_mw, listed

    def _settle_system(
        self, step: int, dispatch: Dispatch, whole: Mapping[str, float], fleets: Mapping[str, Floats]
    ) -> None:
        """Book the imbalance, which is no one component's, and the indicators."""
        system, tariff = self._system, self._system.tariff
        deficit_mw, surplus_mw = max(-whole["imbalance_mw"], 0), max(whole["imbalance_mw"], 0)
        wind_used_mw = whole["wind_mw"] - whole["curtailed_mw"]
        per_hour = {
            "cost_usd.shedding": tariff.shedding_usd_per_mwh * deficit_mw,
            "cost_usd.imbalance": _imbalance_usd_per_h(tariff, deficit_mw, surplus_mw, wind_used_mw),
            "fuel_burnt_usd": system.fuel_usd_per_h(dispatch.power_mw, self._plan.online_share[step]).sum(),
            "reserve.sold_mwh": (fleets["raise_capacity_mw"] + fleets["lower_capacity_mw"]).sum(),
            "reserve.called_mwh": np.abs(fleets["called_mw"]).sum(),
            "reserve.delivered_mwh": delivered_mw(fleets["called_mw"], fleets["delivered_mw"]).sum(),
            "energy_mwh.imbalance": abs(whole["imbalance_mw"]),
            "energy_mwh.shed": whole["shed_mw"] + deficit_mw,
            "energy_mwh.deficit": deficit_mw,
        } | {f"energy_mwh.{name}": whole[f"{name}_mw"] for name in ("load", "hvac", "wind", "curtailed")}
        for key, value in per_hour.items():
            self.totals[key] += float(value) * system.basis.day.step_h
        self.totals["relaxed_steps"] += bool(dispatch.relaxed)
        self.totals["steps"] += 1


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
