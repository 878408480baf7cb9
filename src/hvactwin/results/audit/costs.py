"""The audit's own account of every cost and energy in the summary."""

from collections import defaultdict
from functools import reduce
from operator import getitem
from typing import Any

import numpy as np
import pandas as pd

from hvactwin.results.audit.breaches import Array, Breaches
from hvactwin.results.audit.files import RunFiles, StepBlock, StepTable, reading

# What six decimals can move one table cell by, with a margin.
ROUNDING = 2e-6


class CostCurve:
    """A unit's hourly cost as corner points joined by straight lines."""

    def __init__(self, unit: Any, segments: int) -> None:
        if pd.notna(unit.get("cost_points")):
            points = [pair.split(":") for pair in unit["cost_points"].split()]
            self.mw, self.usd_per_h = np.array(points, float).T
            self.slopes = np.diff(self.usd_per_h) / np.diff(self.mw)
            return
        fixed, linear, quadratic = (
            unit[f"cost_{part}"] for part in ("fixed_usd_per_h", "linear_usd_per_mwh", "quadratic_usd_per_mw2h")
        )
        self.mw = np.linspace(unit["p_min_mw"], unit["p_max_mw"], segments + 1)
        self.usd_per_h = fixed + linear * self.mw + quadratic * self.mw**2
        # A chord's slope is the tangent's at its middle, which also holds for a unit of one fixed output.
        self.slopes = linear + 2 * quadratic * (self.mw[:-1] + self.mw[1:]) / 2

    def cost_usd_per_h(self, power_mw: Array, share: Array) -> Array:
        """``share`` times the curve at ``power_mw / share``. A convex curve is its highest segment."""
        segments = zip(self.mw, self.usd_per_h, self.slopes, strict=False)
        costs = [share * usd_per_h + slope * (power_mw - share * mw) for mw, usd_per_h, slope in segments]
        return np.asarray(np.max(costs, axis=0))


class Recount:
    """Sums the tables block after block, under the summary's dotted keys."""

    def __init__(self, run: RunFiles) -> None:
        self.run = run
        with reading("scenario.toml"):
            self.prices, segments = run.scenario["prices"], run.scenario["dispatch"]["fuel_segments"]
        with reading("grid/generators.csv"):
            self.curves = [CostCurve(unit, segments) for unit in run.units.to_dict("records")]
        steepest = np.array([max(curve.slopes.max(), 0) for curve in self.curves])
        self.regulation_usd_per_mwh = self.prices["regulation_factor"] * steepest
        self.on = (run.unit("initial_on_h") > 0).astype(float)
        self.sums: defaultdict[str, float] = defaultdict(float)
        self.slack: defaultdict[str, float] = defaultdict(float)

    def enter(self, block: StepBlock) -> None:
        self._enter_units(block)
        self._enter_reserve(block)
        system = block.system
        for name in ("load", "hvac", "wind", "curtailed", "shed"):
            self._add(f"energy_mwh.{name}", system[f"{name}_mw"])
        self._add("energy_mwh.imbalance", np.abs(system["imbalance_mw"]))
        for part, column in (("curtailment", "curtailed_mw"), ("shedding", "shed_mw")):
            self._add(f"cost_usd.{part}", np.abs(system[column]), self.prices[f"{part}_usd_per_mwh"])
        self._enter_imbalance(system)
        slack_mw = block.plan["curtailed_mw"] + block.plan["shed_mw"]
        self._add("cost_usd.schedule_slack", slack_mw, self.regulation_usd_per_mwh.max())

    def _add(self, key: str, rate: Array, price: Array | float = 1.0) -> None:
        """Integrate a rate over time, and keep count of what the tables' rounding may have moved."""
        self.sums[key] += float(np.sum(rate * price)) * self.run.step_h
        self.slack[key] += ROUNDING * rate.size * float(np.max(price)) * self.run.step_h

    def _enter_imbalance(self, system: StepTable) -> None:
        imbalance, shedding, curtailment = (
            self.prices[f"{part}_usd_per_mwh"] for part in ("imbalance", "shedding", "curtailment")
        )
        with reading("summary.json"):
            if "deficit" not in self.run.summary["energy_mwh"]:  # as version 0.1.0 settled
                self._add("cost_usd.imbalance", np.abs(system["imbalance_mw"]), imbalance)
                return
        deficit_mw, surplus_mw = (-system["imbalance_mw"]).clip(0), system["imbalance_mw"].clip(0)
        curtailable_mw = surplus_mw.clip(max=(system["wind_mw"] - system["curtailed_mw"]).clip(0))
        self._add("energy_mwh.deficit", deficit_mw)
        self._add("energy_mwh.shed", deficit_mw)
        self._add("cost_usd.shedding", deficit_mw, shedding)
        self._add("cost_usd.imbalance", deficit_mw, max(imbalance, shedding) - shedding)
        self._add("cost_usd.imbalance", curtailable_mw, max(imbalance, curtailment))
        self._add("cost_usd.imbalance", surplus_mw - curtailable_mw, imbalance)

    def _enter_units(self, block: StepBlock) -> None:
        units = block.generators
        for key, column in (("cost_usd.fuel", "scheduled_mw"), ("fuel_burnt_usd", "power_mw")):
            for index, curve in enumerate(self.curves):
                self._add(key, curve.cost_usd_per_h(units[column][:, index], units["online_share"][:, index]))
        distance_mw = np.abs(units["power_mw"] - units["scheduled_mw"])
        self._add("cost_usd.regulation", distance_mw, self.regulation_usd_per_mwh)
        switches = np.diff(units["on"], axis=0, prepend=[self.on])
        self.on = units["on"][-1]
        self.sums["cost_usd.start_stop"] += (switches > 0).sum(axis=0) @ self.run.unit("startup_cost_usd")
        self.sums["cost_usd.start_stop"] += (switches < 0).sum(axis=0) @ self.run.unit("shutdown_cost_usd")

    def _enter_reserve(self, block: StepBlock) -> None:
        fleets = block.fleets
        sold_mw = fleets["raise_capacity_mw"] + fleets["lower_capacity_mw"]
        called_mw = fleets["called_mw"]
        self._add("cost_usd.reserve_capacity", sold_mw, self.prices["reserve_capacity_usd_per_mwh"])
        self._add("cost_usd.reserve_deployment", np.abs(called_mw), self.prices["reserve_deployment_usd_per_mwh"])
        self._add("reserve.sold_mwh", sold_mw)
        self._add("reserve.called_mwh", np.abs(called_mw))
        self._add(
            "reserve.delivered_mwh",
            np.clip(np.sign(called_mw) * fleets["delivered_mw"], 0, np.abs(called_mw)),
        )

    def check(self, breaches: Breaches) -> None:
        summary = self.run.summary
        with reading("summary.json"):
            self.sums["cost_usd.borrowed_heat"] = max(summary["borrowed_mwh"], 0) * self.regulation_usd_per_mwh.max()
            parts = [key for key in self.sums if key.startswith("cost_usd.")]
            self.sums["cost_usd.total"] = sum(self.sums[key] for key in parts)
            self.slack["cost_usd.total"] = sum(self.slack[key] for key in parts)
            for key, expected in self.sums.items():
                stated = reduce(getitem, key.split("."), summary)
                if not abs(stated - expected) <= 0.01 + 1e-7 * abs(expected) + self.slack[key]:  # type: ignore[operator]
                    span = f"from {summary['start']} to {summary['end']}"
                    rule = "cost" if "usd" in key else "energy"
                    breaches.add(rule, f"{key} {span} is {stated:.2f}, against {expected:.2f} from the tables")
