"""A look-ahead problem, put together from the components. Dispatch and committing again both use it."""

from dataclasses import replace

import numpy as np

from hvactwin.controllers.operator.components import components_of
from hvactwin.controllers.operator.components.base import News
from hvactwin.controllers.operator.components.network import NetworkRealTime
from hvactwin.controllers.operator.components.reserve import ReserveRealTime
from hvactwin.controllers.operator.components.thermal.real_time import OrderedUnits
from hvactwin.controllers.operator.real_time.horizon import Horizon
from hvactwin.controllers.operator.reserve_sizing import Requirement
from hvactwin.core import lp
from hvactwin.core.arrays import Floats
from hvactwin.core.market import Conditions
from hvactwin.core.messages import Dispatch


class LookAhead:
    """The LP of all components, the network and the reserve. Add any further rows to ``model``, then ``load`` it."""

    def __init__(self, horizon: Horizon, requirement: Requirement | None) -> None:
        self.horizon, self.model = horizon, lp.Builder()
        self.models = [component.real_time(horizon, self.model) for component in components_of(horizon.system)]
        self.network = NetworkRealTime(horizon, self.model, self.models)
        self.reserve = ReserveRealTime(horizon, self.model, self.models, requirement) if requirement else None

    @property
    def units(self) -> OrderedUnits:
        (units,) = (one for one in self.models if isinstance(one, OrderedUnits))
        return units

    def load(self) -> None:
        self.highs = lp.load(*self.model.arrays())

    def begin_step(self, now: int, forecast: Conditions, news: News, watched: int) -> None:
        """Put the ``forecast``, which is for the points from ``now`` on, and the ``news`` into the LP."""
        points = slice(now, len(self.horizon.steps))
        base_mw = sum(
            one.begin_step(self.highs, points, forecast, news) @ one.component.placement.T for one in self.models
        )
        self.network.begin_step(self.highs, points, np.asarray(base_mw), watched)
        if self.reserve:
            self.reserve.begin_step(self.highs, points, forecast)

    def end_step(self, step: int, solution: Floats, relaxed: bool) -> Dispatch:
        """Fix this step at the solution, and return its dispatch with the LMPs and the reserve prices."""
        duals = np.array(self.highs.getSolution().row_dual) / self.horizon.weights_h[step]
        relaxed |= self.network.gave_way(step, solution)
        settings_mw: dict[str, Floats] = {}
        for one in filter(None, (self.network, self.reserve, *self.models)):
            settings_mw |= one.end_step(self.highs, step, solution)
        return replace(
            Dispatch.of(settings_mw, relaxed),
            price_usd_per_mwh=self.network.marginal_usd_per_mw(duals, step),
            reserve_price_usd_per_mwh=self.reserve.marginal_usd_per_mw(duals, step) if self.reserve else None,
        )
