"""What one fleet hands from a day to the next."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from hvactwin.core import carrying
from hvactwin.core.arrays import Carried, Floats
from hvactwin.core.thermal import State
from hvactwin.scenarios.fleet_day.chance import seed_for
from hvactwin.scenarios.inputs.case import FleetCase

_STATES = ("truth", "estimate", "true_baseline", "estimated_baseline")
_CARRIED = ("in_homes", "in_aggregators")


@dataclass(frozen=True)
class FleetMidnight:
    """A fleet's state at midnight. The estimates are the aggregator's, and the truth is the simulator's."""

    truth: State
    estimate: State
    # Where baselines continue: the state that thermostats alone would have reached, truly and as estimated.
    true_baseline: State | None = None
    estimated_baseline: State | None = None
    # Whatever else the simulated homes and the aggregator keep.
    in_homes: Carried = field(default_factory=dict)
    in_aggregators: Carried = field(default_factory=dict)

    @classmethod
    def first(cls, case: FleetCase, name: str) -> Self:
        """The state at a run's start.

        A cycling home starts at random within its dead band, unless it is alone in its row, and that row gives an
        initial temperature other than the set point.
        """
        (fleet, row), known = case.true_homes[name], case.homes[name].fleet
        spread = (fleet.stages > 0) & ((fleet.initial_air_c == fleet.setpoint_c) | (np.bincount(row)[row] > 1))
        phase = np.random.default_rng(seed_for(case, f"phases of {name}")).uniform(-0.5, 0.5, len(fleet))
        truth = State(fleet.initial_air_c + spread * phase * fleet.deadband_k, fleet.initial_mass_c)
        return cls(truth, State(known.initial_air_c, known.initial_mass_c))

    @classmethod
    def after(cls, closing: Mapping[str, Any], control: Mapping[str, Any], baselines_continue: bool) -> Self:
        """The state at a day's end, from the homes' ``closing`` and the aggregator's ``control``."""

        def state(given: Mapping[str, Any], prefix: str = "") -> State:
            return State(*(np.array(given[prefix + node]) for node in State._fields))

        baselines = [state(given, "baseline_") if baselines_continue else None for given in (closing, control)]
        in_homes, in_aggregators = (carrying.part("carried", given) for given in (closing, control))
        return cls(state(closing), state(control), baselines[0], baselines[1], in_homes, in_aggregators)

    def arrays(self, number: int) -> dict[str, Floats]:
        """The state as named arrays for a run folder. ``number`` is the fleet's place in the scenario."""
        arrays = {f"{kind}_{number}": np.array(state) for kind in _STATES if (state := getattr(self, kind))}
        for kind in _CARRIED:
            arrays |= carrying.under(f"{kind}_{number}", getattr(self, kind))
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Floats], number: int) -> Self:
        found: dict[str, Any] = {kind: State(*arrays[key]) for kind in _STATES if (key := f"{kind}_{number}") in arrays}
        found |= {kind: carrying.part(f"{kind}_{number}", arrays) for kind in _CARRIED}
        return cls(**found)
