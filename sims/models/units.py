"""The thermal units as they really run: by their orders, and within their ramps."""

import numpy as np

from hvactwin.core.arrays import Bools, Floats, Ints
from hvactwin.core.market import Plan, System
from hvactwin.core.messages import Dispatch
from hvactwin.core.orders import Orders
from hvactwin.core.unit_limits import UnitLimits
from hvactwin.sims.models.regulation import Leeway


class RunningUnits:
    """The thermal units' state through a day. At each step, call ``take_orders``, and then set ``output_mw``."""

    def __init__(self, system: System, plan: Plan) -> None:
        self._system, self._day = system, system.basis.day
        self.output_mw = system.output_at_midnight_mw
        self.on: Ints = (system.grid.generators.initial_on_h > 0) * 1
        self.is_out: Bools = np.full(len(self.on), False)
        self._adopt(plan.orders(system))

    def _adopt(self, orders: Orders) -> None:
        count = max(len(orders.run), self._day.steps) + self._day.steps_per_period
        self.orders, self._limits, self._on = orders, UnitLimits.of(self._system, orders, count), orders.on(count)

    def take_orders(self, step: int, dispatch: Dispatch, forced_out: Floats | None) -> None:
        """Apply a step's new orders and trips. A unit that is forced out loses its output and its orders at once."""
        orders = self.orders if dispatch.orders is None else self.orders.revised(step, dispatch.orders)
        self.is_out = self.is_out if forced_out is None else forced_out > 0
        if orders.known_from(step - orders.past_steps)[:, self.is_out].any():
            orders, self.output_mw = orders.after_trip(step, self.is_out), np.where(self.is_out, 0, self.output_mw)
        if orders is not self.orders:
            self._adopt(orders)
        self.switched, self.on = self._on[step] - self.on, self._on[step]
        self.online_share = self._limits.online_share[step]

    def room(self, step: int, set_point_mw: Floats) -> Leeway:
        """The set points, clipped to what the ramps can reach, and the range that this leaves for regulation."""
        lowest_mw, highest_mw = self._limits.reachable_mw(step, self.output_mw)
        return Leeway(
            self._system.grid.generators.bus, lowest_mw, np.clip(set_point_mw, lowest_mw, highest_mw), highest_mw
        )
