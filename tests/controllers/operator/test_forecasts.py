"""Scenarios, short-term forecasts and the size of the reserve, on errors whose law is known."""

from dataclasses import replace

import numpy as np
import pytest
from builders import bare_system
from scipy import signal, stats

from hvactwin.controllers.operator.forecasts import Forecaster
from hvactwin.controllers.operator.reserve_sizing import Requirement
from hvactwin.controllers.operator.scenarios import make_scenarios
from hvactwin.core.market import Conditions
from hvactwin.core.messages import Reading
from hvactwin.core.offer import Offer

SIGMA_MW, MEMORY, DAYS = 2.0, 0.97, 200


@pytest.fixture(scope="module")
def system():
    """A flat wind forecast whose errors are a first-order autoregression, and a load that is known exactly."""
    base = bare_system(rules="operated", **{"operating_reserve.coverage": 0.99})
    shocks_mw = SIGMA_MW * np.random.default_rng(0).standard_normal((DAYS, 600, 1))
    errors_mw, flat_mw = signal.lfilter([1], [1, -MEMORY], shocks_mw, axis=1)[:, -288:], np.full((288, 1), 55.0)
    known = replace(
        base.background,
        earlier_wind_forecast_mw=np.tile(flat_mw, (DAYS, 1, 1)),
        earlier_load_forecast_mw=np.tile(base.load_forecast_mw, (DAYS, 1, 1)),
        load_errors_mw=0 * errors_mw,
        outdoor_errors_k=np.zeros((DAYS, 288)),
        wind_tomorrow_mw=flat_mw,
        at_midnight=Reading(np.array([45.0]), base.load_forecast_mw[0]),
    )
    return replace(base, wind_forecast_mw=flat_mw, wind_errors_mw=errors_mw, background=known)


def test_the_forecast_fades_as_the_errors_did_and_runs_past_midnight(system):
    wind_mw, load_mw = Forecaster(system).expected_mw(280, Reading(np.array([35.0]), system.load_forecast_mw[279]), 48)
    np.testing.assert_allclose(wind_mw[1:, 0], 55 - 20 * MEMORY ** np.arange(2, 49), atol=1.0)
    np.testing.assert_allclose(load_mw[8:], system.background.load_tomorrow_mw[:40], atol=1e-6)


def test_the_reserve_is_the_quantile_of_what_cannot_be_predicted(system):
    conditions = Conditions(np.array([[55.0], [1.0]]), np.zeros((2, 1)), *np.zeros((2, 2, 0)))
    required = Requirement(system).of(conditions, lambda mw: mw[:2])
    need_mw = {need.kind: mw for need, mw in zip(system.reserve_needs, required.mw, strict=True)}
    steps = system.basis.day.steps_in(system.rules.reserve.response_h)
    within_response_mw = stats.norm.ppf(0.99) * SIGMA_MW * np.sqrt((MEMORY ** (2 * np.arange(steps))).sum())
    assert need_mw["up"][0] == pytest.approx(within_response_mw, rel=0.05) and need_mw["down"][0] < 1e-6
    assert need_mw["regulation"][0] == pytest.approx(stats.norm.ppf(0.99) * SIGMA_MW, rel=0.05)
    assert need_mw["up"][1] == pytest.approx(1.0)
    # At 99% nothing is left of the two cheapest parts. The third lies between the 97% and the 99% miss.
    last_share = stats.norm.ppf(0.97) / stats.norm.ppf(0.99)
    expected_mw = need_mw["up"][0] * np.array([0, 0, 1 - last_share, last_share])
    np.testing.assert_allclose(required.from_errors_mw["up"][:, 0], expected_mw, rtol=0.1)


def test_scenarios_keep_both_tails_each_with_its_own_load_and_weather(system):
    errors_mw, known = system.wind_errors_mw.copy(), system.background
    load_mw, outdoor_k = np.zeros_like(errors_mw), np.zeros((DAYS, 288))
    errors_mw[7, 100:200], load_mw[7, 100:200], outdoor_k[7], errors_mw[9, 50:150] = -50, 3, 2, 50
    system = replace(
        system, wind_errors_mw=errors_mw, background=replace(known, load_errors_mw=load_mw, outdoor_errors_k=outdoor_k)
    )
    offer = replace(Offer.box(system.basis, np.full(288, 10.0)), baseline_mw_per_k=np.full(288, 1.5))
    found = make_scenarios(system, [offer], 3)
    assert found.probability[1:].tolist() == [1 / DAYS] * 2 and found.probability.sum() == pytest.approx(1)
    assert found.wind_mw[1, 150, 0] == pytest.approx(5, abs=0.5) and found.wind_mw[2, 149, 0] > 100
    np.testing.assert_allclose((found.load_mw - system.load_forecast_mw)[:, 150, 0], [0, 3, 0], atol=1e-9)
    np.testing.assert_allclose(found.hvac_mw[:, 150, 0], [10, 13, 10])
    np.testing.assert_allclose(found.wind_mw[:, 0], 45)
