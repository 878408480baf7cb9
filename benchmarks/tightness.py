"""Each method's share of the most that can be saved, on fleets (seed 7) and days that the fit was not tuned on."""

import time
from collections import Counter

import numpy as np
import pandas as pd
from common import PAPER, aggregated, houses, july, planned
from scipy import sparse

from hvactwin.controllers.aggregator.price_schedule import cheapest_point
from hvactwin.controllers.aggregator.step_schedule import cheapest_steps
from hvactwin.controllers.operator.day_ahead.cases import Cases
from hvactwin.controllers.operator.day_ahead.commitment import Commitment
from hvactwin.controllers.operator.scenarios import Scenarios
from hvactwin.controllers.operator.solver.matrix import Matrix
from hvactwin.controllers.operator.solver.search import new_search
from hvactwin.core import lp
from hvactwin.core.thermal import ThermalModel, simulate
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.fleet_day.day import FleetDay
from hvactwin.scenarios.inputs.loading import load_case

# Every third day, because direct control takes minutes for each.
DAYS = range(3, 31, 3)
FLEETS = {"houses": ("houses", {"seed": 7} | houses(40)), "Table II": ("six-bus", {"seed": 7})}
UNREFINED = {
    "unrefined": {},
    "trace": {"aggregation.objective": "trace"},
    "homothet": {"aggregation.method": "homothet"},
    "box": {"aggregation.method": "box"},
}
DIRECT = {"aggregation.method": "direct"}


def cost_at_usd(system, plan, offer, on):
    """The day's expected cost with the commitment fixed; infinite if it is infeasible."""
    model = Commitment(Cases(system, [offer], Scenarios(plan.wind_scenarios_mw, plan.probability)))
    model.families["lines"] = model.line_limits()
    matrix = Matrix.compile(model)
    large = {"solver": "ipm", "run_crossover": "off", "ipm_optimality_tolerance": 1e-6} if offer.size > 1000 else {}
    highs = lp.load(matrix.cost, matrix.bounds, matrix.rows, matrix.row_bounds, **large)
    lp.set_bounds(highs, matrix.columns(model.units.on), on, on)
    return np.inf if lp.solve(highs) is None else highs.getObjectiveValue()


def commitment(day_plan):
    day = day_plan.system.basis.day
    return day_plan.plan.on[np.minimum(np.arange(day.periods + 1) * day.steps_per_period, day.steps - 1)]


def dispatch_savings_usd(scenario, overrides):
    """The others take the better of the default's commitment and the one without reserve; direct, of its sketch's."""
    _, none = planned(scenario, overrides | {"aggregation.method": "none"})
    _, default = planned(scenario, overrides)
    system, plan, on = default.system, default.plan, commitment(default)
    sketch = Commitment(Cases(system, [default.offers[0].sketch], Scenarios(plan.wind_scenarios_mw, plan.probability)))
    search = new_search(sketch, time.monotonic() + 300)
    search.close_gap(0.001)
    costs_usd = {"default": plan.solve.objective_usd}
    for name, keys in (UNREFINED | {"direct": DIRECT}).items():
        offer = aggregated(scenario, overrides | keys).offer
        other = search.best[search.relaxation.on].round() if name == "direct" else commitment(none)
        costs_usd[name] = min(cost_at_usd(system, plan, offer, one) for one in np.unique([on, other], axis=0))
    savings_usd = none.plan.solve.objective_usd - pd.Series(costs_usd)
    print(scenario, overrides["time.start"], savings_usd.round().to_dict(), flush=True)
    return savings_usd


def price_days(hours):
    random = np.random.default_rng(7)
    for _ in range(2):
        peak_h = random.integers(14, 19)
        yield 45 + 18 * np.cos((hours - peak_h) * np.pi / 12) + 7 * np.cos((hours - random.uniform(0, 12)) * np.pi / 6)
        spiky = random.normal(35, 5, 24)
        spiky[random.choice(24, 3, replace=False)] += random.uniform(100, 400, 3)
        yield spiky[hours.astype(int)]
        yield np.select([(hours >= peak_h) & (hours < peak_h + 4), hours < 7], [random.uniform(120, 250), 30], 65)


def most_saving_usd(fleet, outlook, usd_per_mwh):
    """One LP over each building's power, air and mass at every step, with no margin, and no heat owed at midnight."""
    day, size = outlook.basis.day, outlook.basis.day.steps * len(fleet)
    model = ThermalModel(fleet, day.step_h)
    alone = simulate(model, outlook.outdoor_c, outlook.ghi_w_per_m2)
    now, before = sparse.eye(day.steps), sparse.eye(day.steps, k=-1)
    physics = [
        [sparse.kron(now, sparse.diags(model.k_per_kw[node]))]
        + [sparse.kron(before, sparse.diags(model.transition[node][other])) for other in (0, 1)]
        for node in (0, 1)
    ]
    for node in (0, 1):
        physics[node][1 + node] -= sparse.eye(size)
    stored = np.zeros((3, day.steps, len(fleet)))
    stored[1:, -1] = np.array([fleet.ca_kwh_per_k, fleet.cm_kwh_per_k]) * fleet.count / fleet.heat_per_kw
    offset_k, free = alone.air_c[1:] - fleet.setpoint_c, np.full((day.steps, len(fleet)), np.inf)
    least = fleet.p_min_kw - alone.power_kw, np.minimum(-fleet.band_k - offset_k, 0), -free
    most = fleet.p_max_kw - alone.power_kw, np.maximum(fleet.band_k - offset_k, 0), free
    highs = lp.load(
        np.r_[np.outer(day.step_h * usd_per_mwh, fleet.count / 1000).ravel(), np.zeros(2 * size)],
        (np.ravel(least), np.ravel(most)),
        sparse.vstack([sparse.bmat(physics), stored.reshape(1, -1) / 1000]),
        (np.zeros(2 * size + 1), np.r_[np.zeros(2 * size), np.inf]),
        solver="ipm",
        run_crossover="off",
        presolve="off",
    )
    assert lp.solve(highs) is not None
    return -highs.getObjectiveValue()


def schedule_savings_usd(scenario, overrides):
    case = load_case(scenario, PAPER | overrides)
    taking_part = FleetDay.first(case, *case.fleets).aggregation(Workers(1))
    fleet, outlook = taking_part.fleet, taking_part.outlook
    basis, savings_usd = outlook.basis, Counter()
    days = list(price_days(basis.day.instants_h[:-1]))
    for prices in days:
        savings_usd["limit"] += most_saving_usd(fleet, outlook, prices)
        change_kw = cheapest_steps(fleet, taking_part.controlled, outlook, prices, Workers(1))
        savings_usd["default"] -= basis.day.step_h * prices @ fleet.total_mw(change_kw)
    for name, keys in (UNREFINED | {"direct": DIRECT}).items():
        offer = aggregated(scenario, overrides | keys).offer
        for prices in days:
            usd_per_mw = basis.day.step_h * prices @ basis.step_means
            savings_usd[name] -= usd_per_mw @ (offer.change_mw @ cheapest_point(offer, usd_per_mw))
    return pd.Series(savings_usd)


def show(title, savings_usd, whole):
    shares = ", ".join(f"{name} {usd / savings_usd[whole]:.1%}" for name, usd in savings_usd.drop(whole).items())
    print(f"{title}: {shares} of the {savings_usd[whole]:,.0f} USD of {whole}", flush=True)


if __name__ == "__main__":
    for label, savings_usd in zip(FLEETS, Workers().map(schedule_savings_usd, list(FLEETS.values())), strict=True):
        show(f"{label}, schedule", savings_usd, "limit")
    for label, (scenario, overrides) in FLEETS.items():
        jobs = [(scenario, overrides | july(day)) for day in DAYS]
        show(f"{label}, dispatch", sum(Workers().map(dispatch_savings_usd, jobs)), "direct")
