"""Each method's share of direct control's saving, on fleets (seed 7) and days that the fit was not tuned on."""

import time

import numpy as np
import pandas as pd
from common import aggregated, houses, july, planned

from hvactwin.controllers.aggregator.methods.price_response import bidder_for
from hvactwin.controllers.aggregator.price_schedule import cheapest_point
from hvactwin.controllers.operator.day_ahead.cases import Cases
from hvactwin.controllers.operator.day_ahead.commitment import Commitment
from hvactwin.controllers.operator.scenarios import Scenarios
from hvactwin.controllers.operator.solver.matrix import Matrix
from hvactwin.controllers.operator.solver.search import new_search
from hvactwin.core import lp
from hvactwin.runtime.workers import Workers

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


def schedule_savings_usd(scenario, overrides):
    savings_usd = {}
    for name, keys in ({"default": {}} | UNREFINED | {"direct": DIRECT}).items():
        aggregation = aggregated(scenario, overrides | keys, responses=int(name == "default"))
        basis, method, savings_usd[name] = aggregation.outlook.basis, aggregation.method, 0
        for prices in price_days(basis.day.instants_h[:-1]):
            aggregation.adopt(method)
            usd_per_mw = basis.day.step_h * prices @ basis.step_means
            point = cheapest_point(aggregation.offer, usd_per_mw, bidder_for(aggregation, Workers(1)))
            savings_usd[name] -= usd_per_mw @ (aggregation.offer.change_mw @ point)
    return pd.Series(savings_usd)


def show(title, savings_usd):
    shares = ", ".join(f"{name} {usd / savings_usd['direct']:.1%}" for name, usd in savings_usd.drop("direct").items())
    print(f"{title}: {shares} of direct control's {savings_usd['direct']:,.0f} USD", flush=True)


if __name__ == "__main__":
    for label, savings_usd in zip(FLEETS, Workers().map(schedule_savings_usd, list(FLEETS.values())), strict=True):
        show(f"{label}, schedule", savings_usd)
    for label, (scenario, overrides) in FLEETS.items():
        jobs = [(scenario, overrides | july(day)) for day in DAYS]
        show(f"{label}, dispatch", sum(Workers().map(dispatch_savings_usd, jobs)))
