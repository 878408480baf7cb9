"""The day-ahead plan: solve the commitment by the chosen strategy."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hvactwin.controllers.operator.day_ahead.cases import Cases
from hvactwin.controllers.operator.day_ahead.commitment import Commitment
from hvactwin.controllers.operator.scenarios import make_scenarios
from hvactwin.controllers.operator.solver import hull_cuts
from hvactwin.controllers.operator.solver.branch_and_cut import BranchAndCut
from hvactwin.controllers.operator.solver.column_generation import refine_offers
from hvactwin.controllers.operator.solver.matrix import Matrix
from hvactwin.controllers.operator.solver.relaxation import Relaxation
from hvactwin.controllers.operator.solver.watching import Watch, report_gap
from hvactwin.controllers.operator.solver.whole_milp import solve_whole
from hvactwin.core import fallbacks
from hvactwin.core.bidding import Refinable
from hvactwin.core.errors import RunError
from hvactwin.core.market import Plan, Solve, System
from hvactwin.core.offer import Offer

_SKETCH_GAP = 0.005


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
) -> Plan:
    """The offers that are ``refinable``, by position, grow on the way. The plan and its bound are for the last.

    ``watch`` is told the gap as the search goes.
    """
    deadline_s = time.monotonic() + settings.time_limit_s
    model = Commitment(Cases(system, offers, make_scenarios(system, offers, settings.scenarios)))
    solve = _solve_by_search if settings.strategy == "auto" and settings.solver.upper() == "HIGHS" else _solve_plainly
    try:
        solved = solve(model, refinable or {}, settings, deadline_s, watch)
    except TimeoutError:
        raise RunError(
            f"The day-ahead solve of {system.basis.day.date} reached dispatch.time_limit_s "
            f"({settings.time_limit_s:g} s) with no feasible plan. Raise it, or lower dispatch.scenarios."
        ) from None
    units = system.grid.generators
    if solved is None and system.continues and system.rules.meters_at_start and not np.isnan(units.initial_p_mw).all():
        fallbacks.note(
            "The units could not ramp from their output at midnight to the forecast, so the day-ahead plan starts "
            "from any output. Real time keeps the ramps."
        )
        free = replace(system.grid, generators=replace(units, initial_p_mw=np.full(len(units), np.nan)))
        return plan_day(replace(system, grid=free), offers, settings, refinable, watch)
    if solved is None:
        raise RunError(f"No day-ahead plan is feasible on {system.basis.day.date}: {_why_infeasible(model)}")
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


def _best_of(search: BranchAndCut) -> _Solved | None:
    if search.best is None:
        return None
    matrix = search.relaxation.matrix
    matrix.assign(search.best)
    bound_usd = search.bound_usd if np.isfinite(search.bound_usd) else None
    return _Solved(matrix.model, search.best_usd, bound_usd, search.timed_out)


@contextmanager
def _while_time_lasts(search: BranchAndCut) -> Iterator[None]:
    """Running out of time is a failure only if there is no plan to keep."""
    try:
        yield
    except TimeoutError:
        if search.best is None:
            raise
        search.timed_out = True


def _solve_by_search(
    model: Commitment, refinable: Mapping[int, Refinable], settings: DayAheadSettings, deadline_s: float, watch: Watch
) -> _Solved | None:
    search = new_search(model, deadline_s, watch)
    with _while_time_lasts(search):
        _start(search, refinable, settings.gap)
        search.close_gap(settings.gap)
    return _best_of(search)


def _solve_plainly(
    model: Commitment, refinable: Mapping[int, Refinable], settings: DayAheadSettings, deadline_s: float, watch: Watch
) -> _Solved | None:
    """The offers are refined by our own search, whose plan stands in if the solver finds none as cheap in time."""
    started = None
    if refinable:
        search = new_search(model, deadline_s, watch)
        _start(search, refinable, settings.gap)
        started = _best_of(search)
        offers = [refinable[i].offer if i in refinable else offer for i, offer in enumerate(model.cases.offers)]
        model = model.with_offers(offers)
    try:
        outcome = solve_whole(model, settings.solver.upper(), settings.gap, max(deadline_s - time.monotonic(), 1e-3))
    except TimeoutError:
        if started is None:
            raise
        return started._replace(timed_out=True)
    if outcome is None:
        return None
    objective_usd, bound_usd = outcome
    if started and started.objective_usd < objective_usd - settings.gap * abs(objective_usd) - 0.01:
        return started._replace(bound_usd=bound_usd)
    return _Solved(model, objective_usd, bound_usd, started is not None and started.timed_out)


def _has_few_units(model: Commitment) -> bool:
    return len(model.system.grid.generators) <= hull_cuts.MOST_UNITS


def new_search(model: Commitment, deadline_s: float, watch: Watch = lambda text: None) -> BranchAndCut:
    relaxation = Relaxation(Matrix.compile(model), deadline_s)
    if hull_cuts.can_cut(relaxation.matrix):
        relaxation.separators.append(hull_cuts.HullCuts(relaxation).add_broken)
    return BranchAndCut(relaxation, watch)


def _start(search: BranchAndCut, refinable: Mapping[int, Refinable], gap: float) -> None:
    """Find a first plan, and refine the offers at its commitment.

    Many units have a nearly integral relaxation. Few do not, but are quickly committed on the fleets' sketches.
    """
    model = search.relaxation.matrix.model
    offers = model.cases.offers
    if _has_few_units(model) and any(offer.sketch for offer in offers):
        sketched = model.with_offers([offer.sketch or offer for offer in offers])
        rough = new_search(sketched, search.relaxation.deadline_s, search.watch)
        rough.task = "committing on the fleets' sketches"
        with _while_time_lasts(rough):
            rough.close_gap(_SKETCH_GAP)
        if all(offer.sketch_encloses or not offer.sketch for offer in offers):
            search.bound_usd = rough.bound_usd
        if rough.best is not None:
            search.complete(rough.best[rough.relaxation.on].round())
    if search.best is None:
        search.dive()
    if search.best is None and refinable:
        # The dive led nowhere. Refinement needs a commitment, and any will do.
        search.close_gap(1.0)
    if search.best is not None and refinable:
        refine_offers(search, refinable, gap)


def _why_infeasible(model: Commitment) -> str:
    basis, units, day = model.system.basis, model.system.grid.generators, model.system.basis.day
    wind_mw, load_mw, hvac_mw = (model.cases.planned(mw).sum(axis=1) for mw in model.cases.conditions)
    must_run, may_run = (bound[basis.slot] for bound in model.units.initial_commitment())
    demand_mw = load_mw + hvac_mw
    supply_mw = may_run @ units.p_max_mw + wind_mw
    for excess_mw, text in (
        (must_run @ units.p_min_mw - demand_mw, "units held on by min_up_h and initial_on_h make {:.1f} MW more than "
         "the load takes. Lower their p_min_mw, or raise the load."),
        (hvac_mw - supply_mw, "the fleets, which cannot be shed, draw {:.1f} MW more than the units and the wind "
         "can give. Check the fleets' count and their power, which is in kW."),
    ):  # fmt: skip
        if excess_mw.max() > 0:
            step = int(basis.slot_start_h[basis.slot[excess_mw.argmax()]] / day.step_h)
            return f"around {day.timestamp(step)}, {text.format(excess_mw.max())}"
    return (
        "even with curtailment and shedding, the units' least outputs, ramps and initial states cannot meet the "
        "load within the line limits. Check initial_p_mw, ramp_mw_per_h and limit_mw, and the fleets' buses."
    )
