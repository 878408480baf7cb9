"""Operating reserve: what all the components hold together must meet the system's needs, or a shortfall is charged.

The charge steers the operator, and is no part of the settled cost.
"""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np
from cvxpy import Constraint, Expression, Variable
from highspy import Highs

from hvactwin.controllers.operator.components.base import DayAheadModel, HeldReserve, Quantity, RealTimeModel
from hvactwin.controllers.operator.day_ahead.cases import Cases
from hvactwin.controllers.operator.real_time.horizon import Horizon
from hvactwin.controllers.operator.reserve_sizing import Needs, Requirement
from hvactwin.core import lp
from hvactwin.core.arrays import Floats
from hvactwin.core.market import Conditions


def _counted(held: HeldReserve[Quantity]) -> list[tuple[Quantity, Floats]]:
    """Each direction, and what it counts towards the three ``Needs``."""
    return [(held.up_mw, np.array([1, 0, held.within_a_step])), (held.down_mw, np.array([0.0, 1, 0]))]


# What an adjustment that is ``as_reserve`` counts towards the three ``Needs``.
_TAKEN_BACK = np.array([1.0, -1, 1])


def _open_needs_mw(needs: Needs, conditions: Conditions, models: Sequence[DayAheadModel | RealTimeModel]) -> Floats:
    idle_mw = sum(model.component.idle_reserve_mw(conditions) for model in models)
    return np.array(needs._replace(down_mw=needs.down_mw - idle_mw))


def day_ahead_reserve(cases: Cases, models: Sequence[DayAheadModel]) -> tuple[list[Constraint], Expression]:
    """The requirement in every scenario, and the expected charge for falling short of it."""
    system, first = cases.system, cases.schedule_rows
    conditions = Conditions(*(values_mw[first:] for values_mw in cases.conditions))
    needs = Requirement(system).needs(conditions, lambda mw: cases.one_to_scenarios @ system.basis.fit(mw))
    terms = []
    for model in models:
        if model.reserve:
            terms += _counted(model.reserve)
        for adjustment, moved_mw in zip(model.adjustments, model.adjusted_mw, strict=True):
            if adjustment.as_reserve:
                terms.append((moved_mw[first * adjustment.in_schedule :], _TAKEN_BACK))
    constraints, short_mwh = [], cp.Constant(0.0)
    for need, need_mw in enumerate(_open_needs_mw(needs, conditions, models)):
        if needs[need].any():
            short_mw = Variable(len(need_mw), nonneg=True)
            held_mw = sum(counts[need] * cp.sum(held, axis=1) for held, counts in terms if counts[need])
            constraints.append(held_mw + short_mw >= need_mw)
            short_mwh += cases.expected_h @ short_mw
    return constraints, system.tariff.reserve_shortfall_usd_per_mwh * short_mwh


class ReserveRealTime:
    def __init__(
        self, horizon: Horizon, model: lp.Builder, models: Sequence[RealTimeModel], requirement: Requirement
    ) -> None:
        self._horizon, self._models, self._requirement = horizon, models, requirement
        self._rows = model.rows(np.zeros((len(Needs._fields), len(horizon.steps))), np.inf)
        usd_per_mw = horizon.system.tariff.reserve_shortfall_usd_per_mwh * horizon.weights_h
        self.short = model.columns(np.zeros(self._rows.shape), np.inf, usd_per_mw)
        model.put(self._rows, self.short, 1)
        for one in models:
            terms = _counted(one.reserve) if one.reserve else []
            adjusted = zip(one.component.adjustments, one.columns, strict=True)
            for columns, counts in terms + [(columns, _TAKEN_BACK) for how, columns in adjusted if how.as_reserve]:
                model.put(self._rows[..., None], columns, counts[:, None, None])

    def begin_step(self, highs: Highs, points: slice, forecast: Conditions) -> None:
        self._needs = self._requirement.needs(forecast, lambda mw: self._horizon.at_points(mw)[points])
        lp.set_row_bounds(highs, self._rows[:, points], _open_needs_mw(self._needs, forecast, self._models), np.inf)

    def end_step(self, highs: Highs, step: int, solution: Floats) -> dict[str, Floats]:
        """What is required and what is lacking of each of the ``Needs``, and what each unit and fleet holds."""
        lp.set_row_bounds(highs, self._rows[:, step], -np.inf, np.inf)
        settings_mw = {
            "reserve_required_mw": np.array(self._needs)[:, 0],
            "reserve_short_mw": solution[self.short[:, step]],
        }
        for held in (one.reserve for one in self._models if one.reserve):
            for name, columns in ((f"{held.name}_up_mw", held.up_mw), (f"{held.name}_down_mw", held.down_mw)):
                settings_mw[name] = np.r_[settings_mw.get(name, []), solution[columns[step]]]
        return settings_mw
