"""The day before: aggregators make their offers, and the operator commits. Nothing here sees an outcome."""

import time
from copy import deepcopy
from dataclasses import dataclass, replace

from hvactwin.controllers.aggregator import aggregation
from hvactwin.controllers.aggregator.adapter import Aggregator, TrackingAggregator
from hvactwin.controllers.aggregator.aggregation import Aggregation, aggregate
from hvactwin.controllers.aggregator.bidder import bidder_for
from hvactwin.controllers.aggregator.outlook import Outlook, safety_factor
from hvactwin.controllers.operator import day_ahead
from hvactwin.core import fallbacks
from hvactwin.core.basis import Basis
from hvactwin.core.errors import RunError
from hvactwin.core.fleet import Fleet
from hvactwin.core.market import Plan, System, Tariff
from hvactwin.core.offer import Offer
from hvactwin.core.weather import between_hours
from hvactwin.progress import SILENT, Progress
from hvactwin.scenarios.case import Case
from hvactwin.scenarios.midnight import Midnight, starting_from
from hvactwin.scenarios.plugins import load_plugin
from hvactwin.workers import Workers

# Below this many rows, starting worker processes takes longer than the work.
_PARALLEL_ROWS = 150


@dataclass(frozen=True)
class Planned:
    system: System
    aggregators: dict[str, Aggregator]
    aggregations: dict[str, Aggregation]  # empty if a plug-in aggregates
    offers: list[Offer]
    plan: Plan
    warnings: list[str]
    timings_s: dict[str, float]


def outlook_for(case: Case, index: int) -> Outlook:
    inputs, comfort, error = case.days[index], case.scenario.comfort, case.weather_error
    hourly = between_hours(inputs.day.instants_h)
    return Outlook(
        Basis(inputs.day, case.scenario.aggregation.basis),
        inputs.outdoor_forecast_c + hourly @ error.mean_k,
        inputs.ghi_w_per_m2,
        hourly @ error.factor_k,
        safety_factor(comfort.risk, comfort.ambiguity),
        comfort.feedback,
        comfort.guard_k if comfort.feedback else 0.0,
    )


def system_for(case: Case, index: int, midnight: Midnight) -> System:
    inputs, scenario = case.days[index], case.scenario
    return System(
        Basis(inputs.day, scenario.aggregation.basis),
        replace(case.grid, generators=midnight.units(case.grid.generators)),
        Tariff(**scenario.prices.model_dump()),
        scenario.dispatch.fuel_segments,
        case.wind_bus,
        case.wind_capacity_mw,
        inputs.wind_forecast_mw,
        inputs.wind_errors_mw,
        case.load_shares,
        inputs.load_forecast_mw,
        {name: case.fleet_bus[name] for name in case.fleets},
        midnight.online_share,
    )


def workers_for(case: Case, fleet: Fleet, workers: Workers) -> Workers:
    quick = len(fleet) < _PARALLEL_ROWS and case.scenario.aggregation.method != "affine-lp"
    return replace(workers, cores=1) if quick else workers


def aggregate_fleet(
    case: Case,
    name: str,
    fleet: Fleet,
    outlook: Outlook,
    scenarios: int,
    workers: Workers,
    progress: Progress = SILENT,
) -> Aggregation:
    chosen = case.scenario.aggregation
    responses = scenarios if chosen.refine and chosen.method == "affine" else 0
    settings = aggregation.Settings(responses=responses, **chosen.model_dump(exclude={"basis", "refine"}))
    with progress.stage(f"{outlook.basis.day.date} aggregating {name}", len(fleet)) as advance:
        return aggregate(fleet, outlook, settings, workers_for(case, fleet, workers), advance)


def plan(case: Case, index: int, midnight: Midnight, workers: Workers, progress: Progress = SILENT) -> Planned:
    with fallbacks.recording() as noted:
        planned = _plan(case, index, midnight, workers, progress)
    return replace(planned, warnings=planned.warnings + fallbacks.as_warnings(noted))


def _plan(case: Case, index: int, midnight: Midnight, workers: Workers, progress: Progress) -> Planned:
    started_s, scenario = time.perf_counter(), case.scenario
    outlook, system = outlook_for(case, index), system_for(case, index, midnight)
    aggregations: dict[str, Aggregation] = {}
    aggregators: dict[str, Aggregator] = {}
    for (name, fleet), estimate in zip(case.fleets.items(), midnight.estimate, strict=True):
        fleet = starting_from(fleet, estimate)
        if scenario.plugins.aggregator:
            aggregators[name] = _plugged_in(case, scenario.plugins.aggregator, fleet, outlook)
        else:
            aggregations[name] = aggregate_fleet(
                case, name, fleet, outlook, scenario.dispatch.scenarios, workers, progress
            )
    # A plug-in keeps its own offer, and could change it later.
    offers = [deepcopy(one.offer) for one in aggregators.values()] + [one.offer for one in aggregations.values()]
    aggregated_s = time.perf_counter()

    refinable = {i: bidder for i, one in enumerate(aggregations.values()) if (bidder := bidder_for(one, workers))}
    settings = day_ahead.Settings(**scenario.dispatch.model_dump(exclude={"fuel_segments"}))
    with progress.stage(f"{system.basis.day.date} committing units"):
        found = day_ahead.plan_day(system, offers, settings, refinable)
    timings_s = {"aggregation": aggregated_s - started_s, "day_ahead": time.perf_counter() - aggregated_s}

    warnings = [f"Fleet {name}: {text}" for name, one in aggregations.items() for text in one.warnings]
    warnings += _plan_warnings(found, offers)
    aggregators |= {name: TrackingAggregator(one) for name, one in aggregations.items()}
    offers = [one.offer for one in aggregations.values()] or offers
    return Planned(system, aggregators, aggregations, offers, found, warnings, timings_s)


def _plan_warnings(found: Plan, offers: list[Offer]) -> list[str]:
    warnings = []
    if found.solve.gap is None:
        warnings.append(
            "The day-ahead plan is feasible, but its gap is unknown: the solver gives no bound, or had found none "
            "within dispatch.time_limit_s."
        )
    elif not found.solve.reached_gap:
        warnings.append(
            f"The day-ahead solve ran out of time at a gap of {found.solve.gap:.2%}. Raise dispatch.time_limit_s."
        )
    bought_mw = (found.raise_capacity_mw + found.lower_capacity_mw).max(initial=0)
    if bought_mw < 1e-6 and any((offer.most_mw - offer.least_mw).any() for offer in offers):
        warnings.append(
            "The operator bought no reserve: the units follow the wind for less than the fleets ask. Compare "
            "their costs with prices.reserve_capacity_usd_per_mwh and prices.reserve_deployment_usd_per_mwh."
        )
    return warnings


def _plugged_in(case: Case, path: str, fleet: Fleet, outlook: Outlook) -> Aggregator:
    make = load_plugin("aggregator", path, case.folder)
    try:
        aggregator: Aggregator = make(*deepcopy((fleet, outlook)))
        if not isinstance(aggregator.offer, Offer):
            raise TypeError(f"its offer is a {type(aggregator.offer).__name__}, not an Offer")
        aggregator.offer.check(outlook.basis)
    except Exception as error:
        raise RunError(f"The aggregator {path} failed before step 0: {type(error).__name__}: {error}") from error
    return aggregator
