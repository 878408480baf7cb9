"""What settlement asks of each component of the power system."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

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
    online_share: Floats  # by unit
    switched: Ints  # by unit: 1 at a start, -1 at a stop
    fleets: Mapping[str, Floats]  # the columns of ``fleets.csv``, each by fleet


@dataclass(frozen=True)
class Account:
    """One component's injections and costs in one step. Arrays have an entry for each of its assets."""

    injection_mw: Floats
    usd: dict[str, float]  # by part of the cost
    bus_columns_mw: dict[str, Floats] = field(default_factory=dict)  # what it adds to ``buses.csv``
    link_flows_mw: Floats | None = None


class Settled(Protocol):
    @property
    def placement(self) -> Floats: ...

    def settle(self, outcome: Outcome) -> Account: ...


def delivered_mw(called_mw: Floats, change_mw: Floats) -> Floats:
    """The part of a call that was met: the change in the called direction, up to the call."""
    return np.clip(change_mw * np.sign(called_mw), 0, np.abs(called_mw))
