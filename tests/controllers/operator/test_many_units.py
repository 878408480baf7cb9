"""The commitment of a grid with many units, solar, hydro, storage and a DC link."""

from dataclasses import replace

import numpy as np
import pytest
from builders import solve_settings, with_units
from pypsa_commitment import pypsa_objective_usd
from whole_grid import series, write_whole_grid

from hvactwin.controllers.operator.components.thermal import units as thermal
from hvactwin.controllers.operator.day_ahead.cases import Cases
from hvactwin.controllers.operator.day_ahead.commitment import Commitment
from hvactwin.controllers.operator.day_ahead.plan import plan_day
from hvactwin.controllers.operator.forecasts import ProfileForecaster
from hvactwin.controllers.operator.scenarios import make_scenarios
from hvactwin.controllers.operator.solver.benders import Master
from hvactwin.controllers.operator.solver.matrix import Matrix
from hvactwin.controllers.operator.solver.relaxation import Relaxation
from hvactwin.core import grid
from hvactwin.core.errors import RunError
from hvactwin.core.messages import Reading
from hvactwin.scenarios.cosim.midnight import Midnight
from hvactwin.scenarios.cosim.planning import system_for
from hvactwin.scenarios.inputs.loading import load_case

COARSE = {"time.period_minutes": 240, "time.step_minutes": 60}


def whole_system(folder, seed=0, **keys):
    case = load_case(write_whole_grid(folder, seed=seed), keys)
    return system_for(case, 0, Midnight.first(case))


@pytest.mark.long
def test_the_plan_and_the_bound_enclose_the_optimum_of_the_plain_formulation(tmp_path, monkeypatch):
    # Our own search does not close this one, so HiGHS's takes over.
    system = whole_system(tmp_path, 1, **COARSE)
    found, stopped = (plan_day(system, [], solve_settings(scenarios=2, time_limit_s=s)).solve for s in (100, 1e-9))
    monkeypatch.setattr(thermal, "_FEW_UNITS", 99)
    best_usd = plan_day(system, [], solve_settings(scenarios=2, gap=0, strategy="plain")).solve.objective_usd
    for solve in (found, stopped):
        assert 0.9 * best_usd < solve.bound_usd <= best_usd + 0.01 <= solve.objective_usd + 0.02
    assert found.reached_gap and stopped.timed_out


@pytest.mark.parametrize("ramp_mw_per_h", [np.inf, 6.0])
def test_the_master_prices_any_commitment_as_the_whole_model_does_but_for_the_ramps(tmp_path, ramp_mw_per_h):
    system = with_units(whole_system(tmp_path, **COARSE), ramp_mw_per_h=np.full(12, ramp_mw_per_h))
    matrix = Matrix.compile(Commitment(Cases(system, [], make_scenarios(system, [], 3))))
    master, whole, random = Master(matrix, np.inf, 1e-9), Relaxation(matrix, np.inf), np.random.default_rng(0)
    for _ in range(4):
        on = np.clip(random.uniform(0.2, 0.6, 12), *master.on_bounds)
        for one in (master, whole):
            one.commit(on, on)
            assert one.solve() is not None
        if np.isinf(ramp_mw_per_h):
            assert master.objective_usd == pytest.approx(whole.objective_usd, abs=0.05)
        else:
            assert master.objective_usd < whole.objective_usd - 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_the_objective_matches_pypsa(tmp_path):
    keys = {"time.period_minutes": 60, "aggregation.basis": "step", "operating_reserve.from_errors": False}
    system = with_units(whole_system(tmp_path, **keys), cost_quadratic_usd_per_mw2h=np.zeros(12))
    settings = solve_settings(scenarios=1, gap=1e-5)
    ours_usd = plan_day(system, [], settings).solve.objective_usd
    assert ours_usd == pytest.approx(pypsa_objective_usd(system), rel=2e-5)
    for lacking in ({"storage": grid.StorageUnits()}, {"links": grid.Links()}):
        without = replace(system, grid=replace(system.grid, **lacking))
        assert plan_day(without, [], replace(settings, gap=1e-3)).solve.bound_usd > ours_usd + 10


def test_scenarios_vary_the_sun_by_day_and_have_none_at_night(tmp_path):
    system = whole_system(tmp_path)
    # As on longer days, of which the errors reach into today's night.
    system = replace(system, profiles=replace(system.profiles, errors_mw=system.profiles.errors_mw + 3))
    scenarios, sunny = make_scenarios(system, [], 5), system.sites_of("solar", "rooftop")
    sun_mw, night = scenarios.profile_mw @ sunny, np.r_[0:12, 38:48]
    assert not sun_mw[:, night].any() and np.ptp(sun_mw[:, 24]) > 20
    fitted_mw = (Cases(system, [], scenarios).conditions.profile_mw @ sunny).reshape(5, -1) @ system.basis.step_means.T
    assert not fitted_mw[:, np.r_[0:8, 44:48]].any()
    reading = Reading(np.zeros(1), np.zeros(1), profile_mw=system.profiles.forecast_mw[24] + 20)
    assert not (ProfileForecaster(system).expected_mw(24, reading, 48) @ sunny)[14:36].any()


def test_more_rooftop_solar_than_the_load_takes_is_named(tmp_path):
    with pytest.raises(RunError, match=r"around 2021-07-09T1.*rooftop solar and hydro, which cannot be curtailed"):
        plan_day(whole_system(tmp_path, **COARSE, **{"rooftop.scale": 8}), [], solve_settings(scenarios=1))


def test_a_unit_that_tomorrow_wants_is_kept_on(tmp_path):
    system, settings = whole_system(tmp_path, **COARSE), solve_settings(scenarios=1, gap=0.001)
    system = with_units(system, startup_cost_usd=np.full(12, 20_000.0))
    dearest = np.eye(12)[-1]
    assert not plan_day(system, [], settings).slot_on[-1] @ dearest
    assert plan_day(replace(system, wanted_tomorrow=dearest), [], settings).slot_on[-1] @ dearest


@pytest.mark.parametrize("few_units", [10, 99])
def test_a_preferred_commitment_is_kept_within_the_gap_and_left_beyond_it(tmp_path, monkeypatch, few_units):
    monkeypatch.setattr(thermal, "_FEW_UNITS", few_units)
    system, settings = whole_system(tmp_path, **COARSE), solve_settings(scenarios=1, gap=0.05)
    own = plan_day(system, [], settings)
    one_more = own.slot_on.copy()
    one_more[-2:, np.argmin(np.where(own.slot_on[-3:].any(axis=0), np.inf, system.grid.generators.p_max_mw))] = 1
    assert (one_more != own.slot_on).any()
    assert (plan_day(system, [], settings, preferred_on=one_more).slot_on == one_more).all()
    assert not plan_day(system, [], settings, preferred_on=0 * one_more + 1).slot_on.all()


def test_both_forms_hold_the_same_reserve_of_each_response_time(tmp_path, monkeypatch):
    (tmp_path / "reserve.csv").write_text(
        series("up_5_minutes_mw,up_20_minutes_mw,down_10_minutes_mw", lambda _: "25,20,30")
    )
    system = whole_system(tmp_path, **COARSE, **{"operating_reserve.file": tmp_path / "reserve.csv"})
    given_on = np.tile(np.arange(12) < 9, (system.basis.slots, 1)) * 1.0
    costs_usd = []
    for few_units in (10, 99):
        monkeypatch.setattr(thermal, "_FEW_UNITS", few_units)
        costs_usd.append(plan_day(system, [], solve_settings(scenarios=1), given_on=given_on).expected_cost_usd)
    assert costs_usd[0] == pytest.approx(costs_usd[1], rel=1e-6) and costs_usd[0]["reserve_shortfall"] > 100
