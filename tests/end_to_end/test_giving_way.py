"""Every time limit and fallback shows in the results. The clock here is counted in LPs, so no test is timed."""

import time

import cvxpy as cp
import numpy as np
import pytest
from builders import PAPER, TINY, warnings_of

import hvactwin
from hvactwin.controllers.aggregator.flexibility import simplex
from hvactwin.controllers.aggregator.methods import affine, price_response
from hvactwin.controllers.operator.solver import whole_milp
from hvactwin.controllers.operator.solver.branch_and_cut import BranchAndCut
from hvactwin.controllers.operator.solver.relaxation import Relaxation
from hvactwin.core import lp

# Under the paper's rules so small a case still needs a search, and buys from the fleet.
WINDY = TINY | PAPER | {"time.start": "2020-07-15", "time.period_minutes": 120}
WINDY |= {"dispatch.scenarios": 3, "dispatch.gap": 0}
REFINED = WINDY | {"aggregation.refine": True}


@pytest.fixture
def use_up_the_time(monkeypatch):
    """Moves the clock past any limit, and leaves the search to find that out."""
    real, skipped_s = time.monotonic, [0]
    monkeypatch.setattr(time, "monotonic", lambda: real() + skipped_s[0])
    return lambda: skipped_s.__setitem__(0, 1e4)


def after(monkeypatch, owner, name, action):
    """Call ``action`` with the same arguments each time that a function returns."""
    function = getattr(owner, name)

    def followed(*arguments):
        result = function(*arguments)
        action(*arguments)
        return result

    monkeypatch.setattr(owner, name, followed)


def test_a_search_that_runs_out_of_time_keeps_its_plan_and_a_true_bound(tmp_path, monkeypatch, use_up_the_time):
    keys = WINDY | {"aggregation.method": "none"}
    best_usd = hvactwin.run("houses", tmp_path / "whole", keys).summary["dispatch"]["objective_usd"]
    after(monkeypatch, BranchAndCut, "_explore", lambda *_: use_up_the_time())
    run = hvactwin.run("houses", tmp_path / "cut", keys)
    dispatch = run.summary["dispatch"]
    assert dispatch["status"] == "time_limit" and "dispatch.time_limit_s" in warnings_of(run)
    assert dispatch["bound_usd"] < best_usd - 1 and best_usd <= dispatch["objective_usd"] + 1e-6


@pytest.mark.parametrize("strategy", ["auto", "plain"])
def test_the_first_rough_commitment_is_kept_when_time_runs_out(tmp_path, monkeypatch, use_up_the_time, strategy):
    after(monkeypatch, BranchAndCut, "_keep", lambda *_: use_up_the_time())
    run = hvactwin.run("houses", tmp_path, REFINED | {"dispatch.strategy": strategy})
    assert run.summary["dispatch"]["status"] == "time_limit" and run.summary["reserve"]["sold_mwh"] > 1


def test_refinement_that_runs_out_of_time_says_so_and_keeps_its_gains(tmp_path, monkeypatch, use_up_the_time):
    keys, rounds = REFINED | {"dispatch.gap": 0.0001}, []
    unrefined = hvactwin.run("houses", tmp_path / "unrefined", keys | {"aggregation.refine": False})
    after(
        monkeypatch, price_response.Bidder, "bid", lambda *_: rounds.append(1) or len(rounds) < 3 or use_up_the_time()
    )
    run = hvactwin.run("houses", tmp_path / "cut", keys)
    assert run.summary["dispatch"]["status"] == "time_limit" and "Refinement ran out of time" in warnings_of(run)
    assert run.indicators["dispatch.objective_usd"] < unrefined.indicators["dispatch.objective_usd"] - 1


def test_refinement_follows_a_failed_dive(tmp_path, monkeypatch):
    asked = []
    monkeypatch.setattr("hvactwin.controllers.operator.solver.hull_cuts.MOST_UNITS", 0)
    monkeypatch.setattr(BranchAndCut, "dive", lambda search: None)
    after(monkeypatch, price_response.Bidder, "bid", lambda *_: asked.append(1))
    assert hvactwin.run("houses", tmp_path, REFINED | {"dispatch.gap": 0.02}).summary["dispatch"]["status"] == "optimal"
    assert asked


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "limit", "value", "warning"),
    [
        (price_response, "MOST_ANSWERS", 8, "Refinement was skipped: 3 rows times 3 scenarios"),
        (price_response, "MOST_ANSWERS", 9, "Refinement stopped after round 1"),
        (price_response, "_MOST_ROUNDS", 2, "at its limit of 2 rounds"),
    ],
)
def test_a_limit_on_effort_is_named(tmp_path, monkeypatch, module, limit, value, warning):
    monkeypatch.setattr(module, limit, value)
    assert warning in warnings_of(hvactwin.run("houses", tmp_path, REFINED | {"dispatch.gap": 0.02}))


def test_a_lean_fit_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(affine, "FULL_EFFORT_ROWS", 100)
    assert "most got 100 iterations" in warnings_of(
        hvactwin.run("houses", tmp_path, TINY | {"fleets.houses.buildings": 150, "fleets.houses.count": 30})
    )


def fail_lps(monkeypatch, when):
    solve = lp.solve
    monkeypatch.setattr(lp, "solve", lambda highs, **options: None if when(highs) else solve(highs, **options))


def is_one_buildings(highs):
    return highs.getOptionValue("small_matrix_value")[1] < 1e-10


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "warning"), [("box", "building offers nothing"), ("affine", "its baseline was used instead")]
)
def test_a_failed_lp_of_a_building_is_named(tmp_path, monkeypatch, method, warning):
    monkeypatch.setattr(simplex, "_dual_simplex", lambda cost, *_: np.full(len(cost), np.nan))
    fail_lps(monkeypatch, is_one_buildings)
    keys = TINY | {"aggregation.method": method, "aggregation.cache": False}
    assert warning in warnings_of(hvactwin.run("houses", tmp_path / "run", keys))
    (tmp_path / "prices.csv").write_text("time,price_usd_per_mwh\n2020-07-21T00:00,30\n2020-07-21T16:00,180\n")
    keys |= {"aggregation.refine": False}
    assert warning in warnings_of(hvactwin.schedule("houses", tmp_path / "prices.csv", tmp_path / "schedule", keys))


def test_a_loosened_tolerance_in_real_time_is_named(tmp_path, monkeypatch):
    planning = set()
    after(monkeypatch, Relaxation, "__init__", lambda relaxation, *_: planning.add(relaxation.highs))
    fail_lps(monkeypatch, lambda highs: highs not in planning and highs.getOptionValue("presolve")[1] != "off")
    run = hvactwin.run("houses", tmp_path, TINY | PAPER | {"aggregation.method": "none"})
    assert "looser feasibility tolerance" in warnings_of(run)


def test_a_fallback_comes_home_from_another_process():
    from hvactwin.core import fallbacks
    from hvactwin.runtime.workers import Workers

    with fallbacks.recording() as noted:
        list(Workers(2).map(fallbacks.note, [("relaxed", "Gave way."), ("relaxed", "Gave way.", 2)]))
    assert [(one.code, one.text) for one in fallbacks.as_notices(noted)] == [("relaxed", "Gave way. (3 times)")]


def no_solution_yet(problem, *_, **__):
    problem._status = cp.INFEASIBLE_INACCURATE


def no_licence(*_, **__):
    raise cp.SolverError("Solver 'GUROBI' failed. Try another solver, or solve with verbose=True for more information.")


def test_gurobis_answers_through_cvxpy_are_told_apart(tmp_path, monkeypatch):
    keys = TINY | {"dispatch.solver": "gurobi"}
    monkeypatch.setattr(whole_milp.cp.reductions.solvers.defines, "INSTALLED_MI_SOLVERS", [cp.GUROBI])
    monkeypatch.setattr(cp.Problem, "solve", no_solution_yet)
    assert "GUROBI found no plan within dispatch.time_limit_s" in warnings_of(
        hvactwin.run("houses", tmp_path / "a", keys)
    )
    monkeypatch.setattr(cp.Problem, "solve", no_licence)
    with pytest.raises(hvactwin.RunError, match=r"^(?!.*time_limit).*GUROBI .*licence"):
        hvactwin.run("houses", tmp_path / "b", keys)
