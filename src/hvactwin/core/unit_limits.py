"""What the thermal units can do at each step, under their orders."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.market import System
from hvactwin.core.orders import Orders


@dataclass(frozen=True)
class UnitLimits:
    """Limits on output, steps by units. ``rise_mw`` and ``fall_mw`` bound the change from the step before."""

    online_share: Floats
    least_mw: Floats
    ceiling_mw: Floats  # the highest output from which a unit can still ramp down for its next stop
    rise_mw: Floats
    fall_mw: Floats

    @classmethod
    def of(cls, system: System, orders: Orders, count: int) -> Self:
        """The limits that these orders set in each of ``count`` steps from midnight."""
        units, day, share = system.grid.generators, system.basis.day, orders.online_share(count)
        switched_mw = np.diff(share, axis=0, prepend=system.share_at_midnight[None]) * units.switching_mw(day.period_h)
        # A run's given initial output is that of the period before it.
        ramp_h = np.r_[day.step_h if system.continues else day.period_h, np.full(count - 1, day.step_h)]
        # A finite ramp is not capped at the unit's range, because reserve takes a share of it.
        ramp_mw = np.where(np.isinf(units.ramp_mw_per_h), units.p_max_mw, np.outer(ramp_h, units.ramp_mw_per_h))
        rise_mw, fall_mw = ramp_mw + np.maximum(switched_mw, 0), ramp_mw + np.maximum(-switched_mw, 0)
        fallen_mw = fall_mw.cumsum(axis=0)
        ceiling_mw = np.minimum.accumulate((share * units.p_max_mw + fallen_mw)[::-1])[::-1] - fallen_mw
        return cls(share, share * units.p_min_mw, np.maximum(ceiling_mw, share * units.p_min_mw), rise_mw, fall_mw)

    def reachable_mw(self, step: int, before_mw: Floats) -> tuple[Floats, Floats]:
        """The lowest and highest output that the ramps allow after ``before_mw``. NaN there sets no ramp limit."""
        least_mw, ceiling_mw = self.least_mw[step], self.ceiling_mw[step]
        lowest_mw = np.minimum(np.fmax(before_mw - self.fall_mw[step], least_mw), ceiling_mw)
        return lowest_mw, np.maximum(np.fmin(before_mw + self.rise_mw[step], ceiling_mw), lowest_mw)
