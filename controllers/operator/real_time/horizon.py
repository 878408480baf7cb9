"""What the components of the real-time LP share."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.market import Plan, System
from hvactwin.core.offer import Offer

# Of two equal savings, take the one that is certain now.
_DISCOUNT_PER_H = 0.002


@dataclass(frozen=True)
class Horizon:
    """The steps from midnight to midnight."""

    system: System
    offers: Sequence[Offer]
    plan: Plan

    @cached_property
    def weights_h(self) -> Floats:
        """Each step's weight in the cost."""
        day = self.system.basis.day
        return np.asarray(day.step_h * np.exp(-_DISCOUNT_PER_H * day.instants_h[:-1]))
