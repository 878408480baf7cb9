from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from builders import certain_outlook, offer_settings, random_fleet
from etp import integrate
from scipy import stats
from scipy.optimize import linprog

import hvactwin
from hvactwin.controllers.aggregator.flexibility.weather_margins import margins, safety_factor
from hvactwin.controllers.aggregator.methods import affine
from hvactwin.controllers.aggregator.methods.affine_fit import Fitter
from hvactwin.controllers.aggregator.methods.affine_lp import certified_by_lp, suggest_by_lp
from hvactwin.controllers.aggregator.methods.objective import trace_weights
from hvactwin.controllers.aggregator.methods.price_response import bidder_for
from hvactwin.controllers.aggregator.offer import aggregate
from hvactwin.controllers.aggregator.price_schedule import cheapest_point
from hvactwin.core import lp
from hvactwin.core.thermal import ThermalModel
from hvactwin.core.weather import ErrorModel, between_hours
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.presets import preset_fleet

COARSE = {"step_minutes": 30, "period_minutes": 240}


def population_of(fleet, outlook):
    return aggregate(fleet, outlook, offer_settings("box"), Workers(1)).population


def uncertain(outlook, sigma_k, **changes):
    factor = between_hours(outlook.basis.day.instants_h) @ ErrorModel.correlated(sigma_k, 6).factor_k
    return replace(outlook, error_factor_k=factor, **changes)


@pytest.mark.parametrize("seed", range(4))
def test_the_dense_simplex_agrees_with_scipy(seed, monkeypatch):
    random = np.random.default_rng(seed)
    units = population_of(random_fleet(random, 3), certain_outlook()).polytopes()
    monkeypatch.setattr(lp, "solve", lambda highs: pytest.fail("HiGHS had to take over"))
    for unit in units:
        costs = random.standard_normal((3, unit.size)) * (random.random((3, unit.size)) < 0.7)
        for cost, point in zip(costs, unit.lowest(costs), strict=True):
            best = linprog(
                cost, np.vstack([unit.rows, -unit.rows]), np.r_[1 + unit.centre, 1 - unit.centre], bounds=(-1, 1)
            )
            assert cost @ point == pytest.approx(best.fun, abs=1e-5)


def test_the_fast_fit_nears_lp_20_and_is_safe_however_early_it_stops():
    population = population_of(preset_fleet("table-ii", 6, seed=1), certain_outlook(mean_c=22.4, swing_k=1.5, **COARSE))
    (base,), units = population.mean().polytopes(), population.polytopes()
    weights = trace_weights(base)
    fitter = Fitter(base, population.basis, weights)

    def fit(unit, iterations):
        return fitter.certified(unit, fitter.suggest(unit, fitter.cold_state(), iterations))

    def fit_by_lp(unit):
        """With every coefficient in one slot, the map need not be causal."""
        problem = unit, base, weights, np.zeros(base.size, int)
        return certified_by_lp(*problem, suggest_by_lp(*problem))

    fast = sum((fit(unit, affine.ITERATIONS) * weights).sum() for unit in units)
    assert 0.98 < fast / sum((fit_by_lp(unit) * weights).sum() for unit in units) < 1.0001
    for unit in units:
        early = fit(unit, 2) / np.maximum(unit.radius_kw, 1e-30)[:, None]
        middle = unit.rows @ (early[:, -1] + unit.idle) - unit.centre
        least, most = base.reach(unit.rows @ early[:, :-1])
        assert (middle + most).max() < 1 + 1e-6 and (middle + least).min() > -1 - 1e-6
        assert max((middle + most).max(), -(middle + least).min()) > 0.9 and (most - least).max() > 0.1


@pytest.mark.parametrize("kind", ["spline", "step"])
def test_methods_rank_as_their_sets_nest(kind):
    fleet, outlook = preset_fleet("houses", 5, seed=3), certain_outlook(kind, 30, **COARSE)
    usd_per_mw = np.tile([30, 30, 40, 90, 200, 50], (8, 1)).T.ravel() @ outlook.basis.step_means / 2
    saving = {}
    for method in ("box", "homothet", "affine-lp", "affine", "direct", "outer"):
        aggregation = aggregate(fleet, outlook, offer_settings(method, responses=int(method == "affine")), Workers(1))
        point = cheapest_point(aggregation.offer, usd_per_mw, bidder_for(aggregation, Workers(1)))
        change_mw = aggregation.offer.change_mw @ point
        saving[method] = -usd_per_mw @ change_mw
        assert (aggregation.undeliverable_mwh(change_mw) > 0) == (method == "outer")
    assert all(0 < saving[method] < saving["affine"] for method in ("box", "homothet", "affine-lp"))
    assert 0.99 * saving["direct"] < saving["affine"] < 1.0001 * saving["direct"] < saving["outer"]


def test_the_offer_does_not_grow_with_the_fleet_and_warm_starts_keep_most(monkeypatch):
    outlook = certain_outlook(mean_c=30, **COARSE)
    small, full = (aggregate(preset_fleet("houses", n), outlook, offer_settings(), Workers(1)).offer for n in (3, 150))
    monkeypatch.setattr(affine, "FULL_EFFORT_ROWS", 1)
    lean = aggregate(preset_fleet("houses", 150), outlook, offer_settings(), Workers(1)).offer
    assert small.rows.shape == full.rows.shape
    assert 0.8 < lean.change_mw.trace() / full.change_mw.trace() != 1


def test_safety_factors_are_the_published_ones():
    assert safety_factor(0.01, "moment") == pytest.approx(9.95, abs=0.005)
    assert safety_factor(0.05, "unimodal") == pytest.approx(2.81, abs=0.005)
    assert safety_factor(0.05, "gaussian") == pytest.approx(stats.norm.isf(0.05))


def test_margins_match_the_spread_of_integrated_samples():
    fleet, outlook = preset_fleet("houses", 1), uncertain(certain_outlook(**COARSE), 1.75, sigmas=1)
    errors_k = outlook.error_factor_k @ np.random.default_rng(0).standard_normal((26, 2000))
    nothing = np.zeros((48, 2000))
    air_k = integrate(fleet, nothing[:2], 0.5, errors_k, nothing, nothing, nothing)[:, 0]
    model = ThermalModel(fleet, 0.5)
    np.testing.assert_allclose(margins(model, outlook)[0][:, 0], air_k.std(axis=1), rtol=0.06)
    # With feedback the unit makes up for what leaks through the envelope.
    headroom_kw = margins(model, replace(outlook, feedback=True))[1]
    assert headroom_kw.mean() == pytest.approx(1.75 * fleet.ua_kw_per_k[0] / fleet.cop[0], rel=0.1)


def test_an_empty_set_is_explained_and_left_to_its_thermostat():
    outlook = uncertain(certain_outlook(**COARSE), 1.75, sigmas=9.95)
    aggregation = aggregate(preset_fleet("houses", 2), outlook, offer_settings(), Workers(1))
    assert not aggregation.controlled.any() and not aggregation.offer.most_mw.any()
    assert "(houses-1, houses-2) stay on their thermostats" in aggregation.notices[0].text
    assert "comfort.feedback = true" in aggregation.notices[0].text


def test_schedule_saves_what_its_buildings_show_and_borrows_nothing(tmp_path):
    prices = tmp_path / "prices.csv"
    prices.write_text("time,price_usd_per_mwh\n2020-07-15T00:00,30\n2020-07-15T16:00,180\n2020-07-15T20:00,50\n")
    # Open loop and in the forecast's weather, the homes do exactly as planned.
    keys = {"fleets.houses.buildings": 5, "weather.sigma_k": 0, "comfort.feedback": False}
    ours = hvactwin.schedule("houses", prices, tmp_path / "ours", keys)
    none = hvactwin.schedule("houses", prices, tmp_path / "none", keys | {"aggregation.method": "none"})

    def bill_usd(result):
        rows = pd.read_parquet(result.folder / "buildings.parquet")
        price = np.select([rows.time.dt.hour < 16, rows.time.dt.hour < 20], [30, 180], 50)
        return (rows.power_kw * price).sum() * 50 / 1000 / 12

    assert ours.summary["saving_usd"] == pytest.approx(bill_usd(none) - bill_usd(ours))
    assert ours.summary["saving_usd"] > 0.1 * bill_usd(none)
    assert ours.summary["comfort"]["worst_excursion_k"] == 0 and ours.summary["borrowed_mwh"] < 1e-6
    np.testing.assert_allclose(ours.profile.hvac_mw, ours.profile.scheduled_mw, atol=2e-6)
