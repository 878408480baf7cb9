"""The network, in the DC approximation, with its thermal units and storage. Buses are positions in ``Grid.buses``."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hvactwin.core.arrays import Bools, Floats, Ints

BASE_MVA = 100.0
# A flow this near to its limit counts as at the limit, which is all that a solver can promise.
FLOW_TOLERANCE_MW = 1e-5


@dataclass(frozen=True)
class Generators:
    """Thermal units.

    A running unit costs ``fixed + linear*P + quadratic*P**2`` an hour, unless ``cost_points`` gives it a
    convex curve: rows of (MW, USD/h). ``initial_on_h`` is negative for hours off. ``initial_p_mw`` is NaN
    where any first output will do. ``ramp_mw_per_h`` may be infinite.
    """

    name: tuple[str, ...]
    bus: Ints
    p_min_mw: Floats
    p_max_mw: Floats
    cost_fixed_usd_per_h: Floats
    cost_linear_usd_per_mwh: Floats
    cost_quadratic_usd_per_mw2h: Floats
    cost_points: tuple[Floats | None, ...]
    startup_cost_usd: Floats
    shutdown_cost_usd: Floats
    ramp_mw_per_h: Floats
    min_up_h: Floats
    min_down_h: Floats
    initial_on_h: Floats
    initial_p_mw: Floats
    startup_notice_h: Floats
    co2_t_per_mwh: Floats  # NaN where it is not known
    co2_fixed_t_per_h: Floats
    fuel: tuple[str, ...]  # empty where it is not known
    forced_outage_rate: Floats  # these two are NaN where they are not known
    mean_repair_h: Floats

    def __len__(self) -> int:
        return len(self.name)

    def fuel_lines(self, segments: int) -> tuple[Floats, Floats]:
        """Intercepts (USD/h) and slopes (USD/MWh), units by lines; the highest line is the fuel cost.

        A quadratic becomes ``segments`` equal chords between the least and the greatest output.
        """
        lines = []
        for unit, points in enumerate(self.cost_points):
            if points is None:
                ends = np.linspace(self.p_min_mw[unit], self.p_max_mw[unit], segments + 1)
                quadratic = self.cost_quadratic_usd_per_mw2h[unit]
                slope = self.cost_linear_usd_per_mwh[unit] + quadratic * (ends[:-1] + ends[1:])
                intercept = self.cost_fixed_usd_per_h[unit] - quadratic * ends[:-1] * ends[1:]
            else:
                slope = np.diff(points[:, 1]) / np.diff(points[:, 0])
                intercept = points[:-1, 1] - slope * points[:-1, 0]
            lines.append(np.array([intercept, slope]))
        most = max(line.shape[1] for line in lines)
        padded = np.array([np.pad(line, ((0, 0), (0, most - line.shape[1])), mode="edge") for line in lines])
        return padded[:, 0], padded[:, 1]

    def switching_mw(self, period_h: float) -> Floats:
        """The start-up and shut-down ramp limit: one period's ramp, kept within the unit's range of output."""
        return np.asarray(np.clip(self.ramp_mw_per_h * period_h, self.p_min_mw, self.p_max_mw))


@dataclass(frozen=True)
class Branches:
    """Lines and transformers. Reactance is per unit on 100 MVA; an unlimited branch has an infinite limit."""

    name: tuple[str, ...]
    from_bus: Ints
    to_bus: Ints
    x_pu: Floats
    tap_ratio: Floats
    shift_deg: Floats
    limit_mw: Floats

    def __len__(self) -> int:
        return len(self.name)


def _no_buses() -> Ints:
    return np.zeros(0, dtype=np.int64)


def _no_values() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True)
class Links:
    """DC links. The flow, from one bus to the other, lies between ``least_mw`` and ``limit_mw``."""

    name: tuple[str, ...] = ()
    from_bus: Ints = field(default_factory=_no_buses)
    to_bus: Ints = field(default_factory=_no_buses)
    least_mw: Floats = field(default_factory=_no_values)
    limit_mw: Floats = field(default_factory=_no_values)

    def __len__(self) -> int:
        return len(self.name)


@dataclass(frozen=True)
class StorageUnits:
    """Storage units. Energy is counted as what a unit can give back, so all its losses fall on charging."""

    name: tuple[str, ...] = ()
    bus: Ints = field(default_factory=_no_buses)
    discharge_mw: Floats = field(default_factory=_no_values)
    charge_mw: Floats = field(default_factory=_no_values)
    energy_mwh: Floats = field(default_factory=_no_values)
    round_trip_efficiency: Floats = field(default_factory=_no_values)
    initial_mwh: Floats = field(default_factory=_no_values)
    end_value_usd_per_mwh: Floats = field(default_factory=_no_values)

    def __len__(self) -> int:
        return len(self.name)

    def most_charge_mw(self, stored_mwh: Floats, step_h: float) -> Floats:
        return np.minimum(self.charge_mw, (self.energy_mwh - stored_mwh) / self.round_trip_efficiency / step_h)

    def carry_out(self, stored_mwh: Floats, settings_mw: Mapping[str, Floats], step_h: float) -> tuple[Floats, Floats]:
        """Follow a dispatch for a step. Returns the power, positive when discharging, and the MWh then stored.

        A unit does not charge and discharge at once, and stops when it is full or empty.
        """
        wanted_mw = settings_mw.get("discharge_mw", 0 * stored_mwh) - settings_mw.get("charge_mw", 0 * stored_mwh)
        most_discharge_mw = np.minimum(self.discharge_mw, stored_mwh / step_h)
        power_mw = np.clip(wanted_mw, -self.most_charge_mw(stored_mwh, step_h), most_discharge_mw)
        gained_mwh = -step_h * power_mw * np.where(power_mw < 0, self.round_trip_efficiency, 1)
        return power_mw, np.clip(stored_mwh + gained_mwh, 0, self.energy_mwh)


@dataclass(frozen=True)
class Grid:
    """One connected network. ``load_share`` spreads a system-wide load over the buses and sums to 1."""

    buses: tuple[int, ...]
    load_share: Floats
    branches: Branches
    generators: Generators
    storage: StorageUnits = field(default_factory=StorageUnits)
    links: Links = field(default_factory=Links)

    def counts(self) -> dict[str, int]:
        """The number of each kind of asset. Storage and links are left out where there are none."""
        always = {name: len(getattr(self, name)) for name in ("buses", "branches", "generators")}
        return always | {name: count for name in ("storage", "links") if (count := len(getattr(self, name)))}

    @cached_property
    def incidence(self) -> Floats:
        """Branches by buses: +1 at the from end, -1 at the to end."""
        return self.placement(self.branches.from_bus).T - self.placement(self.branches.to_bus).T

    @cached_property
    def susceptance_mw_per_rad(self) -> Floats:
        return BASE_MVA / (self.branches.x_pu * self.branches.tap_ratio)

    @cached_property
    def shift_factors(self) -> Floats:
        """The PTDF matrix: the flow on each branch for each MW put in at a bus and taken out at the first bus."""
        reduced = self.incidence[:, 1:]
        weighted = self.susceptance_mw_per_rad[:, None] * reduced
        factors = np.zeros_like(self.incidence)
        factors[:, 1:] = np.linalg.solve(reduced.T @ weighted, weighted.T).T
        factors[np.abs(factors) < 1e-11] = 0
        return factors

    @cached_property
    def loop_flow_mw(self) -> Floats:
        """The flows that phase shifters drive when nothing is injected."""
        driven_mw = -self.susceptance_mw_per_rad * np.radians(self.branches.shift_deg)
        return driven_mw - self.shift_factors @ (self.incidence.T @ driven_mw)

    def flows_mw(self, injection_mw: Floats) -> Floats:
        """Branch flows for injections along the last axis. The first bus takes up any imbalance."""
        return injection_mw @ self.shift_factors.T + self.loop_flow_mw

    def overloaded(self, flow_mw: Floats) -> Bools:
        return np.asarray(np.abs(flow_mw) > self.branches.limit_mw + FLOW_TOLERANCE_MW)

    @cached_property
    def bottlenecks(self) -> list[tuple[Floats, float]]:
        """The line limits that keep one unit's full output from the load, each as ``(weights, most_mw)``.

        The limit is ``weights @ injections <= most_mw``. The weights are PTDFs by bus, with the load as distributed
        slack, scaled to 1 at the unit's own bus.
        """
        units, flow_per_mw = self.generators, self.shift_factors - (self.shift_factors @ self.load_share)[:, None]
        carried_mw = self.branches.limit_mw[:, None] / np.maximum(np.abs(flow_per_mw[:, units.bus]), 1e-9)
        limited = np.flatnonzero((carried_mw < units.p_max_mw).any(axis=0))
        lines = {carried_mw[:, unit].argmin(): unit for unit in limited}
        return [
            (flow_per_mw[line] / flow_per_mw[line, units.bus[unit]], float(carried_mw[line, unit]))
            for line, unit in lines.items()
        ]

    def against_the_load(self, placement: Floats) -> Floats:
        """A ``placement`` in which each asset's injection is withdrawn again by the loads, as a distributed slack."""
        return placement - np.outer(self.load_share, placement.sum(axis=0))

    def placement(self, bus: Ints) -> Floats:
        """The incidence matrix of buses by assets: 1 at each asset's bus."""
        matrix = np.zeros((len(self.buses), len(bus)))
        matrix[bus, np.arange(len(bus))] = 1
        return matrix
