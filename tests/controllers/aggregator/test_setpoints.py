"""The aggregator of homes that take set points, on homes that differ from its model."""

from dataclasses import replace

import numpy as np
import pytest
from builders import certain_outlook, offer_settings
from etp import integrate
from field import changed, some_homes, steered

from hvactwin.controllers.aggregator.offer import aggregate
from hvactwin.controllers.aggregator.price_schedule import cheapest_point
from hvactwin.core.accounts import delivered_mw
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.fleet_day.samples import only_forecast
from hvactwin.scenarios.inputs.loading import load_fleet_case
from hvactwin.workflows.bid.calls import CallableFleet

UNFORESEEN = {"sun_error": 0.25, "gain_error": 0.5, "sensor_noise_k": 0.05, "offline": 0.02, "offline_hours": 2}


def event(step):
    """Two hours of more load, and then two of less."""
    return 0.5 * (132 <= step < 156) - 0.6 * (168 <= step < 192)


@pytest.fixture(scope="module")
def day():
    return steered(some_homes(1000), event, **UNFORESEEN)


def test_calls_are_delivered_within_the_band(day):
    assert np.abs(day.called_kw).sum() > 0.95 * sum(abs(event(step)) for step in range(288))
    assert delivered_mw(day.called_kw, day.change_kw).sum() > 0.93 * np.abs(day.called_kw).sum()
    assert (day.homes.worst_excess_k > 0.1).mean() <= 0.005


def test_nothing_is_sent_before_the_first_call_and_the_snap_back_after_the_last_is_gentle(day):
    assert (day.in_force_c[:132] == day.own_c[:132]).all() and not day.change_kw[:132].any()
    # Homes that were all let go at once would draw over 1 kW more each.
    assert day.change_kw[192:].max() < 0.3 and day.change_kw[192:216].mean() > 0.05


def test_a_small_call_engages_few_homes():
    day = steered(some_homes(500), lambda step: -0.03 * (168 <= step < 180))
    assert 0 < (day.in_force_c != day.own_c).any(axis=0).mean() < 0.3


def test_rows_of_a_plan_that_cancel_move_no_home():
    plan_kw = 0.5 * (-1.0) ** np.arange(200)[:, None]
    day = steered(some_homes(200, schedule=""), lambda step: -0.5 * (step == 120), plan_kw=plan_kw)
    offset_k = (day.air_c - day.own_c)[150:].mean(axis=0)
    assert abs(offset_k[::2].mean() - offset_k[1::2].mean()) < 0.05


def test_modulating_units_keep_to_their_baseline_between_calls():
    day = steered(some_homes(400, equipment="modulating"), lambda step: -0.3 * (132 <= step < 138), **UNFORESEEN)
    assert abs(day.change_kw[144:].mean()) < 0.01 * day.alone_power_kw[144:].mean()


def test_a_home_that_cannot_keep_warm_gets_its_strip_heat_no_later():
    fleet, outlook = some_homes(300, "smart-heat-pumps", band_k=3), certain_outlook("spline", -12, 6)
    day = steered(fleet, lambda step: 9.0 * (-1) ** (step // 6), outlook)
    sagging, commanded = day.air_c < day.own_c - 1.5, day.in_force_c != day.own_c
    assert (sagging & commanded.any(axis=0)).sum() > 100 and (sagging & commanded).sum() < 0.02 * sagging.sum()


def test_the_estimator_learns_how_strong_each_unit_is(day):
    model, truth = day.tracker.policy.fleet, day.truth
    strength = (truth.cop / truth.ca_kwh_per_k) / (model.cop / model.ca_kwh_per_k)
    assert np.median(np.abs(day.tracker.estimator.strength / strength - 1)) < np.median(np.abs(1 / strength - 1)) / 3


def test_restless_calls_add_only_the_starts_that_are_allowed():
    def extra_starts(allowed):
        day = steered(some_homes(200), lambda step: 3.0 * (-1) ** step, extra_starts=allowed)
        return day.starts.sum() / day.alone_starts.sum() - 1

    assert extra_starts(0.3) < 0.5 and extra_starts(10) > 1


@pytest.mark.parametrize("outdoor_c", [2, -12])
def test_no_call_sets_off_strip_heat(outdoor_c):
    fleet, outlook = some_homes(300, "smart-heat-pumps", band_k=3), certain_outlook("spline", outdoor_c, 2)
    day = steered(fleet, lambda step: 9.0 * (-1) ** (step // 48), outlook, overrides=0.3, override_hours=4)
    assert np.abs(day.change_kw).max() > 0.3 and day.alone_backup_kw.any() == (outdoor_c < 0)
    assert day.backup_kw.sum() <= 1.02 * day.alone_backup_kw.sum()


def offered(fleet, outlook):
    return aggregate(fleet, replace(outlook, feedback=True), offer_settings(cache=False), Workers(1))


def test_the_offer_keeps_the_mean_cycle_half_a_dead_band_inside_the_band_at_each_hours_cop():
    fleet = some_homes(2, equipment="single-stage", schedule="", band_k=1.2)
    outlook = certain_outlook(mean_c=35, swing_k=9, step_minutes=15)
    aggregation, day = offered(replace(fleet, initial_air_c=fleet.setpoint_c), outlook), outlook.basis.day
    hourly_c = outlook.outdoor_c[:-1].reshape(24, -1).mean(axis=1).repeat(day.steps_per_period)[:, None]
    cop_share, nothing = np.interp(hourly_c, (25, 35, 45), (1.33, 1, 0.7)), np.zeros((day.steps, 2))
    for sign in (1, -1):
        prices = sign * np.cos(np.arange(outlook.basis.size) / 5)
        change_kw = outlook.basis.step_means @ aggregation.split(cheapest_point(aggregation.offer, prices)).T
        moved = integrate(
            fleet, nothing[:2], day.step_h, 0 * outlook.outdoor_c, change_kw * cop_share, nothing, nothing
        )
        furthest_k = np.abs(moved[:, 0]).max(axis=0)
        assert (furthest_k <= 1.2 - fleet.deadband_k / 2).all() and (furthest_k > 0.6).all()


def test_homes_that_no_call_could_spare_stay_on_their_thermostats():
    winter = certain_outlook("spline", -15, 2, step_minutes=30, period_minutes=240)
    fleet = replace(some_homes(3, "smart-heat-pumps", schedule=""), band_k=np.array([0.2, 1.2, 2.5]))
    aggregation = offered(fleet, winter)
    assert aggregation.controlled.tolist() == [False, False, True]
    assert "swing of a cycle" in aggregation.notices[0].text and "strip heat" in aggregation.notices[1].text
    assert offered(changed(fleet, backup_heat_kw=0), winter).controlled.tolist() == [False, True, True]


def test_an_offer_from_a_sample_is_named_and_is_near_that_of_all_rows():
    homes, outlook = some_homes(1500), certain_outlook(mean_c=30, step_minutes=15, period_minutes=240)
    homes = replace(homes, band_k=np.where(np.arange(1500) % 5, homes.band_k, 0), count=np.arange(1500) % 3 + 1.0)
    outlook = replace(outlook, feedback=True)
    whole, sampled = (
        aggregate(homes, outlook, offer_settings("homothet", most_rows=rows), Workers(1)) for rows in (1500, 200)
    )
    assert "a sample of 200 of its 1,500 rows" in sampled.notices[-2].text and "sample" not in str(whole.notices)
    # Some of the five have a scale of exactly 0, and others of 1e-17.
    assert sampled.notices[-1].text.startswith("5 of 200 buildings") and sampled.notices[-1].code in ("idle", "unlike")
    np.testing.assert_array_equal(sampled.controlled, whole.controlled)
    np.testing.assert_allclose(sampled.offer.baseline_mw, whole.offer.baseline_mw)
    for limit in (
        lambda offer: offer.least_mw,
        lambda offer: offer.most_mw,
        lambda offer: offer.baseline_mw_per_k,
        lambda offer: offer.storage.most_air_mwh,
    ):
        assert limit(sampled.offer).sum() == pytest.approx(limit(whole.offer).sum(), rel=0.04)


def test_ideal_buildings_are_never_sampled():
    fleet, outlook = some_homes(30, "houses"), certain_outlook(mean_c=30, step_minutes=60, period_minutes=240)
    assert len(aggregate(fleet, outlook, offer_settings("box", most_rows=10), Workers(1)).population) == 30


def test_a_days_first_small_cut_is_delivered_from_its_first_quarter_hour():
    """Were only running homes taken for it, those left behind would start more often than expected."""
    keys = {"fleets.homes.count": 25, "time.start": "2020-07-10"}
    fleet = CallableFleet.of(only_forecast(load_fleet_case("smart-thermostats", keys), "homes"))
    walk, delivered = fleet.walk("first calls", 0), []
    for start in range(132, 216, 6):
        walk.rest_until(start)
        delivered.append(fleet.deliver(walk.branch(), -1.0, 1))
    assert np.mean(delivered) == pytest.approx(1, abs=0.025)
