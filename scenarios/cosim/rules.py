"""From a scenario's keys to the operator's rules."""

from collections import defaultdict

import numpy as np

from hvactwin.controllers.operator.real_time.dispatch import LookAheadOperator
from hvactwin.core.arrays import Floats
from hvactwin.core.rules import Need, RecommitRule, ReserveRule, Rules
from hvactwin.readers.series.operating_reserve import Product
from hvactwin.scenarios.inputs.case import Case, DayInputs
from hvactwin.scenarios.schema import DispatchKeys, OperatingReserveKeys


def recommit_rule(keys: DispatchKeys) -> RecommitRule:
    return RecommitRule(keys.recommit_minutes, keys.look_ahead_hours, keys.gap, keys.recommit_time_limit_s)


def _given_reserve_mw(keys: OperatingReserveKeys, inputs: DayInputs, largest_mw: float) -> dict[Need, Floats]:
    # N-1: the largest unit's own reserve is at most its headroom, so the others always hold at least its output.
    up_mw = keys.up_mw + largest_mw * keys.largest_unit
    fixed_mw = [(Product(way), np.full(1, mw)) for way, mw in (("up", up_mw), ("down", keys.down_mw)) if mw]
    given_mw = defaultdict[Need, Floats](lambda: np.zeros(inputs.day.steps))
    for (direction, minutes), mw in (*fixed_mw, *inputs.reserve_mw.items()):
        given_mw[Need(direction, (minutes or keys.response_minutes) / 60)] += mw
    return dict(given_mw)


def rules_for(case: Case, inputs: DayInputs) -> Rules:
    scenario = case.scenario
    dispatch, keys = scenario.dispatch, scenario.operating_reserve
    reserve = ReserveRule(
        keys.from_errors,
        _given_reserve_mw(keys, inputs, float(case.grid.generators.p_max_mw.max())),
        keys.load_share,
        keys.wind_share,
        keys.response_minutes / 60,
        keys.sustain_minutes / 60,
        keys.regulation_from_errors,
        keys.firm,
    )
    return Rules(
        production_costs=dispatch.costs == "production",
        joint_errors=dispatch.errors == "joint",
        meters_at_start=dispatch.metering == "start",
        pays_for_delivery=scenario.prices.fleets_paid_for == "delivered",
        baselines_continue=scenario.baselines_continue,
        reserve=reserve if keys.is_held else None,
        recommit=recommit_rule(dispatch) if dispatch.recommit_minutes else None,
        coverage=keys.coverage,
    )


def passes_orders_on(operator: object) -> bool:
    """Whether an operator's ``Dispatch`` carries new orders: it uses our ``dispatch``, or sets ``gives_orders``."""
    return getattr(operator, "dispatch", None) is LookAheadOperator.dispatch or bool(
        getattr(operator, "gives_orders", False)
    )
