"""What settlement asks of each component of the power system."""

from dataclasses import dataclass, field
from typing import Protocol

from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.market import Conditions, Plan
from hvactwin.core.messages import Dispatch


@dataclass(frozen=True)
class Outcome:
    """What happened in one step. ``conditions.hvac_mw`` is what the fleets really drew."""

    step: int
    plan: Plan
    conditions: Conditions
    dispatch: Dispatch
    called_mw: Floats  # by fleet


@dataclass(frozen=True)
class Account:
    """One component's step. Arrays have an entry for each of its assets."""

    injection_mw: Floats
    usd: dict[str, float]  # by part of the cost
    bus_columns_mw: dict[str, Floats] = field(default_factory=dict)  # what it adds to ``buses.csv``


class Settled(Protocol):
    bus: Ints

    def settle(self, outcome: Outcome) -> Account: ...
