"""Delivery as a market scores it, the snap-back after a call, and a sample that stands for its fleet."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from builders import PAPER, QUICK
from field import FIELD

import hvactwin
from hvactwin.controllers.aggregator.real_time import setpoint_tracking
from hvactwin.core.rebound import rebound_ahead_mw
from hvactwin.core.sample_noise import NoiseFilter, SampleNoise
from hvactwin.extend import Call
from hvactwin.results.audit.recheck import audit_run
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.fleet_day.day import FleetDay
from hvactwin.scenarios.fleet_day.loop import FleetLoop
from hvactwin.scenarios.inputs.loading import load_fleet_case

PAID_FOR_DELIVERY = QUICK | PAPER | {"prices.fleets_paid_for": "delivered", "time.start": "2020-07-15"}
HOMES = {"time.start": "2020-07-09", "fleets.homes.buildings": 25, "fleets.homes.count": 400, "twin.most_homes": 500}
HOMES |= {"aggregation.refine": False}


def pay_usd(run):
    return run.summary["cost_usd"]["reserve_capacity"], run.summary["cost_usd"]["reserve_deployment"]


def test_a_false_baseline_earns_nothing_and_the_audit_knows_it(tmp_path):
    run = hvactwin.run("houses", tmp_path / "false", PAID_FOR_DELIVERY | {"plugins.aggregator": "parts:Overstates"})
    reserve = run.summary["reserve"]
    assert reserve["delivered_mwh"] > 1 and reserve["effect_mwh"] == pytest.approx(0, abs=1e-9)
    assert reserve["baseline_bias"] > 0.08 and reserve["forfeited_usd"] > 10
    assert pay_usd(run) == (0, 0) and run.system["payments_usd"].sum() == pytest.approx(0, abs=1e-3)
    assert "forfeited" in {notice["code"] for notice in run.summary["notices"]} and run.summary["audit"]["passed"]

    paid = shutil.copytree(run.folder, tmp_path / "paid")
    summary = json.loads((paid / "summary.json").read_text())
    summary["cost_usd"]["reserve_capacity"] = reserve["forfeited_usd"]
    (paid / "summary.json").write_text(json.dumps(summary))
    assert "cost_usd.reserve_capacity" in " ".join(audit_run(paid))


def test_doing_nothing_earns_nothing_on_a_baseline_that_is_nearly_true_and_we_keep_our_pay(tmp_path):
    keys = PAID_FOR_DELIVERY | {"plugins.aggregator": "parts:RepeatsItsLastDraw"}
    idle, ours = (
        hvactwin.run("houses", tmp_path / "idle", keys),
        hvactwin.run("houses", tmp_path / "ours", PAID_FOR_DELIVERY),
    )
    assert idle.summary["reserve"]["delivered_mwh"] > 0.1 and pay_usd(idle) == (0, 0)
    assert abs(idle.summary["reserve"]["baseline_bias"]) < 0.05
    reserve = ours.summary["reserve"]
    assert min(pay_usd(ours)) > 10 and reserve["forfeited_usd"] < 0.01 * sum(pay_usd(ours))
    assert reserve["effect_share"] == pytest.approx(1, abs=0.02) and reserve["forfeited_days"] == 0


def day_of(keys, call_mw=lambda hour: 0.0):
    """Each step's columns, with the fleet's report and its mean air against the thermostats'."""
    day = FleetDay.first(load_fleet_case("smart-thermostats", HOMES | keys), "homes")
    loop, rows = FleetLoop.of(day, day.aggregator(day.aggregation(Workers(1)))), []
    for columns in loop.play([Call(call_mw(hour)) for hour in day.day.instants_h[:-1]], day.weather()):
        offset_k = loop.homes.controlled.plant.state.air_c - loop.homes.alone.plant.state.air_c
        rows.append(columns | {"offset_k": offset_k.mean(), "report": loop.report()})
    return day, pd.DataFrame(rows)


def three_hours(hour):
    return -7.0 * (14 <= hour < 17)


def test_the_homes_get_their_temperature_back_at_the_pace_that_the_operator_expects():
    day, steps = day_of({}, three_hours)
    after = steps[17 * 12 :]
    assert after["offset_k"].iloc[0] > 0.5 and abs(after["offset_k"].iloc[6 * 12]) < 0.05
    # The snap-back is declared, so it is no tracking error, and it comes as a ramp.
    assert after["planned_rebound_mw"].max() > 2 and after["delivered_mw"].abs().mean() < 0.2
    assert steps["planned_rebound_mw"].diff().abs().max() < 0.4 * after["planned_rebound_mw"].max()
    assert steps["planned_rebound_mw"][: 17 * 12].abs().max() < 0.1

    storage, now = day.aggregation(Workers(1), scenarios=1).offer.storage, 16 * 12
    expected_mw = rebound_ahead_mw(steps["report"][now], storage, steps["called_mw"][now:].to_numpy(), 1 / 12)
    assert expected_mw.sum() == pytest.approx(steps["planned_rebound_mw"][now:].sum(), rel=0.25)


def test_without_the_snap_back_the_homes_stay_warm(monkeypatch):
    monkeypatch.setattr(setpoint_tracking, "next_rebound_mw", lambda *_: 0.0)
    assert day_of({}, three_hours)[1]["offset_k"][23 * 12] > 0.1


@pytest.mark.slow
def test_the_operator_meets_the_snap_back_as_load(tmp_path):
    keys = FIELD | {"twin.most_homes": 400, "time.start": "2020-07-15"}
    run = hvactwin.run("smart-thermostats", tmp_path, keys)
    rebound_mw, imbalance_mw = run.table("fleets")["planned_rebound_mw"], run.system["imbalance_mw"]
    # Under the paper's rules nothing regulates, so load that the dispatch had not planned for would be an imbalance.
    during = rebound_mw.abs() > 0.3
    assert (
        during.sum() > 4
        and abs((imbalance_mw * np.sign(rebound_mw))[during].mean()) < 0.3 * rebound_mw[during].abs().mean()
    )


def test_the_number_of_simulated_homes_changes_no_other_draw():
    def hourly_mw(keys):
        return day_of(keys)[1]["power_mw"].to_numpy().reshape(24, -1).mean(axis=1)

    most_mw = hourly_mw({"twin.most_homes": 1000})
    fewer_mw, reseeded_mw = (np.abs(hourly_mw(keys) - most_mw).mean() for keys in ({}, {"seed": 1}))
    assert fewer_mw < 0.03 * most_mw.mean() < reseeded_mw / 2


def test_a_modulating_fleet_is_not_taken_for_weaker_than_it_is():
    keys = {"fleets.homes.equipment": "modulating", "twin.parameter_error": 0}
    day = FleetDay.first(load_fleet_case("smart-thermostats", HOMES | keys), "homes")
    loop = FleetLoop.of(day, day.aggregator(day.aggregation(Workers(1))))
    list(loop.play([Call(0.0)] * day.day.steps, day.weather()))
    assert loop.midnight(True).in_aggregators["estimator.learnt"][1].mean() == pytest.approx(1, abs=0.06)


def filtered(noise, series_mw):
    follower = NoiseFilter(noise, 1 / 12)
    return np.array([mw - follower.surplus_mw(np.array([mw]))[0] for mw in series_mw])


def test_the_grid_sees_the_noise_of_the_real_number_of_homes():
    random, minutes = np.random.default_rng(0), np.arange(1440)

    def cycling(homes):
        """Square waves of 3 kW that stand for 10,000 homes, and the filter for them."""
        period, phase = random.uniform(15, 45, homes), random.random(homes)
        running = (minutes[:, None] / period + phase) % 1 < 0.5
        noise = SampleNoise.of([(np.full(homes, 10_000 / homes), np.full(homes, 3.0))])
        return 30 * running.mean(axis=1).reshape(-1, 5).mean(axis=1), noise

    (whole_mw, no_surplus), (sample_mw, noise) = cycling(10_000), cycling(400)
    np.testing.assert_array_equal(filtered(no_surplus, whole_mw), whole_mw)
    seen_mw = filtered(noise, sample_mw)
    assert np.diff(sample_mw).std() > 4 * np.diff(whole_mw).std() > 2 * np.diff(seen_mw).std()
    assert seen_mw.mean() == pytest.approx(sample_mw.mean(), rel=0.002)
    # A jump that no cycling explains comes through at once.
    assert np.diff(filtered(noise, sample_mw + 10 * (np.arange(288) >= 100)))[99] > 8
