"""The audit's own account of every cost and energy in the summary."""

from collections import defaultdict
from functools import reduce
from operator import getitem
from typing import Any

import numpy as np
import pandas as pd

from hvactwin.results.audit.breaches import Array, Breaches
from hvactwin.results.audit.files import RunFiles, StepBlock, StepTable, reading
from hvactwin.results.audit.rules import is_scored_as_market, planned_share
from hvactwin.results.audit.supply import gained_mw, utility_solar_mw

# What six decimals can move one table cell by, with a margin.
ROUNDING = 2e-6
# A smaller call or capacity is a solver's rounding.
LEAST_MW = 1e-4
PRODUCTION = {"fuel": "fuel_burnt_usd", "start_stop": "cost_usd.start_stop", "unserved": "cost_usd.shedding"}
PAY = ("cost_usd.reserve_capacity", "cost_usd.reserve_deployment")
STORED = "cost_usd.stored_energy"
DAILY = dict.fromkeys(PRODUCTION.values(), 0) | dict.fromkeys(PAY, 1) | {STORED: 2}


class CostCurve:
    """A unit's piecewise linear cost curve, in USD/h against MW."""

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
    """Recomputes the summary's figures from the tables, block after block, under the summary's dotted keys."""

    def __init__(self, run: RunFiles) -> None:
        self.run = run
        with reading("scenario.toml"):
            self.prices, segments = run.scenario["prices"], run.scenario["dispatch"]["fuel_segments"]
        with reading("grid/generators.csv"):
            self.curves = [CostCurve(unit, segments) for unit in run.units.to_dict("records")]
        steepest = np.array([max(curve.slopes.max(), 0) for curve in self.curves])
        self.regulation_usd_per_mwh = self.prices["regulation_factor"] * steepest
        self.pays_burnt_fuel = run.setting("dispatch", "costs", "paper") == "production"
        self.pays_for_delivery = run.setting("prices", "fleets_paid_for", "sold") == "delivered"
        self.errors = defaultdict[str, float](float)  # MWh, for the ratios that score the delivery
        # By date, and then by fleet: the MWh that are available, called, delivered, moved, overstated and the baseline.
        self.fleet_days: dict[str, Array] = {}
        self.peaks = {"peak_mw": -np.inf, "peak_loading_pct": 0.0}
        # By date: the production cost, the fleets' pay, and the worth of what left the storage.
        self.daily_usd: defaultdict[str, Array] = defaultdict(lambda: np.zeros(3))
        self.on = (run.unit("initial_on_h") > 0).astype(float)
        self.sums: defaultdict[str, float] = defaultdict(float)
        self.slack: defaultdict[str, float] = defaultdict(float)

    def enter(self, block: StepBlock) -> None:
        self._dates = np.array([time[:10] for time in block.system.axes.times])
        self._enter_units(block)
        self._enter_reserve(block)
        system = block.system
        for name in ("load", "hvac", "wind", "curtailed", "shed"):
            self._add(f"energy_mwh.{name}", system[f"{name}_mw"])
        self._add("energy_mwh.imbalance", np.abs(system["imbalance_mw"]))
        for part, column in (("curtailment", "curtailed_mw"), ("shedding", "shed_mw")):
            self._add(f"cost_usd.{part}", np.abs(system[column]), self.prices[f"{part}_usd_per_mwh"])
        self._enter_imbalance(system)
        if "solar_mw" in system.columns:
            self._enter_other_supply(block)
        slack_mw = block.plan["curtailed_mw"] + block.plan["shed_mw"] + block.plan.optional("solar_curtailed_mw")
        self._add("cost_usd.schedule_slack", slack_mw, self.regulation_usd_per_mwh.max() * (not self.pays_burnt_fuel))
        if self.run.has_production_costs:
            self._enter_indicators(block)

    def _enter_other_supply(self, block: StepBlock) -> None:
        system, units, power_mw = block.system, self.run.storage, block.storage["power_mw"]
        for name in ("solar", "hydro", "storage", "solar_curtailed", "rooftop"):
            self._add(f"energy_mwh.{name}", system[f"{name}_mw"])
        self._add("cost_usd.curtailment", system["solar_curtailed_mw"], self.prices["curtailment_usd_per_mwh"])
        if len(units):
            self._add(STORED, -gained_mw(units, power_mw), units["end_value_usd_per_mwh"].to_numpy(float))

    def _enter_indicators(self, block: StepBlock) -> None:
        system, rates = block.system, self.run.unit("co2_t_per_mwh")
        for name in (f"{kind}_{part}" for kind in ("up", "down", "regulation") for part in ("required", "short")):
            self._add(f"operating_reserve_mwh.{name}", system[f"reserve_{name}_mw"])
        if not np.isnan(rates).all():
            self._add("co2_t", block.generators["power_mw"], np.nan_to_num(rates))
            if "co2_fixed_t_per_h" in self.run.units:
                fixed_t_per_h = np.where(np.isnan(rates), 0, self.run.unit("co2_fixed_t_per_h"))
                self._add("co2_t", block.generators["online_share"] * fixed_t_per_h)
        self.peaks["peak_mw"] = max(self.peaks["peak_mw"], (system["load_mw"] + system["hvac_mw"]).max())
        self.peaks["peak_loading_pct"] = block.lines["loading_pct"].max(initial=self.peaks["peak_loading_pct"])

    def _add(self, key: str, rate: Array, price: Array | float = 1.0) -> None:
        """Integrate a rate over time, and keep count of what the tables' rounding may have moved."""
        self.sums[key] += float(np.sum(rate * price)) * self.run.step_h
        self.slack[key] += ROUNDING * rate.size * float(np.max(price)) * self.run.step_h
        if key in DAILY:
            by_step = (rate * price).reshape(len(self._dates), -1).sum(axis=1) * self.run.step_h
            for date in np.unique(self._dates):
                self.daily_usd[str(date)][DAILY[key]] += by_step[self._dates == date].sum()

    def _enter_imbalance(self, system: StepTable) -> None:
        imbalance, shedding, curtailment = (
            self.prices[f"{part}_usd_per_mwh"] for part in ("imbalance", "shedding", "curtailment")
        )
        with reading("summary.json"):
            if "deficit" not in self.run.summary["energy_mwh"]:  # format 1 has one price for both signs
                self._add("cost_usd.imbalance", np.abs(system["imbalance_mw"]), imbalance)
                return
        deficit_mw, surplus_mw = (-system["imbalance_mw"]).clip(0), system["imbalance_mw"].clip(0)
        uncut_mw = (
            system["wind_mw"]
            - system["curtailed_mw"]
            + utility_solar_mw(system)
            - system.optional("solar_curtailed_mw")
        )
        curtailable_mw = surplus_mw.clip(max=uncut_mw.clip(0))
        self._add("energy_mwh.deficit", deficit_mw)
        self._add("energy_mwh.shed", deficit_mw)
        self._add("cost_usd.shedding", deficit_mw, shedding)
        self._add("cost_usd.imbalance", deficit_mw, max(imbalance, shedding) - shedding)
        self._add("cost_usd.imbalance", curtailable_mw, max(imbalance, curtailment))
        self._add("cost_usd.imbalance", surplus_mw - curtailable_mw, imbalance)

    def _enter_units(self, block: StepBlock) -> None:
        units = block.generators
        burnt = units["power_mw"], units["online_share"]
        paid = burnt if self.pays_burnt_fuel else (units["scheduled_mw"], planned_share(units))
        for key, (power_mw, share) in (("cost_usd.fuel", paid), ("fuel_burnt_usd", burnt)):
            for index, curve in enumerate(self.curves):
                self._add(key, curve.cost_usd_per_h(power_mw[:, index], share[:, index]))
        distance_mw = np.abs(units["power_mw"] - units["scheduled_mw"])
        self._add("cost_usd.regulation", distance_mw, self.regulation_usd_per_mwh * (not self.pays_burnt_fuel))
        switches = np.diff(units["on"], axis=0, prepend=[self.on])
        self.on = units["on"][-1]
        usd = (switches > 0) @ self.run.unit("startup_cost_usd") + (switches < 0) @ self.run.unit("shutdown_cost_usd")
        self._add("cost_usd.start_stop", usd / self.run.step_h)

    def _enter_reserve(self, block: StepBlock) -> None:
        fleets = block.fleets
        sold_mw = fleets["raise_capacity_mw"] + fleets["lower_capacity_mw"]
        called_mw = fleets["called_mw"]
        delivered_mw = np.clip(np.sign(called_mw) * fleets["delivered_mw"], 0, np.abs(called_mw))
        paid_mw = sold_mw, np.abs(called_mw)
        if self.run.has_production_costs:
            available_mw = fleets["raise_available_mw"] + fleets["lower_available_mw"]
            self._add("reserve.available_mwh", available_mw)
            self._enter_errors(fleets, sold_mw, available_mw, delivered_mw)
            paid_mw = (available_mw, delivered_mw) if self.pays_for_delivery else paid_mw
        for part, rate_mw in zip(("reserve_capacity", "reserve_deployment"), paid_mw, strict=True):
            self._add(f"cost_usd.{part}", rate_mw, self.prices[f"{part}_usd_per_mwh"])
        self._add("reserve.sold_mwh", sold_mw)
        self._add("reserve.called_mwh", np.abs(called_mw))
        self._add("reserve.delivered_mwh", delivered_mw)
        if "homes" in self.run.summary:
            self._enter_homes(fleets)

    def _enter_errors(self, fleets: StepTable, sold_mw: Array, available_mw: Array, delivered_mw: Array) -> None:
        called_mw, step_h = fleets["called_mw"], self.run.step_h
        rates_mw = {"missed": np.abs(fleets["delivered_mw"] - called_mw), "committed": np.abs(called_mw)}
        if is_scored_as_market(fleets):
            committed_mw = np.maximum(sold_mw, np.abs(called_mw))
            is_scored, true_mw = committed_mw > LEAST_MW, fleets["baseline_mw"] + fleets["planned_rebound_mw"]
            overstated_mw, baseline_mw = (fleets["reported_baseline_mw"] - true_mw) * is_scored, true_mw * is_scored
            effect_mw = np.where(np.abs(called_mw) > LEAST_MW, np.sign(called_mw) * (fleets["power_mw"] - true_mw), 0)
            rates_mw = {"missed": rates_mw["missed"] * is_scored, "committed": committed_mw, "baseline": baseline_mw}
            rates_mw |= {"overstated": overstated_mw, "misstated": np.abs(overstated_mw)}
            self._add("reserve.effect_mwh", effect_mw)
            by_step = (
                np.array([available_mw, np.abs(called_mw), delivered_mw, effect_mw, overstated_mw, baseline_mw])
                * step_h
            )
            for date in np.unique(self._dates) if self.pays_for_delivery else ():
                self.fleet_days[date] = self.fleet_days.get(date, 0) + by_step[:, self._dates == date].sum(axis=1)
        for name, rate_mw in rates_mw.items():
            self.errors[name] += float(rate_mw.sum()) * step_h

    def _take_back_unearned_pay(self) -> None:
        """Deduct a day's pay for a false baseline or unanswered calls, and cap the calls' pay at their true effect."""
        for date, (available, called, delivered, effect, overstated, baseline) in self.fleet_days.items():
            fails = np.abs(overstated) > 0.05 * baseline
            fails |= (called > 0.002 * baseline + 1e-3) & (effect < 0.25 * called)
            unearned = available * fails, np.where(fails, delivered, delivered - effect.clip(0, delivered))
            for key, mwh in zip(PAY, unearned, strict=True):
                usd = float(mwh.sum()) * self.prices[f"{key.removeprefix('cost_usd.')}_usd_per_mwh"]
                self.sums[key] -= usd
                self.sums["reserve.forfeited_usd"] += usd
                self.daily_usd[date][DAILY[key]] -= usd

    def _enter_homes(self, fleets: StepTable) -> None:
        uncalled_mw = (fleets["power_mw"] - fleets["baseline_mw"] - fleets["called_mw"].clip(0)).clip(0)
        self._add("reserve.rebound_mwh", uncalled_mw)
        peak_mw = uncalled_mw.sum(axis=1).max()
        self.peaks["reserve.rebound_peak_mw"] = max(self.peaks.get("reserve.rebound_peak_mw", 0), peak_mw)
        for column in ("backup_mw", "baseline_backup_mw"):
            self._add(f"homes.{column}h", fleets[column])
        for column in ("starts", "baseline_starts", "overrides"):
            self._add(f"homes.{column}", fleets[column], 1 / self.run.step_h)

    @staticmethod
    def floor(key: str) -> float:
        return 1e-4 if key.endswith(("share", "error", "bias", "extra_starts")) else 0.01

    def _derive(self) -> None:
        """Add the totals, peaks and ratios that follow from the sums."""
        sums, slack = self.sums, self.slack
        for part, key in PRODUCTION.items():
            for target in (f"production_cost_usd.{part}", "production_cost_usd.total"):
                sums[target], slack[target] = sums[target] + sums[key], slack[target] + slack[key]
        sums |= self.peaks
        if sums.get("homes.baseline_starts"):
            sums["homes.extra_starts"] = sums["homes.starts"] / sums["homes.baseline_starts"] - 1
        for key, above, below in (
            ("reserve.available_share", sums["reserve.available_mwh"], sums["reserve.sold_mwh"]),
            ("reserve.tracking_error", self.errors["missed"], self.errors["committed"]),
            ("reserve.baseline_error", self.errors["misstated"], self.errors["baseline"]),
            ("reserve.baseline_bias", self.errors["overstated"], self.errors["baseline"]),
        ):
            if below > 0.01:
                sums[key], slack[key] = above / below, (2 + abs(above) / below) * slack["reserve.sold_mwh"] / below

    def check(self, breaches: Breaches) -> None:
        summary = self.run.summary
        self._take_back_unearned_pay()
        with reading("summary.json"):
            self.sums["cost_usd.borrowed_heat"] = max(summary["borrowed_mwh"], 0) * self.regulation_usd_per_mwh.max()
            parts = [key for key in self.sums if key.startswith("cost_usd.")]
            self.sums["cost_usd.total"] = sum(self.sums[key] for key in parts)
            self.slack["cost_usd.total"] = sum(self.slack[key] for key in parts)
            if self.run.has_production_costs:
                self._derive()
            for key, expected in self.sums.items():
                stated = reduce(getitem, key.split("."), summary)
                if not abs(stated - expected) <= self.floor(key) + 1e-7 * abs(expected) + self.slack[key]:  # type: ignore[operator]
                    span = f"from {summary['start']} to {summary['end']}"
                    rule = "cost" if "usd" in key else "energy"
                    breaches.add(rule, f"{key} {span} is {stated:.2f}, against {expected:.2f} from the tables")
