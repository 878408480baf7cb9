"""The time points of a look-ahead (rolling-horizon) problem, and the data that its components share."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hvactwin.core.arrays import Bools, Floats, Ints
from hvactwin.core.market import Plan, System
from hvactwin.core.offer import Offer

# A slight discount, so that of two equal savings the earlier, more certain one is taken.
_DISCOUNT_PER_H = 0.002


@dataclass(frozen=True)
class Horizon:
    """The *points* at which the problem is stated: steps counted from midnight, which may pass the next one.

    They run from the present on, and each stands for the steps up to the next.
    """

    system: System
    offers: Sequence[Offer]
    plan: Plan | None  # None before there is one: the fleets then have sold nothing
    steps: Ints
    spans: Ints  # the number of steps that each point stands for
    commits: bool = False

    @cached_property
    def weights_h(self) -> Floats:
        """Each point's weight in the cost: the hours that it stands for, discounted."""
        step_h = self.system.basis.day.step_h
        return np.asarray(step_h * self.spans * np.exp(-_DISCOUNT_PER_H * (self.steps * step_h)))

    @property
    def today(self) -> Bools:
        return self.steps < self.system.basis.day.steps

    def at_points(self, by_step: Floats) -> Floats:
        """Turn values by step of the day into values by point of the horizon. After midnight the last one holds."""
        return by_step[np.minimum(self.steps, len(by_step) - 1)]
