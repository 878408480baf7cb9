"""The thermal units as they really run: by their orders and set points, and by regulation."""

from typing import NamedTuple

import numpy as np

from hvactwin.core.arrays import Bools, Floats, Ints
from hvactwin.core.market import Plan, System
from hvactwin.core.messages import Dispatch
from hvactwin.core.orders import Orders
from hvactwin.core.unit_limits import UnitLimits


class Curtailable(NamedTuple):
    """Wind farms, and then the sites of utility solar."""

    available_mw: Floats
    curtailed_mw: Floats
    behind_full_line: Bools


class RunningUnits:
    """Call ``take_orders`` and then ``regulate`` or ``hold`` at each step."""

    def __init__(self, system: System, plan: Plan) -> None:
        self._system, self._day = system, system.basis.day
        self.output_mw = system.output_at_midnight_mw
        self.on: Ints = (system.grid.generators.initial_on_h > 0) * 1
        self._adopt(plan.orders(system))

    def _adopt(self, orders: Orders) -> None:
        count = max(len(orders.run), self._day.steps) + self._day.steps_per_period
        self.orders, self._limits, self._on = orders, UnitLimits.of(self._system, orders, count), orders.on(count)

    def take_orders(self, step: int, dispatch: Dispatch) -> None:
        if dispatch.orders is not None:
            self._adopt(self.orders.revised(step, dispatch.orders))
        self.switched, self.on = self._on[step] - self.on, self._on[step]
        self.online_share = self._limits.online_share[step]

    def hold(self, dispatch: Dispatch) -> None:
        """With no regulation, the units make what they are told."""
        self.output_mw = self.set_point_mw = dispatch.power_mw

    def regulate(self, step: int, set_point_mw: Floats, plants: Curtailable, surplus_mw: float) -> Floats:
        """Close the balance as automatic generation control would, as far as the ramps allow. Returns the curtailment.

        ``surplus_mw`` is what the dispatch leaves. A deficit first frees curtailed wind and sun, then raises the units,
        and only then frees what is behind a full line. A surplus first lowers the units, then curtails. Each takes a
        share in proportion to its room. The lines' limits are the next dispatch's task.
        """
        (lowest_mw, highest_mw), curtailed_mw = self._limits.reachable_mw(step, self.output_mw), plants.curtailed_mw
        power_mw = self.set_point_mw = np.clip(set_point_mw, lowest_mw, highest_mw)
        surplus_mw += float((power_mw - set_point_mw).sum())
        if surplus_mw < 0:
            freed_mw = _shared(-surplus_mw, curtailed_mw * ~plants.behind_full_line)
            raised_mw = _shared(-surplus_mw - freed_mw.sum(), highest_mw - power_mw)
            self.output_mw, lacking_mw = power_mw + raised_mw, -surplus_mw - freed_mw.sum() - raised_mw.sum()
            return curtailed_mw - freed_mw - _shared(lacking_mw, curtailed_mw * plants.behind_full_line)
        lowered_mw = _shared(surplus_mw, power_mw - lowest_mw)
        self.output_mw = power_mw - lowered_mw
        return curtailed_mw + _shared(surplus_mw - lowered_mw.sum(), plants.available_mw - curtailed_mw)


def _shared(wanted_mw: float, room_mw: Floats) -> Floats:
    room_mw = np.maximum(room_mw, 0)
    return np.asarray(room_mw * np.clip(wanted_mw / max(room_mw.sum(), 1e-12), 0, 1))
