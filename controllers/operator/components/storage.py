"""Batteries and pumped storage. All losses fall on charging.

What a unit holds is worth its ``end_value_usd_per_mwh``. So discharging costs that, charging earns it, and no
look-ahead empties a unit merely because it ends.
"""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np
from highspy import Highs
from scipy import sparse

from hvactwin.controllers.operator.components.base import (
    Adjustment,
    Component,
    DayAheadModel,
    News,
    RealTimeModel,
    up_to,
)
from hvactwin.controllers.operator.day_ahead.cases import Cases
from hvactwin.controllers.operator.real_time.horizon import Horizon
from hvactwin.core import lp
from hvactwin.core.arrays import Floats
from hvactwin.core.market import Conditions, System


class GridStorage(Component):
    column = "storage_mw"
    # A store may be empty when the forecast fails.
    firm = False

    def __init__(self, system: System) -> None:
        super().__init__(system)
        units = system.grid.storage
        self.bus, usd_per_mwh = units.bus, units.end_value_usd_per_mwh
        self.adjustments = (
            Adjustment("discharge_mw", 1, usd_per_mwh, "stored_energy"),
            Adjustment("charge_mw", -1, -usd_per_mwh * units.round_trip_efficiency, "stored_energy"),
        )

    def limits_mw(self, conditions: Conditions) -> Sequence[Floats]:
        return [self.system.grid.storage.discharge_mw, self.system.grid.storage.charge_mw]

    def day_ahead(self, cases: Cases) -> DayAheadModel:
        return StorageDayAhead(self, cases, self.limits_mw(cases.conditions))

    def real_time(self, horizon: Horizon, model: lp.Builder) -> RealTimeModel:
        return StorageRealTime(self, horizon, model)


class StorageDayAhead(DayAheadModel):
    """The state of charge in MWh: ``e[k] = e[k - 1] + h[k] (efficiency * charge[k] - discharge[k])``.

    The e[k] are the coefficients of the power spline's integral, so bounds on them hold at every instant.
    """

    def __init__(self, component: Component, cases: Cases, limits_mw: Sequence[float | Floats]) -> None:
        super().__init__(component, cases, limits_mw)
        units, count, (discharge_mw, charge_mw) = cases.system.grid.storage, cases.scenario_count, self.adjusted_mw
        stored_mwh = up_to(np.broadcast_to(units.energy_mwh, discharge_mw.shape))
        change = sparse.kron(sparse.eye_array(count), sparse.eye_array(cases.size) - sparse.eye_array(cases.size, k=-1))
        initial_mwh = np.outer(np.tile(np.eye(cases.size)[0], count), units.initial_mwh)
        hours = np.tile(cases.system.basis.weights_h, count)[:, None]
        gained_mwh = cp.multiply(hours * units.round_trip_efficiency, charge_mw) - cp.multiply(hours, discharge_mw)
        self.families["stored energy"] = [change @ stored_mwh == initial_mwh + gained_mwh]


class StorageRealTime(RealTimeModel):
    def __init__(self, component: Component, horizon: Horizon, model: lp.Builder) -> None:
        super().__init__(component, horizon, model, [0.0, 0.0])
        units, hours = horizon.system.grid.storage, horizon.spans[:, None] * horizon.system.basis.day.step_h
        self._stored = model.columns(np.zeros((len(hours) + 1, 1)), units.energy_mwh)
        self._rows = model.rows(np.zeros(self._stored[1:].shape), 0)
        model.put(self._rows, self._stored[1:], 1)
        model.put(self._rows, self._stored[:-1], -1)
        model.put(self._rows, self.columns[0], hours)
        model.put(self._rows, self.columns[1], -hours * units.round_trip_efficiency)

    def begin_step(self, highs: Highs, points: slice, forecast: Conditions, news: News) -> Floats:
        lp.set_bounds(highs, self._stored[points.start], news.stored_mwh, news.stored_mwh)
        base_mw, system = super().begin_step(highs, points, forecast, news), self.component.system
        # Without this bound a full unit could waste power that is dear to curtail, by charging while discharging.
        most_mw = system.grid.storage.most_charge_mw(news.stored_mwh, system.basis.day.step_h)
        lp.set_bounds(highs, self.columns[1][points.start], 0, most_mw)
        return base_mw

    def end_step(self, highs: Highs, step: int, solution: Floats) -> dict[str, Floats]:
        lp.set_row_bounds(highs, self._rows[step], -np.inf, np.inf)
        return super().end_step(highs, step, solution)
