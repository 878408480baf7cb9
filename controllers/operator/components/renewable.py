"""Wind farms, and what they share with utility solar: they inject what the weather gives, less what is curtailed.

Curtailed power counts as upward reserve, because it can be released, or absorb a drop in the wind. What a plant
still makes is downward reserve.
"""

from collections.abc import Sequence

import numpy as np
from highspy import Highs

from hvactwin.controllers.operator.components.base import (
    Adjustment,
    Component,
    DayAheadModel,
    HeldReserve,
    News,
    RealTimeModel,
)
from hvactwin.controllers.operator.day_ahead.cases import Cases
from hvactwin.controllers.operator.real_time.horizon import Horizon
from hvactwin.core import lp
from hvactwin.core.accounts import Outcome
from hvactwin.core.arrays import Floats
from hvactwin.core.market import Conditions, System


class Curtailable(Component):
    firm = False
    curtailment: str  # the name of its one adjustment

    def __init__(self, system: System) -> None:
        super().__init__(system)
        usd_per_mwh = system.tariff.curtailment_usd_per_mwh
        self.adjustments = (Adjustment(self.curtailment, -1, usd_per_mwh, "curtailment", in_schedule=True),)

    def limits_mw(self, conditions: Conditions) -> Sequence[Floats]:
        return [self.base_mw(conditions)]

    def day_ahead(self, cases: Cases) -> DayAheadModel:
        model, scenarios = super().day_ahead(cases), slice(cases.schedule_rows, None)
        curtailed_mw = model.adjusted_mw[0][scenarios]
        made_mw = model.base_mw[scenarios] - curtailed_mw
        model.reserves = [HeldReserve("plants", 1, curtailed_mw), HeldReserve("plants", -1, made_mw)]
        return model

    def real_time(self, horizon: Horizon, model: lp.Builder) -> RealTimeModel:
        if self.system.rules.reserve is None:
            return super().real_time(horizon, model)
        return PlantsWithReserve(self, horizon, model)


class PlantsWithReserve(RealTimeModel):
    """Curtailable plants whose reserve has columns of its own, because the lines may not carry all of it."""

    def __init__(self, component: Component, horizon: Horizon, model: lp.Builder) -> None:
        super().__init__(component, horizon, model, [0.0])
        (curtailed,) = self.columns
        held = model.columns(np.zeros((2, *curtailed.shape)), np.inf)
        # up - curtailed <= 0, and down + curtailed <= what is available.
        self._rows = model.rows(-np.inf, np.zeros(held.shape))
        model.put(self._rows, held, 1)
        model.put(self._rows, curtailed, [[[-1]], [[1]]])
        self.reserves = [HeldReserve("plants", 1, held[0]), HeldReserve("plants", -1, held[1])]

    def begin_step(self, highs: Highs, points: slice, forecast: Conditions, news: News) -> Floats:
        available_mw = super().begin_step(highs, points, forecast, news)
        lp.set_row_bounds(highs, self._rows[1, points], -np.inf, available_mw)
        return available_mw

    def end_step(self, highs: Highs, step: int, solution: Floats) -> dict[str, Floats]:
        lp.set_row_bounds(highs, self._rows[:, step], -np.inf, np.inf)
        return super().end_step(highs, step, solution)


class WindFarms(Curtailable):
    curtailment = "curtailed_mw"

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self.bus = system.wind_bus

    def base_mw(self, conditions: Conditions) -> Floats:
        return conditions.wind_mw

    def bus_columns_mw(self, outcome: Outcome) -> dict[str, Floats]:
        return {"wind_mw": outcome.conditions.wind_mw, "curtailed_mw": outcome.dispatch.curtailed_mw}
