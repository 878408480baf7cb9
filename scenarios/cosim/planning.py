"""The day before: aggregators make their offers, and the operator commits. Nothing here sees an outcome."""

import time
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field, replace

import numpy as np

from hvactwin.controllers.aggregator.methods.price_response import bidder_for
from hvactwin.controllers.aggregator.offer import Aggregation
from hvactwin.controllers.operator.day_ahead.given import Committer, checked_schedule
from hvactwin.controllers.operator.day_ahead.plan import DayAheadSettings, plan_day
from hvactwin.controllers.operator.real_time.initial_state import settled, with_tomorrow
from hvactwin.core import carrying, fallbacks
from hvactwin.core.arrays import Carried, Floats
from hvactwin.core.basis import Basis
from hvactwin.core.errors import InfeasibleDay, RunError, cause_of
from hvactwin.core.market import Plan, System, Tariff
from hvactwin.core.notices import Notice
from hvactwin.core.offer import Offer
from hvactwin.core.sample_noise import SampleNoise
from hvactwin.runtime.progress import SILENT, Progress
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.cosim.midnight import Midnight
from hvactwin.scenarios.cosim.reference import Reference, no_reference
from hvactwin.scenarios.cosim.rules import passes_orders_on, recommit_rule, rules_for
from hvactwin.scenarios.fleet_day.chance import seed_for
from hvactwin.scenarios.fleet_day.day import FleetDay
from hvactwin.scenarios.inputs.background import background_for, error_days
from hvactwin.scenarios.inputs.case import Case
from hvactwin.scenarios.inputs.outages import forced_out
from hvactwin.scenarios.inputs.plugins import load_plugin
from hvactwin.scenarios.inputs.solar_and_hydro import profiles_for
from hvactwin.scenarios.schema import DispatchKeys


@dataclass(frozen=True)
class Planned:
    system: System
    fleet_days: dict[str, FleetDay]
    aggregations: dict[str, Aggregation]
    offers: list[Offer]
    plan: Plan
    notices: list[Notice]
    timings_s: dict[str, float]
    reference: Reference  # of the same day without fleets
    in_commitment: Carried = field(default_factory=dict)  # what the commitment plug-in keeps for tomorrow


def system_for(case: Case, index: int, midnight: Midnight) -> System:
    inputs, scenario = case.days[index], case.scenario
    background, wind_errors_mw, day = None, inputs.wind_errors_mw, inputs.day
    random = np.random.default_rng(seed_for(case, "the operator's scenarios", day.date.toordinal()))
    if scenario.needs_background:
        background, wind_errors_mw = background_for(case, index, random)
    simulated = [case.homes[name].fleet for name in case.fleets]
    return System(
        Basis(inputs.day, scenario.aggregation.basis),
        midnight.grid(case.grid),
        Tariff(**scenario.prices.model_dump(exclude={"fleets_paid_for"})),
        scenario.dispatch.fuel_segments,
        case.wind_bus,
        case.wind_capacity_mw,
        inputs.wind_forecast_mw,
        wind_errors_mw,
        case.load_shares,
        inputs.load_forecast_mw,
        {name: case.fleet_bus[name] for name in case.fleets},
        midnight.online_share,
        rules_for(case, inputs),
        background,
        midnight.orders,
        profiles_for(case, day, error_days(case, day, len(wind_errors_mw)), random),
        case.load_includes_fleets,
        sample_noise=SampleNoise.of((one.count, one.p_max_kw * (one.stages > 0)) for one in simulated),
        out_at_midnight=forced_out(case, index)[0],
    )


def day_ahead_settings(keys: DispatchKeys) -> DayAheadSettings:
    return DayAheadSettings(keys.scenarios, keys.gap, keys.time_limit_s, keys.solver, keys.strategy)


def plan(
    case: Case,
    index: int,
    midnight: Midnight,
    workers: Workers,
    progress: Progress = SILENT,
    reference: Callable[[], Reference] = no_reference,
) -> Planned:
    """Make a day's offers, and then its plan. ``reference`` is called between them, since it may have to wait."""
    with fallbacks.recording() as noted:
        planned = _plan(case, index, midnight, workers, progress, reference)
    return replace(planned, notices=planned.notices + fallbacks.as_notices(noted))


def _plan(
    case: Case,
    index: int,
    midnight: Midnight,
    workers: Workers,
    progress: Progress,
    reference: Callable[[], Reference],
) -> Planned:
    started_s, scenario = time.perf_counter(), case.scenario
    system = system_for(case, index, midnight)
    days = {name: FleetDay(case, index, name, start) for name, start in midnight.fleets.items()}
    aggregations = {name: day.aggregation(workers, scenario.dispatch.scenarios, progress) for name, day in days.items()}
    offers = [one.offer for one in aggregations.values()]
    aggregated_s = time.perf_counter()
    theirs, waited_s = reference(), time.perf_counter()
    # With nothing on offer, this is the problem of the run without fleets, so it is solved the same way, with no hint.
    preferred_on = theirs.planned_on if any(one.has_reserve for one in offers) else None

    given_system, system = system, _from_a_fitting_state(system, offers, scenario.dispatch)
    bidders = (bidder_for(one, days[name].workers(workers)) for name, one in aggregations.items())
    refinable = {number: bidder for number, bidder in enumerate(bidders) if bidder}
    with progress.stage(f"{system.basis.day.date} committing units"):
        given_on, in_commitment = _committed_by_plugin(case, system, offers, midnight)
        try:
            settings = day_ahead_settings(scenario.dispatch)
            found = plan_day(system, offers, settings, refinable, progress.note, given_on, preferred_on)
        except InfeasibleDay:
            _blame_fleets_if_too_large(case, given_system, offers)
            raise
    timings_s = {"aggregation": aggregated_s - started_s, "day_ahead": time.perf_counter() - waited_s}

    notices = [notice.about(f"Fleet {name}") for name, one in aggregations.items() for notice in one.notices]
    notices += _plan_notices(found, offers)
    if system.rules.recommit and scenario.plugins.operator:
        operator = load_plugin("operator", scenario.plugins.operator, case.folder)
        if not passes_orders_on(operator):
            system = replace(system, rules=replace(system.rules, recommit=None))
            notices.append(
                Notice(
                    "plug-in",
                    f"The operator {scenario.plugins.operator} does not set gives_orders, so the units keep their "
                    "day-ahead commitment all day. See docs/extending.md.",
                )
            )
    # Refinement has enlarged the offers.
    offers = [one.offer for one in aggregations.values()]
    return Planned(system, days, aggregations, offers, found, notices, timings_s, theirs, in_commitment)


def _from_a_fitting_state(system: System, offers: list[Offer], keys: DispatchKeys) -> System:
    if keys.initial_state == "settled" and not system.continues:
        system = settled(system, offers, recommit_rule(keys))
    if system.rules.production_costs:
        system = with_tomorrow(system, offers, recommit_rule(keys))
    return system


def _blame_fleets_if_too_large(case: Case, system: System, offers: list[Offer]) -> None:
    """Raise ``RunError`` that names the fleets, if an infeasible day becomes feasible when they draw nothing."""
    absent, keys = [Offer.box(system.basis, 0 * offer.baseline_mw) for offer in offers], case.scenario.dispatch
    try:
        plan_day(_from_a_fitting_state(system, absent, keys), absent, replace(day_ahead_settings(keys), gap=1.0))
    except InfeasibleDay:
        return
    sizes = (
        f"fleets.{name} has {fleet.count.sum():,.0f} buildings, which draw up to {offer.baseline_mw.max():,.0f} MW at "
        f"bus {case.grid.buses[case.fleet_bus[name]]}"
        for (name, fleet), offer in zip(case.fleets.items(), offers, strict=True)
    )
    raise RunError(
        f"No day-ahead plan is feasible on {system.basis.day.date}, because the fleets are too large for this grid: "
        f"{'; '.join(sizes)}. They cannot be shed, and the units, their ramps or the lines cannot carry that. Lower "
        "their count, spread them over more buses, or choose a larger grid.case."
    ) from None


def _plan_notices(found: Plan, offers: list[Offer]) -> list[Notice]:
    notices = []
    if found.solve.gap is None:
        notices.append(
            Notice(
                "unproved",
                "The day-ahead plan is feasible, but its gap is unknown: the solver gives no bound, or had found none "
                "within dispatch.time_limit_s.",
            )
        )
    elif not found.solve.reached_gap:
        notices.append(
            Notice(
                "time-limit",
                f"The day-ahead solve ran out of time at a gap of {found.solve.gap:.2%}. Raise dispatch.time_limit_s.",
                "day ahead",
            )
        )
    bought_mw = (found.raise_capacity_mw + found.lower_capacity_mw).max(initial=0)
    if bought_mw < 1e-6 and any(one.baseline_mw.any() and one.has_reserve for one in offers):
        notices.append(
            Notice(
                "no-reserve-bought",
                "The operator bought no reserve: the units follow the wind for less than the fleets ask. Compare "
                "their costs with prices.reserve_capacity_usd_per_mwh and prices.reserve_deployment_usd_per_mwh.",
            )
        )
    return notices


def _committed_by_plugin(
    case: Case, system: System, offers: list[Offer], midnight: Midnight
) -> tuple[Floats | None, Carried]:
    if not (path := case.scenario.plugins.commitment):
        return None, {}
    make, source = load_plugin("commitment", path, case.folder), f"The commitment {path}, on {system.basis.day.date},"
    try:
        committer: Committer = make(*deepcopy((system, offers)))
        carrying.resume(committer, midnight.in_commitment)
        schedule = committer.commit()
    except Exception as error:
        raise RunError(f"{source} failed: {cause_of(error)}") from error
    return checked_schedule(schedule, system, source), carrying.state_at_midnight(committer)
