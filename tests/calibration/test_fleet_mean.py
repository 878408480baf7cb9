"""A population fitted to a fleet's means, and the replay of other days."""

import runpy

import numpy as np
import pandas as pd
import pytest
from needs import ROOT, shared_data

import hvactwin
from hvactwin import InputError
from hvactwin.core.mean_setpoints import HourlySetpoints
from hvactwin.scenarios.fleet_day.samples import only_forecast
from hvactwin.scenarios.inputs.loading import load_fleet_case
from hvactwin.workflows.bid.calls import CallableFleet

ZONE = "America/Toronto"


def stepped_log(first, days, seed, events=True):
    """Thirty homes of no preset, by Euler's method. Every third morning they pre-heat and are set back."""
    random, times = np.random.default_rng(seed), pd.date_range(first, periods=24 * days, freq="h", tz=ZONE)
    ua, own_c = np.random.default_rng(0).uniform([[0.1], [19]], [[0.3], [22]], (2, 30))
    outdoor_c = (
        -8
        - 4 * np.cos(times.hour * np.pi / 12)
        + np.convolve(random.normal(0, 1, len(times) + 23), [0.8] * 24, "valid")
    )
    is_called = (np.arange(len(times)) // 24 % 3 == 2) & events
    event = is_called & (times.hour >= 6) & (times.hour < 10)
    offset_k = -1.0 * (times.hour >= 22) + 1.5 * (is_called & times.hour.isin([4, 5])) - 3 * event
    air_c, mass_c, rows = own_c.copy(), own_c.copy(), []
    for hour, (start_c, end_c) in enumerate(zip(outdoor_c, [*outdoor_c[1:], outdoor_c[-1]], strict=True)):
        minutes = []
        for now_c in np.linspace(start_c, end_c, 60):
            heat_kw = 70 * ua * np.clip(0.5 + (own_c + offset_k[hour] - air_c) / 2, 0, 1)
            inward_kw = 10 * ua * (air_c - mass_c)
            air_c = air_c + (heat_kw + 0.5 + ua * (now_c - air_c) - inward_kw) / (18 * ua) / 60
            mass_c = mass_c + inward_kw / (130 * ua) / 60
            minutes.append((heat_kw.mean() + 1 + 0.8 * (17 <= times.hour[hour] < 21), air_c.mean()))
        rows.append(np.mean(minutes, axis=0))
    columns = {"outdoor_c": outdoor_c, "setpoint_c": own_c.mean() + offset_k, "event": event * 1, "ghi_w_per_m2": 0}
    return pd.DataFrame(rows, columns=["home_kw", "indoor_c"]).assign(time=times, **columns)


def saved(log, path, **options):
    log.to_csv(path, index=False, **options)
    return path


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fleet-mean")
    log = saved(stepped_log("2023-01-09", 10, 1), folder / "log.csv")
    return hvactwin.calibrate(log, folder / "fit", timezone=ZONE, fleet_mean=True)


@pytest.fixture(scope="module")
def later():
    """The clocks change on its third day."""
    return stepped_log("2023-03-10", 7, 2)[:-1]


def replayed(fitted, log, folder, **options):
    path = saved(log, folder / "log.csv", **options)
    return hvactwin.event(fitted.folder, replay=path, out=folder / "out", overwrite=True, cores=1)


def test_the_fit_predicts_the_true_effect_of_other_events(fitted, later, tmp_path):
    found = replayed(fitted, later, tmp_path)
    table, during = found.table(), later["event"] > 0
    true_kw = later["home_kw"] - stepped_log("2023-03-10", 7, 2, events=False)["home_kw"][:-1]
    assert table["time"].tolist() == later["time"].tolist() and true_kw[during].mean() < -2
    assert np.abs(table["change_kw_per_home"] - true_kw).max() < 0.25
    scores = found.summary["phases"]["during"]
    assert scores["rmse_kw"] == pytest.approx(
        (table["kw_per_home"] - later["home_kw"])[during].pow(2).mean() ** 0.5, 1e-3
    )
    assert scores["rmse_kw"] < 0.2 and scores["rmse_k"] < 0.2 and found.summary["events"] == 2
    assert fitted.fits["ua_kw_per_k"].item() == pytest.approx(0.2, rel=0.15) and set(fitted.fleet["mode"]) == {"heat"}


def test_measurements_are_scored_and_never_used(fitted, later, tmp_path):
    expected = replayed(fitted, later, tmp_path).table()
    wrong = replayed(fitted, later.assign(home_kw=later["home_kw"] + 2, indoor_c=15.0), tmp_path)
    assert wrong.summary["phases"]["other"]["bias_kw"] == pytest.approx(-2, abs=0.2)
    pd.testing.assert_frame_equal(wrong.table(), expected)
    blind = replayed(fitted, later.drop(columns=["home_kw", "indoor_c"]), tmp_path)
    pd.testing.assert_frame_equal(blind.table(), expected)
    assert "rmse_kw" not in blind.summary["phases"]["other"]
    assert not replayed(fitted, later.assign(event=0), tmp_path).table()["change_kw_per_home"].any()


def test_a_log_as_a_spreadsheet_saves_it_gives_the_same(fitted, later, tmp_path):
    expected = replayed(fitted, later, tmp_path).table()
    typed = later.assign(time=later["time"].dt.strftime("%Y-%m-%d %H:%M"), event=later["event"] > 0)[::-1]
    found = replayed(fitted, typed.rename(columns=str.upper), tmp_path, sep=";", decimal=",", encoding="utf-8-sig")
    pd.testing.assert_frame_equal(found.table(), expected)


def test_gaps_spikes_and_a_frozen_feed_are_named_and_not_scored(fitted, later, tmp_path):
    log = later.copy()
    log.loc[30, "home_kw"] = 90
    log.loc[100:105, ["setpoint_c", "indoor_c"]] = 20.0
    found = replayed(fitted, log.drop(range(10, 16)), tmp_path)
    assert sorted(one["code"] for one in found.summary["notices"]) == ["gap", "outlier", "outlier"]
    assert len(found.table()) == len(log) - 6 and found.table("measured")["home_kw"].isna().sum() == 6


def test_the_fitted_scenario_takes_an_event_of_ones_own(fitted, tmp_path):
    keys = {"programme.samples": 3, "programme.most_homes": 60}
    found = hvactwin.event(fitted.folder, "2023-01-16 06:00", 4, 3, out=tmp_path, overrides=keys, cores=1)
    assert 2 < found.summary["cut_kw_per_home"]["value"] < 6
    assert found.table()["other_kw_per_home"].between(0.3, 3).all()


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda log: log.drop(columns="indoor_c"), "indoor_c"),
        (lambda log: log.assign(setpoint_c=68), "Celsius"),
        (lambda log: log.assign(home_kw=5000), "mean kW of one home"),
        (lambda log: log.assign(event=2), "Write 1 in an event"),
        (lambda log: log[:100], "a fit needs 168"),
        (lambda log: log[::24], "every hour"),
    ],
)
def test_a_faulty_log_is_refused(later, tmp_path, change, said):
    with pytest.raises(InputError, match=said):
        hvactwin.calibrate(saved(change(later), tmp_path / "log.csv"), tmp_path / "out", timezone=ZONE, fleet_mean=True)
    assert not (tmp_path / "out").exists()


def test_an_hour_between_its_neighbours_is_a_step_that_keeps_the_mean():
    assert HourlySetpoints.of(np.array([20.0, 17, 16]), 0).by_step(15)[4:8] == pytest.approx([20, 16, 16, 16])
    assert HourlySetpoints.of(np.array([20.0, 18, 16]), 1).by_step(15)[4:8] == pytest.approx([16] * 4)
    logged_c = np.random.default_rng(0).normal(20, 2, 200)
    assert HourlySetpoints.of(logged_c, 0).by_step(5).reshape(-1, 12).mean(axis=1) == pytest.approx(logged_c)


def test_the_aggregator_keeps_proportional_thermostats_within_their_bands():
    keys = {"time.days": 1, "time.start": "2020-02-05", "fleets.homes.count": 1}
    walk = CallableFleet.of(only_forecast(load_fleet_case("baseboards", keys), "homes")).walk("test", 0)
    walk.rest_until(72)
    assert np.mean([walk.advance(-10)["delivered_mw"] for _ in range(24)]) < -0.1 and walk.worse_share < 0.02


@pytest.mark.slow
def test_a_real_substations_later_events_are_predicted(tmp_path):
    example = runpy.run_path(str(ROOT / "examples/hydro_quebec.py"))
    log = example["fleet_mean"](shared_data("peak_events/lcpr_substations_a_c.csv.gz"), ["C"])
    early, late = (
        example["write"](one, tmp_path / f"{len(one)}.csv")
        for one in (log["2023-12-04":"2024-01-15"], log["2024-01-16":"2024-03-31"])
    )
    fit = hvactwin.calibrate(early, tmp_path / "fit", timezone=ZONE, fleet_mean=True)
    scores = hvactwin.event(fit.folder, replay=late, out=tmp_path / "out", cores=1).summary["phases"]["during"]
    assert scores["hours"] > 100 and scores["rmse_kw"] < 0.35 and scores["rmse_k"] < 0.6
