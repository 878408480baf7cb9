"""The day-ahead plan: solve the commitment by the chosen strategy, and put the result on the day's steps."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hvactwin.controllers.operator import wind
from hvactwin.controllers.operator.matrix import Matrix
from hvactwin.controllers.operator.model import Commitment
from hvactwin.controllers.operator.relaxation import Relaxation
from hvactwin.controllers.operator.search import search
from hvactwin.core.arrays import Floats
from hvactwin.core.market import Plan, Solve, System
from hvactwin.core.offer import Offer

Refine = Callable[[int, Floats], Offer | None]


@dataclass(frozen=True)
class Settings:
    """The ``dispatch`` keys of a scenario."""

    scenarios: int = 10
    gap: float = 0.001
    time_limit_s: float = 300.0
    solver: str = "HIGHS"
    strategy: str = "auto"


def plan_day(
    system: System, offers: Sequence[Offer], settings: Settings, refine: Refine | None = None
) -> Plan:
    wind_mw, probability = wind.scenarios(system, settings.scenarios)
    model = Commitment(system, offers, wind_mw, probability)
    matrix = Matrix.compile(model)
    x, value, bound, ok = search(
        Relaxation(matrix, time.monotonic() + settings.time_limit_s), settings.gap, refine
    )
    matrix.assign(x)
    return _on_steps(model, wind_mw, Solve(value, bound, ok, len(matrix.cost), model.on.size))


def _on_steps(model: Commitment, wind_mw: Floats, solve: Solve) -> Plan:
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
        load_mw=means @ model.load_mw[: basis.size].sum(axis=1),
        wind_mw=means @ model.wind_mw[: basis.size].sum(axis=1),
        hvac_mw=means @ sum((mw[: basis.size] for mw in model.baseline_mw), np.zeros(basis.size)),
        curtailed_mw=means @ model.curtailed_mw.value[: basis.size].sum(axis=1),
        shed_mw=means @ model.shed_mw.value[: basis.size].sum(axis=1),
        wind_scenarios_mw=wind_mw,
        probability=model.probability,
        change_mw=by_fleet([fleet.call_mw.value for fleet in fleets], count * basis.size).reshape(
            count, basis.size, len(fleets)
        ),
        expected_cost_usd={part: float(cost.value) for part, cost in model.costs_usd.items()},
        solve=solve,
    )
