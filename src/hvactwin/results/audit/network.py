"""The audit's DC power flow. It solves for bus angles, to be independent of the models' PTDFs."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hvactwin.results.audit.breaches import TOLERANCE_MW, Array, Axes, Breaches
from hvactwin.results.audit.files import RunFiles, StepBlock, StepTable, read_csv, reading
from hvactwin.results.audit.rules import at_the_grid_mw, other_supply_mw

BASE_MVA = 100.0


class PowerFlow:
    def __init__(self, run: RunFiles) -> None:
        self.run = run
        self.overloaded_steps = 0
        branches = run.branches
        with reading("grid/branches.csv"):
            self.buses = sorted(
                {*map(int, branches["from_bus"]), *map(int, branches["to_bus"]), *map(int, run.units["bus"])}
            )
            self.ends = self.at_buses(branches["from_bus"]) - self.at_buses(branches["to_bus"])
            self.mw_per_rad = BASE_MVA / (branches["x_pu"] * branches["tap_ratio"]).to_numpy(float)
            self.shift_rad = np.deg2rad(branches["shift_deg"].to_numpy(float))
            self.limit_mw = branches["limit_mw"].astype(float).fillna(np.inf).to_numpy()
        if len(branches):
            admittance = self.ends.T @ sparse.diags_array(self.mw_per_rad) @ self.ends
            self.factors = splu(sparse.csc_array(admittance)[1:, 1:])

    @cached_property
    def load_share(self) -> Array:
        with reading("grid/loads.csv"):
            loads = read_csv(self.run.folder / "grid/loads.csv")
            return np.asarray(loads["share"].to_numpy(float) @ self.at_buses(loads["bus"]))

    def at_buses(self, numbers: Iterable[int | str]) -> sparse.csr_array:
        """The incidence matrix of items at these bus numbers: a row for each item, and a column for each bus."""
        columns = [self.buses.index(int(number)) for number in numbers]
        places = (range(len(columns)), columns)
        return sparse.csr_array((np.ones(len(columns)), places), shape=(len(columns), len(self.buses)))

    def flows_mw(self, injection_mw: Array, shift_rad: Array) -> Array:
        """The DC flow on each branch, for each row of bus injections. The first bus is the slack."""
        net_mw = injection_mw + self.ends.T @ (self.mw_per_rad * shift_rad)
        angle_rad = np.zeros(net_mw.shape)
        angle_rad[:, 1:] = self.factors.solve(net_mw[:, 1:].T).T
        return np.asarray(self.mw_per_rad * (angle_rad @ self.ends.T - shift_rad))

    def check(self, block: StepBlock, breaches: Breaches) -> None:
        buses, lines = block.buses, block.lines
        with reading("buses.csv"):
            listed = self.at_buses(buses.names)
        fleet_places = self.at_buses(self.run.scenario["fleets"][name]["bus"] for name in block.fleets.names)
        hvac_mw = at_the_grid_mw(block.fleets) @ fleet_places @ listed.T
        breaches.equal("totals", buses.axes, "hvac_mw", buses["hvac_mw"], "fleets.csv", hvac_mw)
        stored_mw = block.storage["power_mw"] @ self.at_buses(self.run.storage["bus"]) @ listed.T
        breaches.equal("totals", buses.axes, "storage_mw", buses.optional("storage_mw"), "storage.csv", stored_mw)
        if not lines.names:
            return
        links, link_mw = self.run.links, lines["flow_mw"][:, len(self.limit_mw) :]
        least_mw, most_mw = (links[column].to_numpy(float) for column in ("least_mw", "limit_mw"))
        link_axes = Axes(lines.axes.times, lines.axes.things[len(self.limit_mw) :])
        breaches.between("line limit", link_axes, "flow_mw", link_mw, least_mw, most_mw)
        net_mw = buses["wind_mw"] - buses["curtailed_mw"] + buses["shed_mw"] - buses["load_mw"] - buses["hvac_mw"]
        injection_mw = (net_mw + other_supply_mw(buses)) @ listed
        injection_mw += block.generators["power_mw"] @ self.at_buses(self.run.units["bus"])
        injection_mw += link_mw @ (self.at_buses(links["to_bus"]) - self.at_buses(links["from_bus"]))
        flow_mw = self.flows_mw(injection_mw, self.shift_rad)
        breaches.equal(
            "line flow", lines.axes, "flow_mw", lines["flow_mw"], "the DC power flow", np.c_[flow_mw, link_mw]
        )
        loading_pct = 100 * np.abs(lines["flow_mw"]) / np.r_[self.limit_mw, np.maximum(most_mw, -least_mw)]
        breaches.equal("line flow", lines.axes, "loading_pct", lines["loading_pct"], "flow and limit", loading_pct)
        meant_mw = self._meant_flows_mw(block.buses, listed)
        allowed_mw = self.limit_mw + self._unregulated_mw(block, fleet_places.toarray())
        flows = {name: (state_mw, self.limit_mw) for name, state_mw in meant_mw.items()}
        self._check_limits(block, {"the flow": (flow_mw, allowed_mw)} | flows, breaches)
        self._check_prices(block, list(meant_mw.values()), breaches)

    def _meant_flows_mw(self, buses: StepTable, listed: sparse.csr_array) -> dict[str, Array]:
        """Flows as dispatched, and with reserve deployed against a change of load. Zero if no dispatch is recorded."""
        injection_mw, is_stated = buses.optional("dispatched_mw") @ listed, _states_its_dispatch(buses)
        states_mw = {"the dispatched flow": injection_mw}
        for side, sign in (("up", 1), ("down", -1)):
            if (held_mw := buses.optional(f"reserve_{side}_mw") @ listed).any():
                deployed_mw = held_mw - np.outer(held_mw.sum(axis=1), self.load_share)
                states_mw[f"with the {side}ward reserve deployed, the flow"] = injection_mw + sign * deployed_mw
        return {name: self.flows_mw(state_mw, self.shift_rad) * is_stated for name, state_mw in states_mw.items()}

    def _unregulated_mw(self, block: StepBlock, fleet_places: Array) -> Array | float:
        """The overload of each line that the fleets' errors can explain. Zero if regulation corrects those errors."""
        if self.run.regulated:
            return 0.0
        fleets = block.fleets
        error_mw = np.abs(fleets["delivered_mw"] - fleets["called_mw"])
        if "reported_baseline_mw" in fleets.columns:
            # An aggregator without a meter misjudges its baseline too, and the operator dispatches on its word.
            meant_mw = fleets["reported_baseline_mw"] + fleets["called_mw"]
            error_mw = np.maximum(error_mw, np.abs(fleets["power_mw"] - meant_mw))
        # The noise that was taken off a sample's declared baseline is not recorded. It is like the two that are.
        noise_mw = np.abs(fleets.optional("sample_noise_mw")) + np.abs(fleets.optional("baseline_sample_noise_mw"))
        error_mw = error_mw + 2 * noise_mw.max(axis=0)
        return np.asarray(error_mw @ np.abs(self.flows_mw(fleet_places, 0 * self.shift_rad)))

    def _check_limits(self, block: StepBlock, flows: dict[str, tuple[Array, Array]], breaches: Breaches) -> None:
        """Flag overloads in more steps than the summary counts as relaxed. ``flows`` holds pairs of flow and limit."""
        overloaded = np.array([np.abs(flow_mw) > most_mw + TOLERANCE_MW for flow_mw, most_mw in flows.values()])
        counted = self.overloaded_steps + np.cumsum(overloaded.any(axis=(0, 2)))
        self.overloaded_steps = counted[-1]
        with reading("summary.json"):
            unexcused = overloaded & (counted > self.run.summary["dispatch"]["relaxed_steps"])[:, None]
        for (name, (flow_mw, _)), faulty in zip(flows.items(), unexcused, strict=True):
            message = name + " is {} MW; the limit is {} MW"
            breaches.flag("line limit", block.lines.axes, faulty, message, flow_mw, self.limit_mw)

    def _check_prices(self, block: StepBlock, meant_mw: list[Array], breaches: Breaches) -> None:
        """Check that LMPs differ only while a line is congested, as dispatched or with reserve deployed."""
        spread = np.nan_to_num(np.ptp(block.buses.optional("price_usd_per_mwh"), axis=1, keepdims=True))
        free = (np.abs(meant_mw).max(axis=0) < self.limit_mw - TOLERANCE_MW).all(axis=1, keepdims=True)
        faulty = free & (spread > 0.01) & _states_its_dispatch(block.buses)
        message = "prices differ by {} USD/MWh between buses, though no line is full"
        breaches.flag("price", block.system.axes, faulty, message, spread)


def _states_its_dispatch(buses: StepTable) -> Array:
    return np.asarray(buses.optional("dispatched_mw").any(axis=1, keepdims=True))
