"""The day-ahead plan: solve the commitment by the chosen strategy."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hvactwin.controllers.operator.day_ahead.cases import Cases
from hvactwin.controllers.operator.day_ahead.commitment import Commitment
from hvactwin.controllers.operator.scenarios import make_scenarios
from hvactwin.controllers.operator.solver.branch_and_cut import BranchAndCut
from hvactwin.controllers.operator.solver.relaxation import Relaxation
from hvactwin.controllers.operator.solver.search import searched
from hvactwin.controllers.operator.solver.watching import Watch, report_gap
from hvactwin.controllers.operator.solver.whole_milp import solve_whole
from hvactwin.core import fallbacks
from hvactwin.core.arrays import Floats
from hvactwin.core.bidding import Refinable
from hvactwin.core.errors import InfeasibleDay, RunError
from hvactwin.core.market import Plan, Solve, System, relative_gap
from hvactwin.core.offer import Offer


@dataclass(frozen=True)
class DayAheadSettings:
    """The ``dispatch`` keys of a scenario that steer the solve."""

    scenarios: int
    gap: float
    time_limit_s: float
    solver: str
    strategy: str


def plan_day(
    system: System,
    offers: Sequence[Offer],
    settings: DayAheadSettings,
    refinable: Mapping[int, Refinable] | None = None,
    watch: Watch = lambda text: None,
    given_on: Floats | None = None,
    preferred_on: Floats | None = None,
) -> Plan:
    """Solve the day-ahead unit commitment. The ``refinable`` offers, by index, are refined on the way.

    The plan and its bound are for the final offers. ``watch`` is told the gap as the search goes. ``given_on`` fixes
    the commitment, by slot and unit. ``preferred_on`` starts the search, and is kept if it is proved within the gap.
    """
    deadline_s = time.monotonic() + settings.time_limit_s
    scenarios = make_scenarios(system, offers, settings.scenarios)
    model = Commitment(Cases(system, offers, scenarios, given_on, preferred_on))
    solve = _solve_by_search if settings.strategy == "auto" and settings.solver.upper() == "HIGHS" else _solve_plainly
    solved = solve(model, refinable or {}, settings, deadline_s, watch)
    units = system.grid.generators
    if solved is None and system.continues and system.rules.meters_at_start and not np.isnan(units.initial_p_mw).all():
        fallbacks.note(
            "relaxed",
            "The units could not ramp from their output at midnight to the forecast, so the day-ahead plan starts "
            "from any output. Real time keeps the ramps.",
        )
        free = replace(system.grid, generators=replace(units, initial_p_mw=np.full(len(units), np.nan)))
        return plan_day(replace(system, grid=free), offers, settings, refinable, watch, given_on, preferred_on)
    if solved is None and given_on is not None:
        raise RunError(
            f"No plan is feasible with the plug-in's commitment on {system.basis.day.date}: {_why_infeasible(model)}"
        )
    if solved is None:
        raise InfeasibleDay(f"No day-ahead plan is feasible on {system.basis.day.date}: {_why_infeasible(model)}")
    variables = sum(variable.size for variable in model.variables())
    binaries = model.units.on.size
    outcome = Solve(solved.objective_usd, solved.bound_usd, settings.gap, variables, binaries, solved.timed_out)
    report_gap(watch, "solved", outcome.objective_usd, -np.inf if outcome.bound_usd is None else outcome.bound_usd)
    return solved.model.plan(outcome)


class _Solved(NamedTuple):
    model: Commitment  # its variables hold the plan
    objective_usd: float
    bound_usd: float | None
    timed_out: bool


def _best_of(search: BranchAndCut[Relaxation]) -> _Solved | None:
    if search.best is None:
        return None
    matrix = search.relaxation.matrix
    matrix.assign(search.best)
    bound_usd = search.bound_usd if np.isfinite(search.bound_usd) else None
    return _Solved(matrix.model, search.best_usd, bound_usd, search.timed_out)


def _solve_by_search(
    model: Commitment, refinable: Mapping[int, Refinable], settings: DayAheadSettings, deadline_s: float, watch: Watch
) -> _Solved | None:
    return _best_of(searched(model, refinable, settings.gap, deadline_s, watch, proves=True))


def _solve_plainly(
    model: Commitment, refinable: Mapping[int, Refinable], settings: DayAheadSettings, deadline_s: float, watch: Watch
) -> _Solved | None:
    """Solve the whole MILP. Our search refines the offers, and its plan is used if none as cheap is found in time."""
    started = None
    if refinable or model.cases.preferred_on is not None:
        started = _best_of(searched(model, refinable, settings.gap, deadline_s, watch, proves=False))
        offers = [refinable[i].offer if i in refinable else offer for i, offer in enumerate(model.cases.offers)]
        model = model.with_offers(offers)
    try:
        outcome = solve_whole(model, settings.solver.upper(), settings.gap, max(deadline_s - time.monotonic(), 1e-3))
    except TimeoutError:
        fallbacks.note(
            "time-limit",
            f"{settings.solver.upper()} found no plan within dispatch.time_limit_s, so the built-in search's is used.",
        )
        started = started or _best_of(searched(model, {}, settings.gap, deadline_s, watch, proves=False))
        return started._replace(timed_out=True) if started else None
    if outcome is None:
        return None
    objective_usd, bound_usd = outcome
    if started and model.cases.preferred_on is not None:
        stands = relative_gap(started.objective_usd, objective_usd if bound_usd is None else bound_usd) <= settings.gap
    else:
        stands = bool(started and started.objective_usd < objective_usd - settings.gap * abs(objective_usd) - 0.01)
    if started and stands:
        return started._replace(bound_usd=bound_usd)
    return _Solved(model, objective_usd, bound_usd, started is not None and started.timed_out)


def _why_infeasible(model: Commitment) -> str:
    basis, units, day = model.system.basis, model.system.grid.generators, model.system.basis.day
    _, load_mw, hvac_mw, _ = (model.cases.planned(mw).sum(axis=1) for mw in model.cases.conditions)
    conditions = model.cases.conditions
    must_take_mw = conditions.profile_mw @ model.system.sites_of("rooftop", "hydro")
    unwanted_mw = (must_take_mw - conditions.load_mw.sum(axis=1) - conditions.hvac_mw.sum(axis=1)).reshape(
        -1, basis.size
    )
    must_run, demand_mw = model.units.initial_commitment()[0][basis.slot], load_mw + hvac_mw
    for excess_mw, text in (
        (unwanted_mw.max(axis=0), "rooftop solar and hydro, which cannot be curtailed, make up to {:.1f} MW more than "
         "the load takes. Lower their scale, add storage, or give the plants that can be curtailed under [solar]."),
        (must_run @ units.p_min_mw - demand_mw, "units held on by min_up_h and initial_on_h make {:.1f} MW more than "
         "the load takes. Lower their p_min_mw, or raise the load."),
    ):  # fmt: skip
        if excess_mw.max() > 0:
            step = int(basis.slot_start_h[basis.slot[excess_mw.argmax()]] / day.step_h)
            return f"around {day.timestamp(step)}, {text.format(excess_mw.max())}"
    return (
        "even with curtailment and shedding, the units' least outputs, ramps and initial states cannot meet the "
        "load within the line limits. Check initial_p_mw, ramp_mw_per_h and limit_mw."
    )
