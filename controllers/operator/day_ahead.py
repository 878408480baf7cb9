"""The day-ahead plan: solve the commitment by the chosen strategy, and put the result on the day's steps."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hvactwin.controllers.operator import hull, wind
from hvactwin.controllers.operator.matrix import Matrix
from hvactwin.controllers.operator.model import Commitment
from hvactwin.controllers.operator.plain import solve_whole
from hvactwin.controllers.operator.refinement import refine_offers
from hvactwin.controllers.operator.relaxation import Relaxation
from hvactwin.controllers.operator.search import Search
from hvactwin.core.arrays import Floats
from hvactwin.core.bidding import Refinable
from hvactwin.core.errors import RunError
from hvactwin.core.market import Plan, Solve, System
from hvactwin.core.offer import Offer

_SKETCH_GAP = 0.005


@dataclass(frozen=True)
class Settings:
    """The ``dispatch`` keys of a scenario."""

    scenarios: int = 10
    gap: float = 0.001
    time_limit_s: float = 300.0
    solver: str = "HIGHS"
    strategy: str = "auto"


def plan_day(
    system: System,
    offers: Sequence[Offer],
    settings: Settings,
    refinable: Mapping[int, Refinable] | None = None,
) -> Plan:
    """The offers that are ``refinable``, by position, grow on the way. The plan and its bound are for the last."""
    deadline_s = time.monotonic() + settings.time_limit_s
    wind_mw, probability = wind.scenarios(system, settings.scenarios)
    model = Commitment(system, offers, wind_mw, probability)
    solve = _solve_by_search if settings.strategy == "auto" and settings.solver.upper() == "HIGHS" else _solve_plainly
    try:
        solved = solve(model, refinable or {}, settings, deadline_s)
    except TimeoutError:
        raise RunError(
            f"The day-ahead solve of {system.basis.day.date} reached dispatch.time_limit_s "
            f"({settings.time_limit_s:g} s) with no feasible plan. Raise it, or lower dispatch.scenarios."
        ) from None
    if solved is None:
        raise RunError(f"No day-ahead plan is feasible on {system.basis.day.date}: {_why_infeasible(model)}")
    variables = sum(variable.size for variable in model.variables())
    outcome = Solve(solved.objective_usd, solved.bound_usd, settings.gap, variables, model.on.size, solved.timed_out)
    return _on_steps(solved.model, outcome)


class _Solved(NamedTuple):
    model: Commitment  # its variables hold the plan
    objective_usd: float
    bound_usd: float | None
    timed_out: bool


def _best_of(search: Search) -> _Solved | None:
    if search.best is None:
        return None
    matrix = search.relaxation.matrix
    matrix.assign(search.best)
    bound_usd = search.bound_usd if np.isfinite(search.bound_usd) else None
    return _Solved(matrix.model, search.best_usd, bound_usd, search.timed_out)


@contextmanager
def _while_time_lasts(search: Search) -> Iterator[None]:
    """Running out of time is a failure only if there is no plan to keep."""
    try:
        yield
    except TimeoutError:
        if search.best is None:
            raise
        search.timed_out = True


def _solve_by_search(
    model: Commitment, refinable: Mapping[int, Refinable], settings: Settings, deadline_s: float
) -> _Solved | None:
    search = new_search(model, deadline_s)
    with _while_time_lasts(search):
        _start(search, refinable, settings.gap)
        search.close_gap(settings.gap)
    return _best_of(search)


def _solve_plainly(
    model: Commitment, refinable: Mapping[int, Refinable], settings: Settings, deadline_s: float
) -> _Solved | None:
    """The offers are refined by our own search, whose plan stands in if the solver finds none as cheap in time."""
    started = None
    if refinable:
        search = new_search(model, deadline_s)
        _start(search, refinable, settings.gap)
        started = _best_of(search)
        offers = [refinable[i].offer if i in refinable else offer for i, offer in enumerate(model.offers)]
        model = Commitment(model.system, offers, model.scenarios_mw, model.probability)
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
    return len(model.system.grid.generators) <= hull.MOST_UNITS


def new_search(model: Commitment, deadline_s: float) -> Search:
    relaxation = Relaxation(Matrix.compile(model), deadline_s)
    if _has_few_units(model):
        relaxation.separators.append(hull.HullCuts(relaxation).add_broken)
    return Search(relaxation)


def _start(search: Search, refinable: Mapping[int, Refinable], gap: float) -> None:
    """Find a first plan, and refine the offers at its commitment.

    Many units have a nearly integral relaxation. Few do not, but are quickly committed on the fleets' sketches.
    """
    model = search.relaxation.matrix.model
    if _has_few_units(model) and any(offer.sketch for offer in model.offers):
        sketches = [offer.sketch or offer for offer in model.offers]
        sketched = Commitment(model.system, sketches, model.scenarios_mw, model.probability)
        rough = new_search(sketched, search.relaxation.deadline_s)
        with _while_time_lasts(rough):
            rough.close_gap(_SKETCH_GAP)
        if all(offer.sketch_encloses or not offer.sketch for offer in model.offers):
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
    hvac_mw = sum((mw[: basis.size] for mw in model.baseline_mw), np.zeros(basis.size))
    must_run, may_run = (bound[basis.slot] for bound in model.initial_commitment())
    demand_mw = model.load_mw[: basis.size].sum(axis=1) + hvac_mw
    supply_mw = may_run @ units.p_max_mw + model.wind_mw[: basis.size].sum(axis=1)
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


def _on_steps(model: Commitment, solve: Solve) -> Plan:
    basis, fleets, units = model.system.basis, model.fleets, model.system.grid.generators
    means, count = basis.step_means, len(model.probability)
    on = np.round(model.on.value)[basis.slot]
    output_mw = on * (units.p_min_mw + np.clip(model.excess_mw.value, 0, model.range_mw))

    def by_fleet(values: list[Floats], size: int) -> Floats:
        return np.array(values).reshape(len(fleets), size).T

    raised, lowered = (
        by_fleet([getattr(fleet, name).value for fleet in fleets], basis.size)
        for name in ("raise_capacity_mw", "lower_capacity_mw")
    )
    return Plan(
        online_share=(means @ on).round(12),
        scheduled_mw=means @ output_mw,
        raise_capacity_mw=means @ np.maximum(raised, 0),
        lower_capacity_mw=means @ np.maximum(lowered, 0),
        call_limits_mw=np.array([-np.maximum(lowered, 0), np.maximum(raised, 0)]),
        load_mw=means @ model.load_mw[: basis.size].sum(axis=1),
        wind_mw=means @ model.wind_mw[: basis.size].sum(axis=1),
        hvac_mw=means @ sum((mw[: basis.size] for mw in model.baseline_mw), np.zeros(basis.size)),
        curtailed_mw=means @ model.curtailed_mw.value[: basis.size].sum(axis=1),
        shed_mw=means @ model.shed_mw.value[: basis.size].sum(axis=1),
        wind_scenarios_mw=model.scenarios_mw,
        probability=model.probability,
        change_mw=by_fleet([fleet.call_mw.value for fleet in fleets], count * basis.size).reshape(
            count, basis.size, len(fleets)
        ),
        expected_cost_usd={part: float(cost.value) for part, cost in model.costs_usd.items()},
        solve=solve,
    )
