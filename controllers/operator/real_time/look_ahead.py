"""A look-ahead problem, put together from the components. Dispatch and committing again both use it."""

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
    """Add to ``model`` what else is needed, and then ``load`` it."""

    def __init__(self, horizon: Horizon, requirement: Requirement | None) -> None:
        self.horizon, self.model = horizon, lp.Builder()
        self.models = [component.real_time(horizon, self.model) for component in components_of(horizon.system)]
        self.network = NetworkRealTime(horizon, self.model, self.models)
        self.reserve = ReserveRealTime(horizon, self.model, self.models, requirement) if requirement else None

    @property
    def units(self) -> OrderedUnits:
        (units,) = (one for one in self.models if isinstance(one, OrderedUnits))
        return units

    def load(self, **options: str | float) -> None:
        cost, bounds, matrix, row_bounds = self.model.arrays()
        self.highs = lp.load(cost, bounds, matrix, row_bounds, **options)

    def begin_step(self, now: int, forecast: Conditions, news: News, watched: int) -> None:
        """``forecast`` is for the points from ``now`` on; any after its end keep their last one."""
        points = slice(now, now + len(forecast.load_mw))
        base_mw = sum(
            one.begin_step(self.highs, points, forecast, news) @ one.component.placement.T for one in self.models
        )
        self.network.begin_step(self.highs, points, np.asarray(base_mw), watched)
        if self.reserve:
            self.reserve.begin_step(self.highs, points, forecast)

    def end_step(self, step: int, solution: Floats, relaxed: bool) -> Dispatch:
        relaxed |= self.network.end_step(self.highs, step, solution)
        settings_mw = self.reserve.end_step(self.highs, step, solution) if self.reserve else {}
        for one in self.models:
            settings_mw |= one.end_step(self.highs, step, solution)
        return Dispatch.of(settings_mw, relaxed)
