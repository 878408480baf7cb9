"""What one day hands to the next."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np

from hvactwin.core import carrying
from hvactwin.core.arrays import Carried, Floats
from hvactwin.core.fleet import Fleet, Homes
from hvactwin.core.grid import Grid
from hvactwin.core.thermal import State, starting_from
from hvactwin.scenarios.inputs.case import Case
from hvactwin.sims.models.homes import with_fit_error, with_parameter_error

_STATES = ("truth", "estimate", "true_baseline", "estimated_baseline")
_CARRIED = ("in_homes", "in_aggregators")


def seed_for(case: Case, purpose: str, *numbers: int) -> tuple[int, ...]:
    """Each use of randomness has its own stream, so that changing one leaves the others as they were."""
    return case.scenario.seed, zlib.crc32(purpose.encode()), *numbers


def true_fleet(case: Case, name: str) -> Fleet:
    redrawn = redraws(case, name)
    return redrawn(0) if redrawn else _mistaken_fleet(case, name)


def _mistaken_fleet(case: Case, name: str) -> Fleet:
    random = np.random.default_rng(seed_for(case, f"parameters of {name}"))
    return with_parameter_error(case.true_homes[name].fleet, case.scenario.twin.parameter_error, random)


def redraws(case: Case, name: str) -> Callable[[int], Fleet] | None:
    """Gives the true buildings of each sample of a validation, if their fits left them open. A run is sample 0."""
    if not (case.scenario.twin.fit_error and case.true_homes[name].fleet.is_uncertain):
        return None
    seed = seed_for(case, f"fits of {name}")
    return partial(with_fit_error, _mistaken_fleet(case, name), case.scenario.twin.fit_error, seed)


def within_cycles(homes: Homes, random: np.random.Generator) -> State:
    """A cycling home starts anywhere in its dead band, unless its own row gives it a temperature of its own."""
    fleet, row = homes
    spread = (fleet.stages > 0) & ((fleet.initial_air_c == fleet.setpoint_c) | (np.bincount(row)[row] > 1))
    phase = random.uniform(-0.5, 0.5, len(fleet))
    return State(fleet.initial_air_c + spread * phase * fleet.deadband_k, fleet.initial_mass_c)


def on_h_after(on_h: Floats, on_by_step: Floats, step_h: float) -> Floats:
    """Hours on, or negative hours off, after these steps."""
    for on in on_by_step:
        on_h = np.where(on, np.maximum(on_h, 0) + step_h, np.minimum(on_h, 0) - step_h)
    return on_h


@dataclass(frozen=True)
class Midnight:
    """Fleets are in the scenario's order. The estimates are the aggregators'; the truth is the simulator's."""

    truth: tuple[State, ...]
    estimate: tuple[State, ...]
    on_h: Floats
    power_mw: Floats
    online_share: Floats | None = None
    weather_error_k: float | None = None
    orders: Floats | None = None  # ``Orders.run`` for the new day
    # Where baselines continue: the state that thermostats alone would have reached, truly and as estimated.
    true_baseline: tuple[State, ...] = ()
    estimated_baseline: tuple[State, ...] = ()
    # Whatever else the simulated homes and the aggregators keep.
    in_homes: tuple[Carried, ...] = ()
    in_aggregators: tuple[Carried, ...] = ()
    stored_mwh: Floats | None = None  # in the grid's storage
    # What plug-ins keep.
    in_operator: Carried = field(default_factory=dict)
    in_commitment: Carried = field(default_factory=dict)

    @classmethod
    def first(cls, case: Case) -> Self:
        given = tuple(State(one.fleet.initial_air_c, one.fleet.initial_mass_c) for one in case.homes.values())
        truth = tuple(
            within_cycles(case.true_homes[name], np.random.default_rng(seed_for(case, f"phases of {name}")))
            for name in case.fleets
        )
        units, nothing = case.grid.generators, tuple(Carried() for _ in given)
        return cls(truth, given, units.initial_on_h, units.initial_p_mw, in_homes=nothing, in_aggregators=nothing)

    def controlled_from(self, index: int, fleet: Fleet) -> tuple[Fleet, State | None]:
        """For an aggregator: the fleet at the start of its baseline, and its estimated state if that is another."""
        if self.estimated_baseline:
            return starting_from(fleet, self.estimated_baseline[index]), self.estimate[index]
        return starting_from(fleet, self.estimate[index]), None

    def grid(self, given: Grid) -> Grid:
        units = replace(given.generators, initial_on_h=self.on_h, initial_p_mw=self.power_mw)
        storage = given.storage if self.stored_mwh is None else replace(given.storage, initial_mwh=self.stored_mwh)
        return replace(given, generators=units, storage=storage)

    def arrays(self) -> dict[str, Floats]:
        assert self.online_share is not None and self.orders is not None
        states = {
            f"{kind}_{fleet}": np.array(state) for kind in _STATES for fleet, state in enumerate(getattr(self, kind))
        }
        for kind in _CARRIED:
            for fleet, carried in enumerate(getattr(self, kind)):
                states |= carrying.under(f"{kind}_{fleet}", carried)
        states |= carrying.under("in_operator", self.in_operator) | carrying.under("in_commitment", self.in_commitment)
        units = {"on_h": self.on_h, "power_mw": self.power_mw, "online_share": self.online_share, "orders": self.orders}
        states |= {} if self.stored_mwh is None else {"stored_mwh": self.stored_mwh}
        return states | units | {"weather_error_k": np.array(self.weather_error_k)}

    @classmethod
    def from_arrays(cls, arrays: dict[str, Floats], fleets: int) -> Self:
        truth, estimate, true_baseline, estimated_baseline = (
            tuple(State(*arrays[key]) for fleet in range(fleets) if (key := f"{kind}_{fleet}") in arrays)
            for kind in _STATES
        )
        units = arrays["on_h"], arrays["power_mw"], arrays["online_share"]
        in_homes, in_aggregators = (
            tuple(carrying.part(f"{kind}_{fleet}", arrays) for fleet in range(fleets)) for kind in _CARRIED
        )
        return cls(
            *(truth, estimate, *units, float(arrays["weather_error_k"]), arrays.get("orders")),
            true_baseline=true_baseline,
            estimated_baseline=estimated_baseline,
            in_homes=in_homes,
            in_aggregators=in_aggregators,
            stored_mwh=arrays.get("stored_mwh"),
            in_operator=carrying.part("in_operator", arrays),
            in_commitment=carrying.part("in_commitment", arrays),
        )
