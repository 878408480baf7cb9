"""Settles what really happened in each step, by the same rules as the day-ahead plan."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hvactwin.core.accounts import Outcome, Settled
from hvactwin.core.arrays import Floats
from hvactwin.core.market import PLANNED_COSTS, Plan, System, Tariff
from hvactwin.core.messages import Dispatch, Reading
from hvactwin.core.rules import DIRECTIONS, RESERVE_KINDS
from hvactwin.core.sample_noise import NoiseFilter
from hvactwin.results.tables import OTHER_SUPPLY
from hvactwin.sims.models.regulation import regulated
from hvactwin.sims.models.scores import passes_audit, step_totals, with_delivery
from hvactwin.sims.models.units import RunningUnits

_BUS_COLUMNS = ("load_mw", "shed_mw", "wind_mw", "curtailed_mw", "hvac_mw", *OTHER_SUPPLY)
# A call this small cannot be told from none.
_METER_MW = 0.01


class Ledger:
    """The accounts of one day. ``totals`` holds its sums so far, under dotted keys, and ``peaks`` its maxima."""

    def __init__(self, system: System, plan: Plan, components: Sequence[Settled]) -> None:
        self._system, self._plan, self._components = system, plan, components
        self.units, self.stored_mwh = RunningUnits(system, plan), system.grid.storage.initial_mwh
        self._fuels, self._fuel_of = np.unique(
            [fuel or "thermal" for fuel in system.grid.generators.fuel], return_inverse=True
        )
        self.totals = defaultdict(float, {f"cost_usd.{part}": 0.0 for part in PLANNED_COSTS})
        self._noise_filters = [NoiseFilter(system.sample_noise, system.basis.day.step_h) for _ in range(2)]
        self._by_fleet = defaultdict[str, Floats](lambda: np.zeros(len(system.fleet_bus)))
        self.peaks = {"demand_mw": -np.inf, "loading_pct": 0.0, "rebound_mw": 0.0}

    def settle(
        self, step: int, reading: Reading, meters: Reading, dispatch: Dispatch, fleets: Mapping[str, Floats]
    ) -> dict[str, dict[str, Any]]:
        """Book a step, and return its columns of each table.

        ``reading`` is what happened, and ``meters`` what the operator knew. ``fleets`` has what the fleets reported,
        were called for and drew.
        """
        system, plan, grid, units = self._system, self._plan, self._system.grid, self.units
        fleets = _with_reserve_columns(fleets, plan, step, dispatch)
        fleets |= self._sample_noise(fleets)
        baseline_mw = fleets["baseline_mw"] - fleets["baseline_sample_noise_mw"]
        conditions = system.conditions(reading.wind_mw, reading.load_mw, baseline_mw, reading.sites_mw)
        conditions = conditions._replace(hvac_mw=fleets["power_mw"] - fleets["sample_noise_mw"])
        dispatch, storage = self._run_storage(dispatch)
        units.take_orders(step, dispatch, reading.forced_out)
        dispatch = replace(dispatch, power_mw=dispatch.power_mw * ~units.is_out)
        outcome = Outcome(step, plan, conditions, dispatch, units.online_share, units.switched, fleets)
        set_point_mw = dispatch.power_mw
        if system.rules.meters_at_start:
            room = units.room(step, set_point_mw)
            outcome, set_point_mw = regulated(system, self._components, outcome, meters, room), room.mw
        units.output_mw = outcome.dispatch.power_mw
        before_usd = self._so_far_usd()
        buses, injection_mw, link_flows_mw = self._settle_components(outcome)
        included_mw = baseline_mw.sum() * system.load_includes_fleets
        whole = {column: float(values.sum()) for column, values in buses.items()} | {
            "thermal_mw": float(units.output_mw.sum()),
            "forced_out_mw": float(grid.generators.p_max_mw @ units.is_out),
            "imbalance_mw": float(injection_mw.sum()),
            "load_forecast_mw": float(system.load_forecast_mw[step].sum() - included_mw),
            "wind_forecast_mw": float(system.wind_forecast_mw[step].sum()),
            "solar_forecast_mw": float(system.profile_forecast_mw[step] @ system.sites_of("solar", "rooftop")),
            "hvac_baseline_mw": float(baseline_mw.sum()),
        }
        whole |= _reserve_columns(dispatch)
        flow_mw = grid.flows_mw(injection_mw)
        self.totals["relaxed_steps"] += bool(
            dispatch.relaxed or (system.rules.meters_at_start and grid.overloaded(flow_mw).any())
        )
        flow_mw = np.r_[flow_mw, link_flows_mw]
        limit_mw = np.r_[grid.branches.limit_mw, np.maximum(grid.links.limit_mw, -grid.links.least_mw)]
        loading_pct = 100 * np.abs(flow_mw) / limit_mw
        self._score_fleets(fleets)
        self._settle_system(dispatch, whole, float(loading_pct.max(initial=0)))
        if step == system.basis.day.steps - 1 and system.rules.pays_for_delivery:
            self._take_back_unearned_pay()
        whole |= {column: usd - before_usd[column] for column, usd in self._so_far_usd().items()}
        return {
            "system": {column: [value] for column, value in whole.items()},
            "generators": self._unit_columns(step, dispatch) | {"set_point_mw": set_point_mw},
            "buses": {"bus": grid.buses} | _operators_columns(dispatch, len(grid.buses)) | buses,
            "lines": {"line": grid.branches.name + grid.links.name, "flow_mw": flow_mw, "loading_pct": loading_pct},
            "fleets": {"fleet": tuple(system.fleet_bus), **fleets},
            "fuels": {"fuel": self._fuels.tolist(), "power_mw": np.bincount(self._fuel_of, units.output_mw)},
            "storage": storage,
        }

    def _sample_noise(self, fleets: Mapping[str, Floats]) -> dict[str, Floats]:
        """The sampling noise in the fleets' power and baseline. Calls and planned snap-back do not count as noise."""
        of_power, of_baseline = self._noise_filters
        unmeant_mw = fleets["power_mw"] - fleets["called_mw"] - fleets["planned_rebound_mw"]
        return {
            "sample_noise_mw": np.minimum(of_power.surplus_mw(unmeant_mw), np.maximum(fleets["power_mw"], 0)),
            "baseline_sample_noise_mw": of_baseline.surplus_mw(fleets["baseline_mw"]),
        }

    def _take_back_unearned_pay(self) -> None:
        """At the day's end, pay nothing to fleets that fail the audit, and pay calls only up to their true effect."""
        day, tariff = self._by_fleet, self._system.tariff
        passes = passes_audit(day)
        earned_mwh = np.clip(day["reserve.effect_mwh"], 0, day["reserve.delivered_mwh"]) * passes
        for part, usd_per_mwh, mwh in (
            ("capacity", tariff.reserve_capacity_usd_per_mwh, day["reserve.available_mwh"] * passes),
            ("deployment", tariff.reserve_deployment_usd_per_mwh, earned_mwh),
        ):
            earned_usd = usd_per_mwh * float(mwh.sum())
            self.totals["reserve.forfeited_usd"] += max(self.totals[f"cost_usd.reserve_{part}"] - earned_usd, 0)
            self.totals[f"cost_usd.reserve_{part}"] = earned_usd
        self.totals["reserve.forfeited_days"] = float(np.sum(~passes))

    def _so_far_usd(self) -> dict[str, float]:
        parts = {
            "production_usd": ("fuel_burnt_usd", "cost_usd.start_stop", "cost_usd.shedding"),
            "payments_usd": ("cost_usd.reserve_capacity", "cost_usd.reserve_deployment"),
        }
        return {column: sum(self.totals.get(key, 0.0) for key in keys) for column, keys in parts.items()}

    def _run_storage(self, dispatch: Dispatch) -> tuple[Dispatch, dict[str, Any]]:
        """The dispatch as the storage carries it out, and the columns of its table."""
        units, before_mwh = self._system.grid.storage, self.stored_mwh
        power_mw, self.stored_mwh = units.carry_out(before_mwh, dispatch.other_mw, self._system.basis.day.step_h)
        done_mw = {"discharge_mw": np.maximum(power_mw, 0), "charge_mw": np.maximum(-power_mw, 0)}
        columns = {"unit": units.name, "power_mw": power_mw, "stored_mwh": before_mwh}
        return replace(dispatch, other_mw={**dispatch.other_mw, **done_mw}), columns

    def _unit_columns(self, step: int, dispatch: Dispatch) -> dict[str, Any]:
        units, none = self.units, np.zeros(len(self.units.on))
        return {
            "generator": self._system.grid.generators.name,
            "on": units.on,
            "online_share": units.online_share,
            "scheduled_mw": self._plan.scheduled_mw[step],
            "power_mw": units.output_mw,
            "planned_online_share": self._plan.online_share[step],
            "reserve_up_mw": dispatch.other_mw.get("units_up_mw", none),
            "reserve_down_mw": dispatch.other_mw.get("units_down_mw", none),
            "forced_out": units.is_out * 1,
            "next_start_h": units.orders.next_start_h(step),
        }

    def _settle_components(self, outcome: Outcome) -> tuple[dict[str, Floats], Floats, Floats]:
        """Book each component's costs. Returns the columns of ``buses.csv``, the injections, and DC links' flows."""
        grid = self._system.grid
        buses: dict[str, Floats] = {column: np.zeros(len(grid.buses)) for column in _BUS_COLUMNS}
        injection_mw = np.zeros(len(grid.buses))
        link_flows_mw: Floats = np.zeros(0)
        for component in self._components:
            account, placement = component.settle(outcome), component.placement
            injection_mw += placement @ account.injection_mw
            link_flows_mw = link_flows_mw if account.link_flows_mw is None else account.link_flows_mw
            for column, values_mw in account.bus_columns_mw.items():
                buses[column] += placement @ values_mw
            for part, usd in account.usd.items():
                self.totals[f"cost_usd.{part}"] += usd
        return buses, injection_mw, link_flows_mw

    def _score_fleets(self, fleets: Mapping[str, Floats]) -> None:
        step_h, sold_mw = self._system.basis.day.step_h, fleets["raise_capacity_mw"] + fleets["lower_capacity_mw"]
        available_mw = fleets["raise_available_mw"] + fleets["lower_available_mw"]
        capacity = {"reserve.sold_mwh": sold_mw * step_h, "reserve.available_mwh": available_mw * step_h}
        for key, by_fleet in (step_totals(fleets, step_h, sold_mw) | capacity).items():
            self._by_fleet[key] += by_fleet
            self.totals[key] += float(by_fleet.sum())
        self.peaks["rebound_mw"] = max(self.peaks["rebound_mw"], float(fleets["rebound_mw"].sum()))

    def _settle_system(self, dispatch: Dispatch, whole: Mapping[str, float], loading_pct: float) -> None:
        """Book the imbalance, which is no one component's, and the indicators."""
        system, tariff, units = self._system, self._system.tariff, self.units
        deficit_mw, surplus_mw = max(-whole["imbalance_mw"], 0), max(whole["imbalance_mw"], 0)
        curtailable_mw = whole["wind_mw"] - whole["curtailed_mw"] + whole["solar_mw"] - whole["rooftop_mw"]
        per_hour = {
            "cost_usd.shedding": tariff.shedding_usd_per_mwh * deficit_mw,
            "cost_usd.imbalance": _imbalance_usd_per_h(tariff, deficit_mw, surplus_mw, curtailable_mw),
            "fuel_burnt_usd": system.fuel_usd_per_h(units.output_mw, units.online_share).sum(),
            "energy_mwh.imbalance": abs(whole["imbalance_mw"]),
            "energy_mwh.shed": whole["shed_mw"] + deficit_mw,
            "energy_mwh.deficit": deficit_mw,
        }
        for column in ("load_mw", "hvac_mw", "wind_mw", "curtailed_mw", "forced_out_mw", *OTHER_SUPPLY):
            per_hour[f"energy_mwh.{column.removesuffix('_mw')}"] = whole[column]
        for name in (f"{kind}_{figure}" for kind in RESERVE_KINDS for figure in ("required", "short")):
            per_hour[f"operating_reserve_mwh.{name}"] = whole[f"reserve_{name}_mw"]
        if not np.isnan(rates := system.grid.generators.co2_t_per_mwh).all():
            fixed_t_per_h = system.grid.generators.co2_fixed_t_per_h * units.online_share
            per_hour["co2_t"] = np.nansum(rates * units.output_mw + fixed_t_per_h)
        for key, value in per_hour.items():
            self.totals[key] += float(value) * system.basis.day.step_h
        self.totals["recommitments"] += dispatch.orders is not None
        self.totals["steps"] += 1
        self.peaks["demand_mw"] = max(self.peaks["demand_mw"], whole["load_mw"] + whole["hvac_mw"])
        self.peaks["loading_pct"] = max(self.peaks["loading_pct"], loading_pct)


def _reserve_columns(dispatch: Dispatch) -> dict[str, float]:
    """The reserve columns of ``system.csv``. What the operator does not state is zero."""
    prices = np.zeros(2) if dispatch.reserve_price_usd_per_mwh is None else dispatch.reserve_price_usd_per_mwh
    columns = {f"reserve_{way}_price_usd_per_mwh": float(price) for way, price in zip(DIRECTIONS, prices, strict=True)}
    for figure in ("required", "short"):
        by_kind_mw = dispatch.other_mw.get(f"reserve_{figure}_mw", np.zeros(len(RESERVE_KINDS)))
        columns |= {
            f"reserve_{kind}_{figure}_mw": float(mw) for kind, mw in zip(RESERVE_KINDS, by_kind_mw, strict=True)
        }
    return columns


def _operators_columns(dispatch: Dispatch, buses: int) -> dict[str, Floats]:
    """The columns of ``buses.csv`` that come from the operator: its dispatch, its reserve and the LMP."""
    prices = np.full(buses, np.nan) if dispatch.price_usd_per_mwh is None else dispatch.price_usd_per_mwh
    keys = {"dispatched_mw": "dispatched_mw"} | {f"reserve_{way}_mw": f"buses_{way}_mw" for way in DIRECTIONS}
    columns = {column: dispatch.other_mw.get(key, np.zeros(buses)) for column, key in keys.items()}
    return columns | {"price_usd_per_mwh": prices}


def _with_reserve_columns(fleets: Mapping[str, Floats], plan: Plan, step: int, dispatch: Dispatch) -> dict[str, Floats]:
    """Add the fleets' delivery and reserve. Capacity is available as far as reported and, if called, as delivered."""
    columns = with_delivery(fleets)
    for name, sign, sold_mw, reported_mw in (
        ("raise", 1, plan.raise_capacity_mw[step], fleets["most_mw"]),
        ("lower", -1, plan.lower_capacity_mw[step], -fleets["least_mw"]),
    ):
        called_mw, moved_mw = np.maximum(sign * fleets["called_mw"], 0), np.maximum(sign * columns["delivered_mw"], 0)
        # The reported capacity counts in proportion to the share of the call that was delivered.
        met = np.minimum((moved_mw + _METER_MW) / (called_mw + _METER_MW), 1)
        columns[f"{name}_capacity_mw"] = sold_mw
        columns[f"{name}_available_mw"] = met * np.clip(reported_mw, 0, sold_mw)
    for direction in DIRECTIONS:
        columns[f"reserve_{direction}_mw"] = dispatch.other_mw.get(f"fleets_{direction}_mw", np.zeros(len(sold_mw)))
    return columns


def _imbalance_usd_per_h(tariff: Tariff, deficit_mw: float, surplus_mw: float, curtailable_mw: float) -> float:
    """The cost of an imbalance, which is never below that of the shedding or curtailment that would remove it.

    A deficit has already been charged as shedding, so only a higher price for imbalance adds to that.
    """
    usd_per_mwh = tariff.imbalance_usd_per_mwh
    return (
        max(usd_per_mwh - tariff.shedding_usd_per_mwh, 0) * deficit_mw
        + usd_per_mwh * surplus_mw
        + max(tariff.curtailment_usd_per_mwh - usd_per_mwh, 0) * min(surplus_mw, max(curtailable_mw, 0))
    )
