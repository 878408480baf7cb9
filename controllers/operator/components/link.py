"""DC links: lossless lines whose flow the operator sets."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hvactwin.controllers.operator.components.base import Adjustment, Component
from hvactwin.core.accounts import Account, Outcome
from hvactwin.core.arrays import Floats
from hvactwin.core.market import Conditions, System


class DcLinks(Component):
    """Each link injects its flow at its *to* bus, and takes as much at its *from* bus."""

    firm = False
    adjustments = (Adjustment("forward_mw", 1, 0.0, "fuel"), Adjustment("backward_mw", -1, 0.0, "fuel"))

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self._links = links = system.grid.links
        self.bus, self._idle_mw = links.to_bus, np.clip(0, links.least_mw, links.limit_mw)

    @cached_property
    def placement(self) -> Floats:
        return self.system.grid.placement(self._links.to_bus) - self.system.grid.placement(self._links.from_bus)

    def base_mw(self, conditions: Conditions) -> Floats:
        return np.asarray(super().base_mw(conditions) + self._idle_mw)

    def limits_mw(self, conditions: Conditions) -> Sequence[Floats]:
        return [self._links.limit_mw - self._idle_mw, self._idle_mw - self._links.least_mw]

    def settle(self, outcome: Outcome) -> Account:
        flow_mw = super().settle(outcome).injection_mw
        return Account(flow_mw, {}, link_flows_mw=flow_mw)
