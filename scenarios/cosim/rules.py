"""From a scenario's keys to the operator's rules."""

from hvactwin.controllers.operator.real_time.dispatch import LookAheadOperator
from hvactwin.core.rules import RecommitRule, ReserveRule, Rules
from hvactwin.scenarios.inputs.case import Case, DayInputs
from hvactwin.scenarios.schema import DispatchKeys


def recommit_rule(keys: DispatchKeys) -> RecommitRule:
    return RecommitRule(keys.recommit_minutes, keys.look_ahead_hours, keys.gap, keys.recommit_time_limit_s)


def rules_for(case: Case, inputs: DayInputs) -> Rules:
    scenario = case.scenario
    dispatch, keys = scenario.dispatch, scenario.operating_reserve
    reserve = ReserveRule(
        keys.from_errors,
        keys.up_mw + inputs.reserve_mw[:, 0],
        keys.down_mw + inputs.reserve_mw[:, 1],
        keys.load_share,
        keys.wind_share,
        keys.response_minutes / 60,
        keys.sustain_minutes / 60,
        keys.regulation_from_errors,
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
        fleets_take_setpoints=bool(case.fleets) and not any(fleet.is_ideal for fleet in case.fleets.values()),
        shortcuts=dispatch.shortcuts,
    )


def takes_shortcuts(case: Case) -> bool:
    """Whether ``dispatch.shortcuts`` is on, and the operator has a use for it."""
    rules = rules_for(case, case.days[0])
    return rules.may_roll(case.grid.has_many_units) or (rules.shortcuts and rules.recommit is not None)


def passes_orders_on(operator: object) -> bool:
    """A plug-in that builds its own ``Dispatch`` may drop the orders in it, unless it says that it does not."""
    return getattr(operator, "dispatch", None) is LookAheadOperator.dispatch or bool(
        getattr(operator, "gives_orders", False)
    )
