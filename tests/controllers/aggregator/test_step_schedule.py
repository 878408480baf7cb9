"""Schedules by the step, against SciPy's LP solver and its ODE integrator."""

from dataclasses import replace

import numpy as np
import pytest
from builders import certain_outlook, random_fleet
from etp import integrate
from scipy import linalg
from scipy.optimize import linprog

from hvactwin.controllers.aggregator import step_schedule
from hvactwin.controllers.aggregator.flexibility import banded_lp
from hvactwin.controllers.aggregator.flexibility.weather_margins import thermostat_kw
from hvactwin.controllers.aggregator.offer import without_offer
from hvactwin.controllers.aggregator.step_schedule import cheapest_steps
from hvactwin.core import fallbacks
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.presets import preset_fleet

POINTS = 10


def cheapest_kw(fleet, outlook, usd_per_mwh):
    return cheapest_steps(fleet, without_offer(fleet, outlook, Workers(1)).controlled, outlook, usd_per_mwh, Workers(1))


def prices(random, outlook):
    """By the hour, with spikes and some below zero."""
    hourly = random.normal(35, 25, 24) + 300 * (random.random(24) < 0.1)
    return hourly[outlook.basis.day.instants_h[:-1].astype(int)]


def states_c(fleet, outlook, change_kw, points=1):
    gain_kw = (fleet.internal_gain_kw + fleet.solar_aperture_m2 * outlook.ghi_w_per_m2[:, None] / 1000) / 2
    start, power_kw = (fleet.initial_air_c, fleet.initial_mass_c), thermostat_kw(fleet, outlook) + change_kw
    return integrate(fleet, start, outlook.basis.day.step_h, outlook.outdoor_c, power_kw, gain_kw, gain_kw, points)


def stored_kwh(fleet, offset_k):
    return (fleet.ca_kwh_per_k * offset_k[..., 0, :] + fleet.cm_kwh_per_k * offset_k[..., 1, :]) / fleet.heat_per_kw


def outside_k(fleet, states):
    return np.maximum(np.abs(states[:, 0] - fleet.setpoint_c) - fleet.band_k, 0)


@pytest.mark.parametrize("seed", range(10))
def test_the_banded_solver_finds_scipys_optimum(seed):
    random, steps = np.random.default_rng(seed), 30
    taps = np.c_[np.ones(2), random.uniform(-0.45, 0.45, (2, 2))]
    taps, upper, cost = np.vstack([taps, -taps]), random.uniform(0, 1, (4, steps)), random.standard_normal(steps)
    rows = np.vstack([linalg.toeplitz(np.pad(one, (0, steps - 3)), np.zeros(steps)) for one in taps])
    values, solved = banded_lp.minimise(cost, taps, upper)
    assert solved and (values < upper + 1e-7).all()
    best = linprog(cost, rows, upper.ravel(), bounds=(None, None))
    assert cost @ np.linalg.solve(rows[:steps], values[0]) == pytest.approx(best.fun, abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_no_building_leaves_its_band_at_any_instant_and_no_heat_is_owed(seed):
    random, outlook = np.random.default_rng(seed), certain_outlook(step_minutes=15)
    fleet, usd_per_mwh = random_fleet(random, 12), prices(random, outlook)
    with fallbacks.recording() as noted:
        change_kw = cheapest_kw(fleet, outlook, usd_per_mwh)
    assert not noted and usd_per_mwh @ fleet.total_mw(change_kw) < 0
    power_kw = thermostat_kw(fleet, outlook) + change_kw
    assert (power_kw > fleet.p_min_kw - 1e-9).all() and (power_kw < fleet.p_max_kw + 1e-9).all()
    ours, alone = (states_c(fleet, outlook, kw, POINTS) for kw in (change_kw, 0))
    assert (outside_k(fleet, ours) < outside_k(fleet, alone) + 1e-5).all()
    assert (np.abs(ours[:, 0] - fleet.setpoint_c) > 0.98 * fleet.band_k).any(axis=0).mean() > 0.5
    assert stored_kwh(fleet, ours[-1] - alone[-1]) @ fleet.count > -1e-4


@pytest.mark.parametrize(("preset", "mean_c", "swing_k"), [("houses", 30, 5), ("table-ii", 22.4, 1.5)])
def test_it_saves_nearly_as_much_as_one_lp_over_all_buildings_and_steps(preset, mean_c, swing_k):
    fleet, outlook = preset_fleet(preset, 3, seed=2), certain_outlook("spline", mean_c, swing_k, step_minutes=10)
    usd_per_mwh, steps = prices(np.random.default_rng(0), outlook), outlook.basis.day.steps
    alone, baseline_kw = states_c(fleet, outlook, 0), thermostat_kw(fleet, outlook)
    pulse_k = (states_c(fleet, outlook, np.eye(steps, 1)) - alone)[1:]
    air = linalg.block_diag(*(linalg.toeplitz(one, np.zeros(steps)) for one in pulse_k[:, 0].T))
    offset_k, band_k = (alone[1:, 0] - fleet.setpoint_c).T.ravel(), fleet.band_k.repeat(steps)
    owed = -(stored_kwh(fleet, pulse_k[::-1]) * fleet.count).T.ravel()
    best = linprog(
        np.outer(fleet.count / 1000, usd_per_mwh).ravel(),
        np.vstack([air, -air, owed]),
        np.maximum(np.r_[band_k - offset_k, band_k + offset_k, 0], 0),
        bounds=np.c_[(fleet.p_min_kw - baseline_kw).T.ravel(), (fleet.p_max_kw - baseline_kw).T.ravel()],
    )
    ours = usd_per_mwh @ fleet.total_mw(cheapest_kw(fleet, outlook, usd_per_mwh))
    assert 0.97 < ours / best.fun < 1 + 1e-6


def test_the_guard_comes_off_the_band():
    fleet, outlook = preset_fleet("houses", 3), replace(certain_outlook(mean_c=30), feedback=True, guard_k=0.3)
    change_kw = cheapest_kw(fleet, outlook, prices(np.random.default_rng(0), outlook))
    furthest_k = np.abs(states_c(fleet, outlook, change_kw)[:, 0] - fleet.setpoint_c).max(axis=0)
    np.testing.assert_allclose(furthest_k, fleet.band_k - 0.3, atol=0.01)


def test_a_price_of_heat_from_a_sample_ends_where_the_whole_fleets_does(monkeypatch):
    fleet, outlook = preset_fleet("houses", 40), certain_outlook(mean_c=30, step_minutes=30)
    usd_per_mwh, costs = prices(np.random.default_rng(1), outlook), []
    for rows in (40, 4):
        monkeypatch.setattr(step_schedule, "_SAMPLED_ROWS", rows)
        costs.append(usd_per_mwh @ fleet.total_mw(cheapest_kw(fleet, outlook, usd_per_mwh)))
    assert costs[0] < 0 and costs[1] == pytest.approx(costs[0], rel=2e-3)


@pytest.mark.parametrize("wrong", [1.0, np.nan])
def test_a_wrong_answer_of_the_solver_costs_no_comfort_and_is_named(monkeypatch, wrong):
    monkeypatch.setattr(banded_lp, "minimise", lambda cost, taps, upper: (wrong * upper, False))
    fleet, outlook = preset_fleet("houses", 3), certain_outlook(mean_c=30, step_minutes=30)
    with fallbacks.recording() as noted:
        change_kw = cheapest_kw(fleet, outlook, -np.ones(48))
    assert any("did not converge" in one.text for one in noted)
    assert outside_k(fleet, states_c(fleet, outlook, change_kw, POINTS)).max() < 1e-5


@pytest.mark.parametrize("usd_per_mwh", [0.0, 40.0])
def test_a_flat_price_and_rigid_buildings_are_no_trouble(usd_per_mwh):
    fleet, outlook = preset_fleet("houses", 3), certain_outlook(mean_c=30, step_minutes=30)
    fleet = replace(fleet, band_k=np.array([0, 1, 1.0]))
    with fallbacks.recording() as noted:
        change_kw = cheapest_kw(fleet, outlook, np.full(48, usd_per_mwh))
    assert not noted and not change_kw[:, 0].any()
    assert (fleet.total_mw(change_kw).sum() < 0) == (usd_per_mwh > 0)
