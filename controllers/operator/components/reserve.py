"""Operating reserve: what all the components hold together must meet the system's needs, or a shortfall is charged.

The charge steers the operator, and is no part of the settled cost.
"""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np
from cvxpy import Constraint, Expression, Variable
from highspy import Highs

from hvactwin.controllers.operator.components.base import DayAheadModel, RealTimeModel, up_to
from hvactwin.controllers.operator.day_ahead.cases import Cases
from hvactwin.controllers.operator.real_time.horizon import Horizon
from hvactwin.controllers.operator.reserve_sizing import Requirement, shortfall_usd_per_mwh
from hvactwin.core import lp
from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.market import Conditions
from hvactwin.core.rules import DIRECTIONS, RESERVE_KINDS


def day_ahead_reserve(cases: Cases, models: Sequence[DayAheadModel]) -> tuple[list[Constraint], Expression]:
    """The constraints ``held + shortfall >= required`` in every scenario, and the shortfall's expected cost in USD."""
    system, first = cases.system, cases.schedule_rows
    conditions = Conditions(*(values_mw[first:] for values_mw in cases.conditions))
    required = Requirement(system).of(conditions, lambda mw: cases.one_to_scenarios @ system.basis.fit(mw))
    assert system.rules.reserve is not None
    # A plan knows nothing of the units that can still be started, and would buy reserve at any price in their place.
    *part_prices, rest_price = shortfall_usd_per_mwh(system, is_last_commitment=system.rules.recommit is None)
    constraints, charge_usd = [], cp.Constant(0.0)
    for kind, from_errors_mw in required.from_errors_mw.items():
        needs = [(need, mw) for need, mw in zip(system.reserve_needs, required.mw, strict=True) if need.kind == kind]
        if not any(mw.any() for _, mw in needs):
            continue
        parts = [(price, up_to(mw)) for price, mw in zip(part_prices, from_errors_mw, strict=True) if mw.any()]
        rest_mw = Variable(len(cases.expected_h), nonneg=True)
        charge_usd += sum(price * cases.expected_h @ short_mw for price, short_mw in (*parts, (rest_price, rest_mw)))
        for need, need_mw in needs:
            held_mw = sum(cp.sum(held.mw, axis=1) for model in models for held in model.reserves if held.meets(need))
            short_mw = sum((mw for _, mw in parts if system.rules.reserve.sizes(need)), rest_mw)
            constraints.append(held_mw + short_mw >= need_mw)
    return constraints, charge_usd


class ReserveRealTime:
    """``held + shortfall >= required``, by need and point. Needs of one kind share a shortfall column per price."""

    def __init__(
        self, horizon: Horizon, model: lp.Builder, models: Sequence[RealTimeModel], requirement: Requirement
    ) -> None:
        self._horizon, self._models, self._requirement = horizon, models, requirement
        needs, rule = horizon.system.reserve_needs, horizon.system.rules.reserve
        assert rule is not None
        self._of_kind = {kind: np.array([need.kind == kind for need in needs]) for kind in RESERVE_KINDS}
        self._rows = model.rows(np.zeros((len(needs), len(horizon.steps))), np.inf)
        usd_per_mw = np.outer(shortfall_usd_per_mwh(horizon.system, horizon.commits), horizon.weights_h)
        self._short = {kind: model.columns(0, np.inf, usd_per_mw) for kind in RESERVE_KINDS}
        for need, rows in zip(needs, self._rows, strict=True):
            model.put(rows, self._short[need.kind][0 if rule.sizes(need) else -1 :], 1)
            for held in (held for one in models for held in one.reserves if held.meets(need)):
                model.put(rows[:, None], held.mw, 1)

    def notably_short(self, points: slice) -> Ints:
        """The columns of the upward reserve's shortfall, apart from the cheapest step of the demand curve."""
        return self._short["up"][1:, points]

    def begin_step(self, highs: Highs, points: slice, forecast: Conditions) -> None:
        self._required = self._requirement.of(forecast, lambda mw: self._horizon.at_points(mw)[points])
        lp.set_row_bounds(highs, self._rows[:, points], self._required.mw, np.inf)
        for kind, parts_mw in self._required.from_errors_mw.items():
            lp.set_bounds(highs, self._short[kind][:-1, points], 0, parts_mw)

    def marginal_usd_per_mw(self, row_duals: Floats, step: int) -> Floats:
        """The reserve price in each direction: what one more MW from a fleet would take off the objective."""
        return np.array([row_duals[self._rows[self._of_kind[kind], step]].sum() for kind in DIRECTIONS])

    def end_step(self, highs: Highs, step: int, solution: Floats) -> dict[str, Floats]:
        """Drop this step's rows. Returns each kind's largest requirement and shortfall, and each asset's reserve."""
        lp.set_row_bounds(highs, self._rows[:, step], -np.inf, np.inf)
        required_mw = [self._required.mw[chosen, 0].max(initial=0) for chosen in self._of_kind.values()]
        short_mw = [solution[columns[:, step]].sum() for columns in self._short.values()]
        settings_mw = {"reserve_required_mw": np.array(required_mw), "reserve_short_mw": np.array(short_mw)}
        for reserves in (one.reserves for one in self._models if one.reserves):
            for direction, sign in DIRECTIONS.items():
                name = f"{reserves[0].name}_{direction}_mw"
                held_mw = sum(solution[held.mw[step]] for held in reserves if held.sign == sign)
                settings_mw[name] = np.r_[settings_mw.get(name, []), held_mw]
        return settings_mw
