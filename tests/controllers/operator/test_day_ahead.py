import itertools
import time
from dataclasses import replace

import cvxpy as cp
import highspy
import numpy as np
import pytest
from builders import SMALL, bare_system, solve_settings, with_units
from pypsa_commitment import pypsa_objective_usd

from hvactwin.controllers.operator.day_ahead.cases import Cases
from hvactwin.controllers.operator.day_ahead.commitment import Commitment
from hvactwin.controllers.operator.day_ahead.plan import plan_day
from hvactwin.controllers.operator.scenarios import Scenarios, make_scenarios
from hvactwin.controllers.operator.solver.branch_and_cut import BranchAndCut
from hvactwin.controllers.operator.solver.matrix import Matrix
from hvactwin.controllers.operator.solver.search import new_search
from hvactwin.core import fallbacks, lp
from hvactwin.core.errors import InfeasibleDay, RunError
from hvactwin.core.offer import Offer
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.cosim.midnight import Midnight
from hvactwin.scenarios.cosim.planning import plan, system_for
from hvactwin.scenarios.inputs.loading import load_case

COARSE = {"time.period_minutes": 180, "time.step_minutes": 30}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("day", ["2020-07-21", "2020-07-28"])
def test_the_objective_matches_pypsa(day):
    system = bare_system(**{"time.start": day, "aggregation.basis": "step"})
    system = with_units(system, cost_quadratic_usd_per_mw2h=np.zeros(3), initial_p_mw=np.full(3, np.nan))
    # More load brings in the dearer units and the line limits.
    system = replace(system, load_forecast_mw=1.25 * system.load_forecast_mw)
    ours = plan_day(system, [], solve_settings(scenarios=1, gap=0))
    assert ours.solve.objective_usd == pytest.approx(pypsa_objective_usd(system), rel=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("day", ["2020-07-21", "2020-07-28"])
def test_production_cost_with_a_reserve_requirement_matches_pypsa(day):
    keys = {
        "rules": "operated",
        "time.start": day,
        "aggregation.basis": "step",
        "prices.reserve_shortfall_usd_per_mwh": 300,
        "operating_reserve.firm": False,
    }
    keys |= {
        f"operating_reserve.{key}": value for key, value in (("up_mw", 25), ("down_mw", 12), ("response_minutes", 20))
    }
    system = with_units(bare_system(**keys), cost_quadratic_usd_per_mw2h=np.zeros(3), initial_p_mw=np.full(3, np.nan))
    system = replace(system, load_forecast_mw=1.15 * system.load_forecast_mw)
    ours, free = (
        plan_day(replace(system, rules=replace(system.rules, reserve=rule)), [], solve_settings(scenarios=1, gap=0))
        for rule in (system.rules.reserve, None)
    )
    assert ours.solve.objective_usd == pytest.approx(pypsa_objective_usd(system, (25, 12, 1 / 3, 300)), rel=1e-6)
    assert ours.solve.objective_usd > free.solve.objective_usd + 500


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"time.start": "2020-07-13"},
        {"time.start": "2020-07-19", "aggregation.basis": "step"},
        {"time.start": "2020-07-28", "aggregation.method": "direct", "fleets.houses.buildings": 2},
        {"time.start": "2020-07-10", "dispatch.solver": "scipy"},
        {"time.start": "2020-07-15", "rules": "operated"},
    ],
)
def test_auto_and_plain_agree_within_the_gap(keys):
    solves = []
    for changes in ({"dispatch.strategy": "auto", "dispatch.solver": "HIGHS"}, {"dispatch.strategy": "plain"}):
        case = load_case("houses", SMALL | COARSE | keys | changes | {"dispatch.gap": 1e-3})
        solves.append(plan(case, 0, Midnight.first(case), Workers(1)).plan.solve)
    auto, plain = solves
    assert auto.reached_gap and plain.reached_gap
    assert auto.bound_usd <= plain.objective_usd + 1e-3 and plain.bound_usd <= auto.objective_usd + 1e-3


def test_auto_and_plain_agree_at_118_buses():
    system = bare_system(
        "ieee118", **{"time.period_minutes": 240, "time.step_minutes": 60, "aggregation.basis": "step"}
    )
    auto, plain = (plan_day(system, [], solve_settings(scenarios=2, strategy=way)).solve for way in ("auto", "plain"))
    assert auto.reached_gap and auto.bound_usd <= plain.objective_usd and plain.bound_usd <= auto.objective_usd


def test_the_search_finds_what_trying_every_commitment_finds():
    system = bare_system(**{"time.period_minutes": 240, "time.step_minutes": 60, "aggregation.basis": "step"})
    system = with_units(system, min_up_h=np.array([4, 3, 99.0]))
    search = new_search(Commitment(Cases(system, [], make_scenarios(system, [], 2))), time.monotonic() + 100)
    search.close_gap(0)
    # Without the hull cuts, which must not cut off the best.
    plain = BranchAndCut(type(search.relaxation)(search.relaxation.matrix, time.monotonic() + 100))
    for states in itertools.product((0.0, 1.0), repeat=12):
        plain.try_commitment(np.c_[np.reshape(states, (6, 2)), np.ones(6)])
    assert search.best_usd == pytest.approx(plain.best_usd) == pytest.approx(search.bound_usd)


def test_scenarios_keep_the_typical_days_with_their_weights():
    system = bare_system()
    levels = np.array([-10, -10.5, -11, 20, 20.5, 21, 21.5, 22])[:, None, None] * np.ones((288, 1))
    system = replace(system, wind_forecast_mw=np.full((288, 1), 50.0), wind_errors_mw=levels)
    days_mw, probability, *_ = make_scenarios(system, [], 2)
    assert dict(zip(days_mw[:, 0, 0] > 50, probability, strict=True)) == {True: 5 / 8, False: 3 / 8}
    assert len(make_scenarios(system, [], 20)[1]) == 8


@pytest.mark.parametrize("strategy", ["auto", "plain"])
def test_an_infeasible_day_is_named(strategy):
    system, settings = bare_system(**COARSE), solve_settings(scenarios=2, strategy=strategy)
    with pytest.raises(RunError, match=r"No day-ahead plan.*held on by min_up_h"):
        plan_day(with_units(system, min_up_h=np.full(3, 20), p_min_mw=np.array([200, 10, 10.0])), [], settings)
    with pytest.raises(InfeasibleDay):
        plan_day(replace(system, fleet_bus={"huge": 2}), [Offer.box(system.basis, np.full(48, 900.0))], settings)


@pytest.mark.parametrize("strategy", ["auto", "plain"])
def test_a_solve_with_no_time_at_all_leaves_a_plan_and_a_true_bound(strategy):
    system, settings = bare_system(**COARSE), solve_settings(scenarios=3, gap=0, strategy=strategy)
    best_usd = plan_day(system, [], settings).solve.objective_usd
    with fallbacks.recording() as noted:
        stopped = plan_day(system, [], replace(settings, time_limit_s=1e-9)).solve
    assert stopped.timed_out and "ran past dispatch.time_limit_s" in str(noted)
    assert 0.5 * best_usd < stopped.bound_usd <= best_usd + 1e-6 <= stopped.objective_usd + 2e-6


@pytest.mark.parametrize("strategy", ["auto", "plain"])
def test_another_library_may_have_used_highs_with_more_threads(strategy):
    highspy.Highs.resetGlobalScheduler(True)
    lp.load(np.ones(1), (np.zeros(1), np.ones(1)), np.ones((1, 1)), (np.zeros(1), np.ones(1)), threads=2).run()
    assert plan_day(bare_system(**COARSE), [], solve_settings(scenarios=1, strategy=strategy)).solve.reached_gap


def test_a_day_can_follow_a_midnight_output_above_its_own_forecast():
    system = bare_system()
    yesterday_mw = np.array([system.load_forecast_mw[0, 0] + 20, 0, 0])
    system = with_units(system, initial_p_mw=yesterday_mw, initial_on_h=np.array([9, -9, -9]))
    found = plan_day(replace(system, initial_online_share=np.array([1.0, 0, 0])), [], solve_settings(scenarios=1))
    assert found.on[0].tolist() == [1, 0, 0] and found.scheduled_mw[0, 0] < yesterday_mw[0] - 15


@pytest.mark.parametrize("basis", ["spline", "step"])
def test_the_matrix_has_the_residuals_and_cost_that_cvxpy_gives_each_family(basis):
    case = load_case("houses", SMALL | COARSE | {"aggregation.basis": basis, "aggregation.refine": False})
    planned = plan(case, 0, Midnight.first(case), Workers(1))
    model = Commitment(
        Cases(planned.system, planned.offers, Scenarios(planned.plan.wind_scenarios_mw, planned.plan.probability))
    )
    matrix = Matrix.compile(model)
    point = np.random.default_rng(0).uniform(0, 9, len(matrix.cost))
    matrix.assign(point)
    residual = matrix.rows @ point - matrix.row_bounds[1]
    for name, family in model.families.items():
        assert family, name
        for constraint in family:
            rows, equality = matrix.constraint_rows(constraint), isinstance(constraint, cp.constraints.Equality)
            np.testing.assert_allclose(
                residual[rows], np.ravel(constraint.expr.value, order="F"), atol=1e-8, err_msg=name
            )
            assert (matrix.row_bounds[0][rows] == (matrix.row_bounds[1][rows] if equality else -np.inf)).all(), name
    assert sorted(matrix.family_rows(*model.families)) == list(range(len(residual)))
    assert matrix.cost @ point + matrix.offset == pytest.approx(sum(cost.value for cost in model.costs_usd.values()))
    for variable in model.variables():
        lower, upper = variable.bounds or (0 if variable.is_nonneg() else -np.inf, np.inf)
        assert (matrix.bounds[0][matrix.columns(variable)] == lower).all()
        assert (matrix.bounds[1][matrix.columns(variable)] == upper).all()


def test_a_plan_that_cannot_ramp_down_from_midnights_output_starts_from_any_and_says_so():
    case = load_case("houses", {"fleets": None, "time.period_minutes": 120, "load.scale": 0.85})
    running = {"on_h": np.array([100, -9, -9.0]), "power_mw": np.array([220, 0, 0.0]), "online_share": np.eye(3)[0]}
    system = system_for(case, 0, replace(Midnight.first(case), **running))
    system = with_units(system, ramp_mw_per_h=np.full(3, 20.0))
    with fallbacks.recording() as noted:
        found = plan_day(system, [], solve_settings(scenarios=1, gap=0.1))
    assert found.scheduled_mw[0].sum() < 150 and "starts from any output" in str(noted)
