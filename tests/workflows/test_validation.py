import json
import shutil
import weakref

import numpy as np
import pandas as pd
import pytest
from builders import PAPER, QUICK, TINY, cli
from needs import shared_data
from scipy import stats

import hvactwin
from hvactwin.core import defaults
from hvactwin.core.weather import ErrorModel
from hvactwin.results import intervals
from hvactwin.scenarios.fleet_day.chance import actual_outdoor_c
from hvactwin.scenarios.inputs.loading import load_case
from hvactwin.workflows.validate.error_laws import LAWS, draw_k
from hvactwin.workflows.validate.monte_carlo import replays_by_day
from hvactwin.workflows.validate.replay import Replay

pytestmark = pytest.mark.slow

SIX_BUS = {"fleets.units.buildings": 12, "fleets.units.count": 3, "dispatch.scenarios": 3, "dispatch.gap": 0.02}


@pytest.fixture(scope="module")
def open_loop(tmp_path_factory):
    return hvactwin.run("six-bus", tmp_path_factory.mktemp("open-loop"), SIX_BUS)


@pytest.mark.parametrize("law", LAWS)
def test_every_law_has_the_models_moments(law, open_loop):
    case, model = load_case(open_loop.folder), ErrorModel.correlated(1, 6)
    errors_k = draw_k(
        law, model, 200_000, np.random.default_rng(1), next(replays_by_day(open_loop.folder, case, case)), 0.01
    )
    np.testing.assert_allclose(errors_k.mean(axis=0), 0, atol=0.02)
    np.testing.assert_allclose(np.cov(errors_k.T), model.factor_k @ model.factor_k.T, atol=0.25)
    assert (np.abs(stats.kurtosis(errors_k)).max() > 1) == (law != "gaussian")


@pytest.mark.long
@pytest.mark.parametrize("law", LAWS)
def test_open_loop_stays_within_the_risk_and_the_two_point_law_nears_it(law, open_loop):
    worst = hvactwin.validate(open_loop, 8000, law, cores=1).summary["controlled"]["violation_probability"]
    assert worst["value"] <= 0.01
    assert (worst["value"] > 0.005) == (law == "two-point")


def test_without_the_margin_a_plan_that_rides_the_band_breaks_it(tmp_path):
    # The whole fleet, because only a few units have bands narrow enough to be reached.
    run = hvactwin.run("six-bus", tmp_path, {"weather.sigma_k": 0, "dispatch.gap": 0.02})
    found = hvactwin.validate(run, 500, overrides={"weather.sigma_k": 0.1}).summary
    assert found["controlled"]["violation_probability"]["low"] > 0.1
    assert "above comfort.risk" in found["warnings"][0]


@pytest.mark.parametrize("feedback", [True, False])
def test_one_sample_matches_the_mosaik_run_in_the_same_weather(small_run, tmp_path, feedback):
    twin = {"twin.parameter_error": 0.2, "twin.sensor_noise_k": 0.1, "twin.lost_commands": 0.05}
    weather = {
        "weather.sigma_k": 2 if feedback else 0.2,
        "comfort.feedback": feedback,
        "time.start": "2020-07-15",
    }
    # A start outside the band, so that there is some discomfort to compare.
    fleet = pd.read_csv(small_run / "fleet.csv").assign(band_k=1.0, initial_air_c=lambda rows: rows.setpoint_c + 1.2)
    fleet.to_csv(tmp_path / "fleet.csv", index=False)
    keys = {key: value for key, value in (QUICK | PAPER).items() if not key.startswith("fleets")}
    run = hvactwin.run(
        "houses", tmp_path / "run", keys | twin | weather | {"fleets.houses.file": str(tmp_path / "fleet.csv")}
    )
    hourly = run.system[::4]
    case = load_case(run.folder)
    at_midnight_k = actual_outdoor_c(case, 0)[-1] - case.days[0].outdoor_forecast_c[-1]
    errors_k = [*(hourly.outdoor_c - hourly.outdoor_forecast_c), at_midnight_k]
    history = pd.DataFrame({"time": pd.date_range(hourly.time.iloc[0], periods=25, freq="h"), "error_k": errors_k})
    history.to_csv(tmp_path / "errors.csv", index=False)

    found, comfort = hvactwin.validate(run, errors=tmp_path / "errors.csv"), run.summary["comfort"]
    recorded_c = run.buildings.set_index("id").air_c[found.summary["fan"]["id"]]
    np.testing.assert_allclose(found.fan.p50_c[:-1], recorded_c[1:], atol=1e-4)
    assert found.summary["samples"] == 1 and comfort["discomfort_kh"] > 0
    assert found.summary["controlled"]["discomfort_kh"]["value"] == pytest.approx(comfort["discomfort_kh"], abs=1e-5)
    assert found.summary["excess_rate"] == pytest.approx(comfort["excess_rate"])
    assert found.summary["delivered_share"]["value"] == pytest.approx(
        run.summary["reserve"]["delivered_share"], abs=1e-5
    )


@pytest.mark.long
def test_feedback_holds_comfort_on_real_days_where_open_loop_does_not(tmp_path):
    header, *rows = shared_data("temperature_forecast/nyc_day_ahead.csv").read_text().splitlines()
    for name, years in (("fit", ["2024"]), ("test", ["2025", "2026"])):
        summers = [row for row in rows if row[:4] in years and row[5:7] in ("06", "07", "08")]
        (tmp_path / f"{name}.csv").write_text("\n".join([header, *summers]))
    keys = {"fleets.houses.buildings": 40, "fleets.houses.count": 250, "dispatch.gap": 0.01}
    run = hvactwin.run("houses", tmp_path / "run", keys | {"weather.errors": str(tmp_path / "fit.csv")})

    def tested(**changes):
        return hvactwin.validate(run, errors=tmp_path / "test.csv", overrides=changes).summary

    exact = tested()
    assert exact["excess_rate"] <= 0.005 and exact["delivered_share"]["value"] >= 0.95
    assert tested(**{"twin.parameter_error": 0.2, "twin.sensor_noise_k": 0.1})["excess_rate"] <= 0.02
    assert tested(**{"comfort.feedback": False})["excess_rate"] > 0.1
    assert tested(**{"twin.lost_commands": 1})["delivered_share"]["value"] < 1e-6


def test_intervals_cover_and_count_samples_not_buildings():
    random = np.random.default_rng(0)
    found = [intervals.share_of(random.beta(2, 6, 60), 60) for _ in range(1000)]
    assert np.mean([one["low"] <= 0.25 <= one["high"] for one in found]) == pytest.approx(0.95, abs=0.025)
    assert intervals.share_of(np.zeros(1000), 100)["high"] == pytest.approx(stats.beta.isf(0.025, 1, 100))
    exact = stats.binomtest(7, 200).proportion_ci()
    assert intervals.worst_probability(7 / 200, 1, 200) == pytest.approx(
        {"value": 0.035, "low": exact.low, "high": exact.high}
    )


def test_max_rate_is_a_gate_and_bad_options_are_explained(small_run, tmp_path):
    folder = shutil.copytree(small_run, tmp_path / "run")
    passed = cli("validate", folder, "--samples", 50, "--json", "--max-rate", 0.5)
    assert passed.returncode == 0 and json.loads(passed.stdout)["samples"] == 50
    failed = cli("validate", folder, "--samples", 50, "--max-rate", 0.01, "--set", "comfort.feedback=false")
    assert failed.returncode == 1 and "above --max-rate" in failed.stderr and "Excess rate" in failed.stdout
    with pytest.raises(hvactwin.InputError, match=r"(?s)--samples.*would change the plan"):
        hvactwin.validate(folder, 0, overrides={"dispatch.gap": 0.1})
    with pytest.raises(hvactwin.InputError, match="not one of gaussian"):
        hvactwin.validate(folder, errors="normal")


def test_it_samples_until_the_verdict_is_clear_and_says_so_first(small_run, tmp_path, monkeypatch):
    folder = shutil.copytree(small_run, tmp_path / "run")
    few = cli("validate", folder, "--samples", 5)
    assert few.stdout.startswith("The verdict on comfort needs about 67 more samples")
    monkeypatch.setattr(defaults, "SAMPLES", (5, 1000))
    found = hvactwin.validate(folder, cores=1).summary
    assert found["verdict"]["outcome"] == "holds" and 72 <= found["samples"] < 1000
    assert found["excess_rate_interval"][1] <= 0.05 and "Comfort holds" in (folder / "report.html").read_text()
    monkeypatch.setattr(defaults, "SAMPLES", (5, 30))
    limited = hvactwin.validate(folder, cores=1).summary
    assert limited["samples"] == 30 and limited["verdict"]["outcome"] == "unclear"


def test_comfort_fails_if_a_controller_overheats_all_homes_or_one_of_forty(tmp_path):
    run = hvactwin.run("houses", tmp_path, TINY | PAPER | {"fleets.houses.buildings": 40, "fleets.houses.count": 200})
    all_homes, one_home = (
        hvactwin.validate(run, 20, overrides={"plugins.tracker": f"parts:{name}"}).summary
        for name in ("Overheats", "OverheatsOne")
    )
    assert all_homes["verdict"]["text"].startswith("Comfort fails") and all_homes["excess_rate"] > 0.9
    assert one_home["excess_rate"] < 0.05 and one_home["verdict"]["outcome"] == "fails"
    assert one_home["verdict"]["suffering_buildings"] == 200
    # Thermostats that cannot hold their band in wild weather are no fault of a controller that leaves them alone.
    idle = hvactwin.validate(run, 72, overrides={"plugins.tracker": "parts:Idle", "weather.sigma_k": 8}).summary
    assert idle["verdict"]["outcome"] == "holds" and idle["thermostat"]["violation_probability"]["value"] > 0.2


def test_earlier_days_are_let_go_and_later_rounds_add_to_each_days_own_samples(tmp_path, monkeypatch):
    run = hvactwin.run("houses", tmp_path, TINY | PAPER | {"time.days": 6})
    tally, tallies, replays, held = Replay.tally, [], [], []

    def watched(replay, errors_k, first):
        held.append(max(sum(one() is not None for one in kept) for kept in (tallies, replays)))
        found = tally(replay, errors_k, first)
        tallies.append(weakref.ref(found))
        replays.append(weakref.ref(replay))
        # Each day's samples are marked with its date.
        marks = np.full(len(errors_k), float(replay.offered.basis.day.date.day))
        found.by_sample["reserve.rebound_mwh"] = marks
        return found

    monkeypatch.setattr(Replay, "tally", watched)
    monkeypatch.setattr(defaults, "SAMPLES", (5, 30))
    found = hvactwin.validate(run, cores=1).summary
    assert len(held) == 12 and max(held) <= 1
    assert found["samples"] == found["fan"]["samples"] == 30
    assert found["rebound_mwh"] == dict.fromkeys(("value", "low", "high"), sum(range(21, 27)))
