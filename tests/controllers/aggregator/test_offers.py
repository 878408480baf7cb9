"""No point of an inner offer breaks a limit. The physics here is scipy's matrix exponential, not ours."""

from dataclasses import replace

import numpy as np
import pytest
from builders import certain_outlook, offer_settings, random_fleet
from etp import integrate
from worst_cases import POINTS, split_matrix, worst_cases

from hvactwin.controllers.aggregator.flexibility.weather_margins import thermostat_kw
from hvactwin.controllers.aggregator.methods.price_response import bidder_for
from hvactwin.controllers.aggregator.offer import aggregate
from hvactwin.controllers.aggregator.price_schedule import cheapest_point
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.presets import preset_fleet

TOLERANCE = 1e-4


def offered(fleet, outlook, method="affine", **settings):
    responses = int(method == "affine")
    aggregation = aggregate(
        fleet, outlook, offer_settings(method, responses=responses, cache=False, **settings), Workers(1)
    )
    if bidder := bidder_for(aggregation, Workers(1)):
        cheapest_point(aggregation.offer, np.random.default_rng(0).standard_normal(outlook.basis.size), bidder)
    return aggregation


@pytest.mark.slow
@pytest.mark.parametrize(("preset", "mean_c", "swing_k"), [("houses", 30, 5), ("table-ii", 22.4, 1.5)])
@pytest.mark.parametrize("kind", ["spline", "step"])
def test_the_worst_point_keeps_every_limit_at_every_minute(preset, mean_c, swing_k, kind):
    aggregation = offered(preset_fleet(preset, 3, seed=2), certain_outlook(kind, mean_c, swing_k))
    assert not aggregation.notices
    found = list(worst_cases(aggregation, every=1))
    assert max(power for _, _, power in found) < TOLERANCE
    # The upper end is the guarantee. The lower end shows that the offer does reach for the band.
    assert -0.1 < max(air_k.max() for air_k, _, _ in found) < TOLERANCE


def fleets(seed):
    random = np.random.default_rng(seed)
    fleet = random_fleet(random, 4)
    return [fleet, fleet, fleet.take(slice(1)), fleet.take(np.zeros(3, dtype=int))][seed % 4]


@pytest.mark.parametrize("seed", range(12))
def test_random_fleets_never_break_a_limit(seed):
    method = ["affine", "affine", "homothet"][seed % 3]
    outlook = certain_outlook(["spline", "step"][seed // 6], step_minutes=[10, 15, 30][seed % 3], period_minutes=120)
    aggregation = offered(fleets(seed), outlook, method, clusters=1 + seed % 2)
    for air_k, thermostat_k, power in worst_cases(aggregation, every=2):
        assert power < TOLERANCE
        if thermostat_k.max() < -0.25:
            assert air_k.max() < TOLERANCE
        # A band that the thermostat leaves is widened, but never by what would count as worse off.
        assert (air_k - np.maximum(thermostat_k, 0)).max() < 0.1


@pytest.mark.parametrize("method", ["affine", "homothet", "box", "outer", "direct", "none"])
@pytest.mark.parametrize("kind", ["spline", "step"])
def test_doing_nothing_is_on_offer_and_splits_add_up(method, kind):
    fleet, outlook = fleets(4), certain_outlook(kind, step_minutes=15, period_minutes=120)
    aggregation, basis = offered(fleet, outlook, method), outlook.basis
    offer = aggregation.offer
    for lower, upper in (offer.bounds, offer.row_bounds):
        assert (lower <= 1e-12).all() and (upper >= -1e-12).all()
    if method != "outer":
        assert not aggregation.split(np.zeros(offer.size)).any()
        point = cheapest_point(offer, np.cos(np.arange(basis.size)))
        assert (offer.change_mw @ point).any() == (method != "none")
        np.testing.assert_allclose(fleet.total_mw(aggregation.split(point).T), offer.change_mw @ point, atol=1e-5)


@pytest.mark.parametrize("method", ["box", "direct"])
@pytest.mark.parametrize("seed", range(3))
def test_extreme_points_of_the_other_inner_offers_hold(method, seed):
    fleet, outlook = fleets(seed), certain_outlook(step_minutes=15, period_minutes=120)
    aggregation, basis, random = offered(fleet, outlook, method), outlook.basis, np.random.default_rng(seed)
    baseline_kw = thermostat_kw(fleet, outlook)
    gain_kw = (fleet.internal_gain_kw + fleet.solar_aperture_m2 * outlook.ghi_w_per_m2[:, None] / 1000) / 2

    def outside_k(power_kw):
        start = fleet.initial_air_c, fleet.initial_mass_c
        air_c = integrate(fleet, start, basis.day.step_h, outlook.outdoor_c, power_kw, gain_kw, gain_kw, POINTS)[:, 0]
        return np.maximum(np.abs(air_c - fleet.setpoint_c) - fleet.band_k, 0)

    alone_k = outside_k(baseline_kw)
    for prices in (-np.ones(basis.size), np.ones(basis.size), random.standard_normal(basis.size)):
        power_kw = baseline_kw + basis.step_means @ aggregation.split(cheapest_point(aggregation.offer, prices)).T
        assert (power_kw <= fleet.p_max_kw + TOLERANCE).all() and (power_kw >= fleet.p_min_kw - TOLERANCE).all()
        assert np.abs(power_kw - baseline_kw).max() > 0.01 * fleet.p_max_kw.min()
        assert ((outside_k(power_kw) - alone_k).max(axis=0) < np.where(alone_k.any(axis=0), 0.1, TOLERANCE)).all()


def test_replanning_the_future_leaves_the_past_alone():
    aggregation = offered(preset_fleet("houses", 3), certain_outlook())
    later = aggregation.outlook.basis.first_period[:, None] < aggregation.offer.first_period
    split = split_matrix(aggregation)
    assert not split[:, later].any() and split[:, ~later].any()


def test_an_undersized_building_stays_in_and_is_named():
    fleet = preset_fleet("houses", 3)
    aggregation = offered(replace(fleet, p_max_kw=fleet.p_max_kw * [1, 0.2, 1]), certain_outlook(mean_c=31))
    assert aggregation.controlled.all()
    assert "1 of 3 buildings (houses-2) cannot hold their band" in aggregation.notices[0].text
