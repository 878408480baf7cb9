from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from builders import certain_outlook, random_fleet
from etp import integrate
from scipy.interpolate import BSpline

from hvactwin.core.accounts import delivered_mw
from hvactwin.core.basis import Basis
from hvactwin.core.comfort import ComfortMeter
from hvactwin.core.day import Day
from hvactwin.core.thermal import ThermalModel, simulate
from hvactwin.core.weather import ErrorModel


@pytest.mark.parametrize("seed", range(3))
def test_exact_steps_match_an_ode_integrator(seed):
    random = np.random.default_rng(seed)
    fleet, outdoor_c, sun = random_fleet(random, 8), random.uniform(10, 35, 13), random.uniform(0, 900, 12)
    power_kw = random.uniform(fleet.p_min_kw, fleet.p_max_kw, (12, 8))
    ours = simulate(ThermalModel(fleet, 0.25), outdoor_c, sun, power_kw)
    gain_kw = (fleet.internal_gain_kw + fleet.solar_aperture_m2 * sun[:, None] / 1000) / 2
    theirs = integrate(fleet, (fleet.initial_air_c, fleet.initial_mass_c), 0.25, outdoor_c, power_kw, gain_kw, gain_kw)
    np.testing.assert_allclose(np.stack([ours.air_c, ours.mass_c], axis=1), theirs, atol=1e-7)


def test_a_thermostat_settles_on_the_steady_state_power():
    fleet = random_fleet(np.random.default_rng(0), 5, stiff=True, heating=False)
    fleet = replace(fleet, p_max_kw=100 * fleet.p_max_kw, p_min_kw=np.zeros(5))
    power_kw = simulate(ThermalModel(fleet, 0.25), np.full(401, 33.0), np.zeros(400)).power_kw[-1]
    np.testing.assert_allclose(
        power_kw * fleet.cop, fleet.ua_kw_per_k * (33 - fleet.setpoint_c) + fleet.internal_gain_kw
    )


def test_the_spline_is_scipys_cubic_with_double_knots():
    basis = certain_outlook().basis
    coefficients = np.random.default_rng(0).standard_normal(2 * 24 + 2)
    integral = BSpline(np.r_[0, 0, np.repeat(np.arange(25), 2), 24, 24], coefficients, 3).antiderivative()
    np.testing.assert_allclose(
        basis.step_means @ coefficients, 12 * np.diff(integral(basis.day.instants_h)), atol=1e-12
    )


@pytest.mark.parametrize("kind", ["spline", "step"])
@pytest.mark.parametrize("step_minutes", [5, 30, 60])
def test_a_fit_keeps_the_energy(kind, step_minutes):
    basis = certain_outlook(kind, step_minutes=step_minutes).basis
    series = np.random.default_rng(0).uniform(0, 9, basis.day.steps)
    assert basis.weights_h @ basis.fit(series) == pytest.approx(series.sum() * basis.day.step_h)


@pytest.mark.parametrize(("day", "hours"), [(date(2020, 3, 8), 23), (date(2020, 11, 1), 25)])
def test_days_follow_the_clock_change(day, hours):
    assert Basis(Day(day, "America/New_York")).size == 2 * hours + 2


def test_weather_errors_have_the_stated_spread_and_memory():
    model, random = ErrorModel.correlated(1.75, 6), np.random.default_rng(0)
    days_k = np.array([model.draw_k(random) for _ in range(20_000)])
    np.testing.assert_allclose(days_k.std(axis=0), 1.75, rtol=0.05)
    assert np.corrcoef(days_k[:, 3], days_k[:, 9])[0, 1] == pytest.approx(np.exp(-1), abs=0.04)
    assert model.draw_k(random, first_k=2.5)[0] == pytest.approx(2.5)
    factor = ErrorModel.fitted(days_k).factor_k
    np.testing.assert_allclose(factor @ factor.T, np.cov(days_k.T), atol=1e-10)


@pytest.mark.parametrize("readings_an_hour", [1, 4, 60])
def test_kelvin_hours_match_a_hand_calculation_at_any_step(readings_an_hour):
    fleet = replace(random_fleet(np.random.default_rng(0), 1), setpoint_c=np.array([22.0]), band_k=np.ones(1))
    air_c = np.interp(np.linspace(0, 4, 4 * readings_an_hour + 1), range(5), [22, 24, 24, 19, 22])[:, None]
    meter = ComfortMeter(fleet, 1 / readings_an_hour, air_c[0])
    for reading in air_c[1:]:
        meter.read(reading)
    # A triangle, a rectangle and a triangle above 23 °C; two triangles below 21 °C.
    assert meter.discomfort_kh[0] == pytest.approx(0.5 / 2 + 1 + 0.2 / 2 + 0.4 * 2 / 2 + 2 / 3 * 2 / 2)
    assert meter.worst_k[0] == pytest.approx(2)


def test_delivery_counts_neither_overshoot_nor_the_wrong_way():
    assert delivered_mw(np.array([2, 2, -2, -2, 0]), np.array([1, 5, -1, 1, 3])).tolist() == [1, 2, 1, 0, 0]
