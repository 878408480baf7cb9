"""The simulated home against GridLAB-D, an ODE integrator, and the measured ones."""

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from builders import certain_outlook
from etp import integrate
from field import changed, live_through, some_homes
from needs import shared_data

from hvactwin.core import threads
from hvactwin.core.cycling import MinuteModel, StepCommands, at_rest
from hvactwin.core.equipment import BACKUP, FULL, LOW, OFF, ThermostatSpec, capacity_and_cop
from hvactwin.core.fleet import Homes
from hvactwin.core.messages import Commands
from hvactwin.core.thermal import State
from hvactwin.scenarios.inputs.loading import load_case
from hvactwin.sims.models.disturbances import Outage

KW_PER_BTU_PER_H = 1 / 3412


def celsius(fahrenheit):
    return (fahrenheit - 32) / 1.8


def spells(on):
    """The lengths of the whole runs, and of the whole rests, of one home."""
    edges = np.flatnonzero(np.diff(on)) + 1
    return np.diff(edges)[on[edges[:-1]]], np.diff(edges)[~on[edges[:-1]]]


@pytest.mark.parametrize("season", ["cool", "heat"])
def test_with_gridlabds_rules_every_minute_is_gridlabds(season):
    given = json.loads(shared_data(f"house_peers/{season}_constants.json").read_text())
    theirs, heating = pd.read_csv(shared_data(f"house_peers/{season}.csv")), season == "heat"
    cop, per_k = given[f"{season}ing_COP"], 1.8 * KW_PER_BTU_PER_H
    home = some_homes(
        1,
        ua_kw_per_k=given["UA"] * per_k,
        hm_kw_per_k=given["mass_heat_coeff"] * per_k,
        ca_kwh_per_k=given["air_heat_capacity"] * per_k,
        cm_kwh_per_k=given["mass_heat_capacity"] * per_k,
        # At 50% humidity this much of the cooling dries the air.
        cop=cop if heating else cop / (1.1 + given["latent_load_fraction"] / (1 + np.exp(4 - 5))),
        p_max_kw=given[f"design_{season}ing_capacity"] * KW_PER_BTU_PER_H / cop,
        heating=heating,
        equipment="single-stage",
        deadband_k=given["thermostat_deadband"] / 1.8,
        min_on_minutes=2,
        min_off_minutes=2,
        curves="gridlabd",
        backup_heat_kw=given["auxiliary_heat_capacity"] * KW_PER_BTU_PER_H * heating,
        fan_kw=given["fan_design_power"] / 1000,
    )
    setpoint_c = celsius(theirs[f"{season}ing_setpoint"].to_numpy(float)[:1])
    model, units, ours = MinuteModel(home, 1), at_rest(State(setpoint_c, setpoint_c)), []
    for outdoor_f in theirs["outdoor_temperature"]:
        air_c = units["air_c"][0]
        done, _ = model.run(units, StepCommands.held(setpoint_c), celsius(outdoor_f), (np.array([0.4]),) * 2)
        ours.append((air_c, done.mode[0], done.power_kw[0]))
    air_c, mode, power_kw = np.transpose(ours)
    assert len(mode) == 2880 and (BACKUP in mode) == heating
    assert (mode == theirs["system_mode"].map({"OFF": OFF, "COOL": FULL, "HEAT": FULL, "AUX": BACKUP})).all()
    np.testing.assert_allclose(air_c, celsius(theirs["air_temperature"]), atol=1e-6, rtol=0)
    np.testing.assert_allclose(power_kw, theirs["hvac_load"], atol=1e-6, rtol=0)


def test_left_alone_the_presets_homes_cycle_as_the_measured_ones_do():
    day = live_through(some_homes(200), certain_outlook(mean_c=26, step_minutes=1))
    on, swings_k, runs_minutes, per_h = day.mode != OFF, [], [], []
    for home in range(200):
        runs, rests = spells(on[:, home])
        edges = np.flatnonzero(np.diff(on[:, home])) + 1
        swings_k.append(np.median(np.abs(np.diff(day.air_c[edges, home]))))
        runs_minutes.append(np.median(runs))
        count = min(len(runs), len(rests))
        cycles = runs[:count] + rests[:count]
        if len(at_half_duty := cycles[np.abs(runs[:count] / cycles - 0.5) < 0.1]):
            per_h.append(60 / at_half_duty.mean())
    assert 0.4 <= np.median(swings_k) <= 0.6
    assert 8 <= np.median(runs_minutes) <= 14
    assert len(per_h) > 100 and 1.1 <= np.median(per_h) <= 1.7


@pytest.mark.parametrize("seed", range(3))
def test_whatever_is_commanded_least_times_hold_and_the_air_follows_what_was_drawn(seed):
    random = np.random.default_rng(seed)
    fleet = some_homes(6, seed=seed, curves="flat", mass_fraction=0.2)
    fleet = replace(
        fleet, min_on_minutes=random.integers(1, 9, 6) * 1.0, min_off_minutes=random.integers(1, 9, 6) * 1.0
    )
    outlook = certain_outlook(mean_c=30, swing_k=0, step_minutes=1)

    def commands(step, measured):
        power_kw = np.where(random.random(6) < 0.5, random.uniform(-1, 6, 6), np.nan)
        return Commands(power_kw, fleet.setpoint_c + random.uniform(-2, 2, 6))

    day = live_through(fleet, outlook, commands, gain_error=0.5)
    for home in range(6):
        runs, rests = spells(day.mode[:, home] != OFF)
        assert runs.min() == fleet.min_on_minutes[home] and rests.min() == fleet.min_off_minutes[home]
    assert (day.starts[1:] == (np.diff((day.mode != OFF) * 1, axis=0) > 0)).all()
    start, held = (fleet.initial_air_c, fleet.initial_mass_c), (day.power_kw, day.gain_kw, day.gain_kw)
    theirs = integrate(fleet, start, 1 / 60, outlook.outdoor_c, *(values[:120] for values in held))
    np.testing.assert_allclose(day.air_c[:121], theirs[:, 0], atol=1e-7, rtol=0)


def test_a_cycling_unit_that_is_told_a_power_draws_it_on_average():
    fleet = some_homes(50, curves="flat")
    day = live_through(fleet, commands=lambda step, measured: Commands(0.3 * fleet.p_max_kw))
    np.testing.assert_allclose(day.power_kw.mean(axis=0), 0.3 * fleet.p_max_kw, rtol=0.02)
    assert (day.starts.sum(axis=0) > 24).all()


def test_a_second_stage_starts_only_when_the_first_falls_short():
    fleet = some_homes(20, equipment="two-stage", schedule="", curves="flat")
    mild, hot = (live_through(fleet, certain_outlook(mean_c=c, swing_k=0, step_minutes=1)) for c in (26, 46))
    assert set(mild.mode.ravel()) == {OFF, LOW}
    np.testing.assert_allclose(mild.power_kw.max(axis=0), 0.72 * fleet.p_max_kw)
    upstaged = (hot.mode[1:] == FULL) & (hot.mode[:-1] == LOW)
    past_k = (hot.air_c - fleet.setpoint_c - fleet.deadband_k / 2)[1:][upstaged]
    assert len(past_k) > 5 and past_k == pytest.approx(5 / 9, abs=0.03)


@pytest.mark.parametrize(
    ("outdoor_c", "curves", "strips"), [(0, "ochre", True), (6, "ochre", False), (6, "flat", True)]
)
def test_a_raised_set_point_sets_off_strip_heat_unless_it_is_locked_out(outdoor_c, curves, strips):
    fleet, outlook = (
        some_homes(10, "smart-heat-pumps", schedule="", curves=curves),
        certain_outlook("spline", outdoor_c, 0),
    )
    for raised_k in (1.2, 2.2):
        day = live_through(
            fleet, outlook, lambda step, _, k=raised_k: Commands(None, fleet.setpoint_c + k * (step > 9))
        )
        assert (day.backup_kw.any(axis=0) == (strips and raised_k > 1.6)).all() and not day.alone_backup_kw.any()


def test_the_curves_give_the_published_points():
    (capacity, cop) = capacity_and_cop(np.array([25, 45, -8.3, -15]))
    cooling_then_heating = np.array([0, 0, 1, 1]), range(4)
    for first, capacities, cops in (
        (2, (1.09, 0.91, 0.53, 0.39), (1.24, 0.84, 0.67, 0.54)),
        (4, (1.08, 0.89, 0.63, 0.51), (1.33, 0.70, 0.74, 0.64)),
    ):
        assert capacity[first:][cooling_then_heating] == pytest.approx(capacities, abs=0.006)
        assert cop[first:][cooling_then_heating] == pytest.approx(cops, abs=0.006)


def test_a_row_becomes_homes_or_a_sample_that_adds_up():
    rows = replace(some_homes(3), count=np.array([1, 2.4, 50]))
    homes, row = Homes.of(rows, 1000)
    assert homes.id[:4].tolist() == [rows.id[0], f"{rows.id[1]}#1", f"{rows.id[1]}#2", f"{rows.id[2]}#1"]
    sample = Homes.of(rows, 10)
    assert (len(homes), len(sample.fleet)) == (53, 11)
    for some, of_row in ((homes, row), sample):
        np.testing.assert_allclose(np.bincount(of_row, some.count), rows.count)
    assert len(Homes.of(changed(rows, equipment="modulating", curves="flat", schedule=""), 1000).fleet) == 3


def test_the_homes_of_a_row_do_not_fall_into_step_after_a_night_at_rest():
    homes = Homes.of(changed(some_homes(1, schedule=""), count=200), 200).fleet
    on = live_through(homes, certain_outlook(mean_c=24, swing_k=8)).mode != OFF
    assert not on[:48].any() and 0.1 < on[156:204].mean(axis=1).min() < on[156:204].mean(axis=1).max() < 0.8


@pytest.mark.parametrize("preset", ["smart-thermostats", "houses"])
def test_thermostats_round_answer_late_and_drop_out(preset):
    fleet, spec = some_homes(400, preset, schedule=""), ThermostatSpec(0.5, 0.25, delay_minutes=4)
    outage = Outage(datetime(2020, 7, 15, 12, tzinfo=UTC), datetime(2020, 7, 15, 13, tzinfo=UTC), 0.5)

    def commands(step, measured):
        return Commands(setpoint_c=np.full(400, 20.1 if step >= 30 else np.nan))

    day = live_through(fleet, certain_outlook(step_minutes=1), commands, spec, outages=(outage,))
    assert (day.reading_c % 0.5 == 0).all() and np.abs(day.reading_c - day.air_c)[:720].max() <= 0.25
    late_minutes = (day.in_force_c == 20).argmax(axis=0) - 30
    assert (late_minutes.min(), late_minutes.max()) == (0, 8) and late_minutes.mean() == pytest.approx(4, abs=0.4)
    cut = ~day.online[720]
    assert cut.mean() == pytest.approx(0.5, abs=0.08) and day.online[[719, 780]].all()
    assert (day.in_force_c[720:780] == np.where(cut, fleet.setpoint_c, 20)).all()
    assert (day.reading_c[720:780, cut] == day.reading_c[719, cut]).all()


def test_single_thermostats_are_offline_for_their_share_and_their_time():
    offline = ~live_through(some_homes(1000), offline=0.1, offline_hours=0.5).online
    returns = (offline[:-1] & ~offline[1:]).sum() / offline[:-1].sum()
    assert offline.mean() == pytest.approx(0.1, abs=0.01) and returns == pytest.approx(1 / 6, abs=0.02)


def test_occupants_override_more_the_longer_and_the_further_and_then_keep_their_set_point():
    fleet = some_homes(2000, "houses", band_k=2, p_max_kw=50)

    def overridden(offset_k):
        commands = Commands(setpoint_c=fleet.setpoint_c - offset_k)
        day = live_through(fleet, certain_outlook(mean_c=32), lambda *_: commands, overrides=0.3, override_hours=4)
        assert (day.in_force_c == fleet.setpoint_c)[day.overriding].all()
        return day.overriding.mean(axis=1)

    at_the_edge, half_way = overridden(2), overridden(1)
    assert at_the_edge[24] == pytest.approx(0.3, abs=0.03)
    assert at_the_edge[12] < 0.4 * at_the_edge[24] and 0 < half_way[24] < 0.4 * at_the_edge[24]
    assert not overridden(0).any()


def test_gains_err_by_their_stated_share_and_reach_both_copies_alike():
    fleet = some_homes(500, solar_aperture_m2=0)
    day = live_through(fleet, gain_error=0.5)
    factor = 2 * day.gain_kw / fleet.internal_gain_kw
    assert factor.mean() == pytest.approx(1, abs=0.08) and factor.std() == pytest.approx(0.5, abs=0.06)
    assert (day.power_kw == day.alone_power_kw).all() and not day.homes.worst_excess_k.any()


def test_threads_change_nothing_in_a_large_fleet(monkeypatch):
    fleet = load_case("smart-thermostats", {"fleets.homes.buildings": 101}).fleets["homes"]
    held, gain_kw, pools = StepCommands.held(fleet.setpoint_c), np.full(len(fleet), 0.5), []
    monkeypatch.setattr(threads, "_LEAST_HOMES_A_THREAD", 30)
    monkeypatch.setattr(threads, "ThreadPoolExecutor", lambda count: pools.append(count) or ThreadPoolExecutor(count))

    def an_hour():
        units = at_rest(State(fleet.initial_air_c, fleet.initial_mass_c))
        done, air_c = MinuteModel(fleet, 60).run(units, held, 33.0, (gain_kw, gain_kw))
        return np.vstack([*done, air_c, units["mass_c"]])

    with threads.up_to(4):
        shared = an_hour()
    assert np.array_equal(shared, an_hour()) and pools == [3]
