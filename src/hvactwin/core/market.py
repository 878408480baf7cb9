"""The power system as its operator knows it, its prices, and the day-ahead plan."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hvactwin.core.arrays import Bools, Floats, Ints
from hvactwin.core.basis import Basis
from hvactwin.core.grid import Grid
from hvactwin.core.messages import Reading
from hvactwin.core.orders import Orders
from hvactwin.core.profiles import ProfileKind, Profiles
from hvactwin.core.rules import Need, Rules
from hvactwin.core.sample_noise import SampleNoise

# The parts of the cost, in the order in which results give them. The plan expects no imbalance.
PLANNED_COSTS = (
    *("fuel", "start_stop", "schedule_slack", "reserve_capacity", "reserve_deployment", "regulation"),
    *("curtailment", "shedding", "borrowed_heat"),
)


class Conditions(NamedTuple):
    """The supply and load that no operator decides. The last axis is the asset, after any steps or coefficients."""

    wind_mw: Floats  # by farm, before curtailment
    load_mw: Floats  # by ``System.load_bus``, before shedding
    hvac_mw: Floats  # by fleet, before any call
    profile_mw: Floats  # by site of ``System.profiles``, before curtailment


@dataclass(frozen=True)
class Tariff:
    """The ``prices`` of a scenario."""

    reserve_capacity_usd_per_mwh: float
    reserve_deployment_usd_per_mwh: float
    curtailment_usd_per_mwh: float
    shedding_usd_per_mwh: float
    imbalance_usd_per_mwh: float
    regulation_factor: float
    reserve_shortfall_usd_per_mwh: float = 0.0


@dataclass(frozen=True)
class Background:
    """What the operator knows beyond today's forecasts. Earlier days are those of ``System.wind_errors_mw``."""

    earlier_wind_forecast_mw: Floats  # earlier days by steps by farms
    earlier_load_forecast_mw: Floats  # earlier days by steps by zones
    load_errors_mw: Floats
    outdoor_errors_k: Floats  # earlier days by steps; drawn from the error model
    wind_tomorrow_mw: Floats  # the forecast: steps by farms
    load_tomorrow_mw: Floats
    at_midnight: Reading


@dataclass(frozen=True)
class System:
    """One day's grid, forecasts and prices, as the operator knows them. It holds none of the day's outcomes."""

    basis: Basis
    grid: Grid
    tariff: Tariff
    fuel_segments: int
    wind_bus: Ints
    wind_capacity_mw: Floats
    wind_forecast_mw: Floats  # steps by farms
    wind_errors_mw: Floats  # earlier days by steps by farms
    load_shares: Floats  # buses by zones
    load_forecast_mw: Floats  # steps by zones
    fleet_bus: dict[str, int]
    initial_online_share: Floats | None = None  # in the last step of the day before
    rules: Rules = field(default_factory=Rules)
    background: Background | None = None  # None under the paper's rules
    initial_orders: Floats | None = None  # ``Orders.run`` as the day before left it
    profiles: Profiles | None = None  # solar and hydro
    load_includes_fleets: bool = False  # the zones' load holds the fleets' baseline already
    wanted_tomorrow: Floats | None = None  # by unit: 1 if tomorrow needs it on, so ending off costs a start
    sample_noise: SampleNoise | None = None  # of the fleets that are simulated as a sample
    out_at_midnight: Bools | bool = False  # by unit: forced out, and so left out of the day's plan

    @property
    def share_at_midnight(self) -> Floats:
        given = (self.grid.generators.initial_on_h > 0) * 1.0
        return given if self.initial_online_share is None else self.initial_online_share

    @property
    def output_at_midnight_mw(self) -> Floats:
        """Each unit's output as the day begins, or NaN where it is not known and no ramp limit applies."""
        return np.where(self.share_at_midnight > 0, self.grid.generators.initial_p_mw, 0)

    @property
    def continues(self) -> bool:
        return self.initial_online_share is not None

    @cached_property
    def reserve_needs(self) -> list[Need]:
        return self.rules.reserve_needs(self.basis.day.step_h)

    @cached_property
    def fuel_lines(self) -> tuple[Floats, Floats]:
        return self.grid.generators.fuel_lines(self.fuel_segments)

    def fuel_usd_per_h(self, power_mw: Floats, online_share: Floats) -> Floats:
        intercept, slope = self.fuel_lines
        return np.asarray((intercept * online_share[..., None] + slope * power_mw[..., None]).max(axis=-1))

    @cached_property
    def fuel_segments_mw(self) -> Floats:
        """The MW of each segment of the fuel curves above the minimum output: units by ``fuel_lines``."""
        units, (intercept, slope) = self.grid.generators, self.fuel_lines
        steeper = np.diff(slope) > 1e-12
        corners_mw = np.where(steeper, -np.diff(intercept) / np.where(steeper, np.diff(slope), 1), np.inf)
        corners_mw = np.minimum.accumulate(np.c_[corners_mw, units.p_max_mw][:, ::-1], axis=1)[:, ::-1]
        return np.diff(np.maximum(corners_mw, units.p_min_mw[:, None]), prepend=units.p_min_mw[:, None])

    @cached_property
    def regulation_usd_per_mwh(self) -> Floats:
        """Each unit's price for leaving its schedule, up or down."""
        return np.asarray(self.tariff.regulation_factor * np.maximum(self.fuel_lines[1].max(axis=1), 0))

    @cached_property
    def dearest_usd_per_mwh(self) -> float:
        """The highest regulation price. Schedule slack and borrowed heat cost this, so neither undercuts a unit."""
        return float(self.regulation_usd_per_mwh.max())

    @cached_property
    def load_bus(self) -> Ints:
        loaded = np.flatnonzero(self.load_shares.any(axis=1))
        return np.union1d(loaded, self.fleet_buses) if self.load_includes_fleets else loaded

    @cached_property
    def fleet_buses(self) -> Ints:
        return np.array(list(self.fleet_bus.values()), dtype=int)

    def bus_load_mw(self, zone_mw: Floats) -> Floats:
        """Spread the zones' load over the buses of ``load_bus``, along the last axis."""
        return zone_mw @ self.load_shares[self.load_bus].T

    def conditions(self, wind_mw: Floats, zone_mw: Floats, baseline_mw: Floats, profile_mw: Floats) -> Conditions:
        """Build ``Conditions`` from the zones' load and the fleets' baselines.

        If the load includes the fleets, each baseline comes off it at the fleet's own bus, so the flows stay as given.
        """
        load_mw = self.bus_load_mw(zone_mw)
        if self.load_includes_fleets:
            load_mw = load_mw - baseline_mw @ self.grid.placement(self.fleet_buses)[self.load_bus].T
        return Conditions(wind_mw, load_mw, baseline_mw, profile_mw)

    def sites_of(self, *kinds: ProfileKind) -> Bools:
        return self.profiles.of(*kinds) if self.profiles else np.zeros(0, dtype=bool)

    @property
    def profile_forecast_mw(self) -> Floats:
        return self.profiles.forecast_mw if self.profiles else np.zeros((self.basis.day.steps, 0))


def relative_gap(objective_usd: float, bound_usd: float) -> float:
    """The share of a plan's cost that a better one might save."""
    return max(objective_usd - bound_usd, 0) / max(abs(objective_usd), 1e-9)


@dataclass(frozen=True)
class Solve:
    """The cost, the bound and the size of the day-ahead solve."""

    objective_usd: float
    bound_usd: float | None  # None if the solver gave none
    wanted_gap: float
    variables: int
    binaries: int
    timed_out: bool = False  # the time limit cut the search or the refinement short

    @property
    def gap(self) -> float | None:
        return None if self.bound_usd is None else relative_gap(self.objective_usd, self.bound_usd)

    @property
    def reached_gap(self) -> bool:
        return self.gap is not None and self.gap <= self.wanted_gap + 1e-7


@dataclass(frozen=True)
class Plan:
    """The day-ahead plan: the first stage of the paper's model (22). Steps are the first axis.

    Fleets are in the order of ``System.fleet_bus``. Under production costs the schedule and its totals are the mean
    over the scenarios, not those of the forecast.
    """

    online_share: Floats
    scheduled_mw: Floats
    raise_capacity_mw: Floats
    lower_capacity_mw: Floats
    call_limits_mw: Floats  # the same capacity by basis coefficient: (least, most), coefficient, fleet
    load_mw: Floats  # the forecasts' totals as the basis holds them
    wind_mw: Floats
    hvac_mw: Floats
    curtailed_mw: Floats
    shed_mw: Floats
    wind_scenarios_mw: Floats  # scenario, step, farm
    probability: Floats
    change_mw: Floats  # scenario, basis coefficient, fleet
    expected_cost_usd: dict[str, float]
    solve: Solve
    slot_on: Floats  # the commitment, by slot of the basis and unit
    other_mw: dict[str, Floats]  # further columns of ``plan.csv``, where not zero

    def total_mw(self, column: str) -> Floats:
        found = getattr(self, column) if hasattr(self, column) else self.other_mw.get(column, 0 * self.load_mw)
        return np.asarray(found)

    def orders(self, system: System) -> Orders:
        """The plan's starts and stops, joined to the orders that the units were given before midnight."""
        planned = Orders.of_slots(system.basis, self.slot_on)
        if system.initial_orders is None:
            return planned
        return Orders(system.basis, system.initial_orders).revised(0, planned.from_step(0, system.basis.day.steps))

    @property
    def on(self) -> Ints:
        return (self.online_share > 0.5 - 1e-9).astype(int)
