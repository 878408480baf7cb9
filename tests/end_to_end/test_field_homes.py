"""Whole runs of homes that take set points."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from builders import TINY, assert_same_tables, cli, warnings_of
from field import FIELD

import hvactwin
from hvactwin.results.audit.recheck import audit_run
from hvactwin.scenarios.inputs.loading import load_case
from hvactwin.workflows.validate.monte_carlo import replays_by_day

OUTAGE = {"start": "2020-07-21T23:00:00", "hours": 2, "share": 0.5}
TWO_DAYS = FIELD | {"time.days": 2, "twin.outages": [OUTAGE], "twin.overrides": 0.6}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return hvactwin.run("smart-thermostats", tmp_path_factory.mktemp("field") / "run", TWO_DAYS)


@pytest.fixture
def copy(run, tmp_path):
    return shutil.copytree(run.folder, tmp_path / "copy")


def test_a_row_runs_as_a_stated_sample_of_homes_with_their_own_phases(run):
    assert "a sample of 60 stands for its 10,000 homes" in warnings_of(run)
    power_kw = run.buildings.pivot(index="time", columns="id", values="power_kw")
    assert len(power_kw.columns) == run.summary["aggregation"]["simulated"] == 60
    assert len(power_kw.filter(like="homes-1#").iloc[:48].T.drop_duplicates()) == 15
    homes, fleets = run.summary["homes"], run.table("fleets")
    assert homes["starts"] > 0 and homes["overrides"] > 0 and run.summary["reserve"]["delivered_share"] > 0.7
    in_outage = fleets["time"].between("2020-07-21 23:00-04:00", "2020-07-22 00:59-04:00")
    assert fleets["offline_pct"][in_outage].min() > 30 > fleets["offline_pct"][~in_outage].max()


def test_the_report_shows_the_homes(run, tiny_run):
    heading = "Starts, overrides, strip heat and snap-back"
    assert heading in (run.folder / "report.html").read_text(encoding="utf-8")
    assert heading not in (tiny_run / "report.html").read_text(encoding="utf-8")


def test_a_replay_of_the_second_day_in_its_own_weather_is_that_day(run):
    case, system = load_case(run.folder), run.system.iloc[96::4]
    _, (replay,) = replays_by_day(run.folder, case, case)
    errors_k = np.r_[system["outdoor_c"] - system["outdoor_forecast_c"], 0, 0]
    power_mw = [columns["power_mw"] for _, columns in replay.steps(errors_k[None])]
    np.testing.assert_allclose(power_mw[:92], run.table("fleets")["power_mw"][96:188], atol=1e-4)


@pytest.mark.slow
def test_a_resumed_run_and_one_in_separate_processes_are_the_same(run, copy, tmp_path):
    summary = json.loads((copy / "summary.json").read_text())
    first = hvactwin.run("smart-thermostats", tmp_path / "first", TWO_DAYS | {"time.days": 1})
    for table in (*first.folder.glob("*.csv"), first.folder / "buildings.parquet"):
        shutil.copy(table, copy / "days/2020-07-21")
    shutil.rmtree(copy / "days/2020-07-22")
    (copy / "summary.json").write_text(json.dumps(summary | {"status": "incomplete"}))
    assert_same_tables(run, hvactwin.run("smart-thermostats", copy, TWO_DAYS, resume=True))
    apart = TWO_DAYS | {"plugins.separate_processes": ["buildings", "aggregator"]}
    assert_same_tables(run, hvactwin.run("smart-thermostats", tmp_path / "apart", apart))


@pytest.mark.parametrize(
    ("column", "change", "problem"),
    [
        ("starts", 3, "starts is"),
        ("backup_kw", 1, "backup_kw is 1, outside 0 to 0"),
        ("power_kw", 9, "power_kw is"),
        ("runtime_share", 1.5, "runtime_share is"),
    ],
)
def test_the_audit_sees_a_home_that_breaks_its_equipments_limits(copy, column, change, problem):
    rows = pd.read_parquet(copy / "buildings.parquet")
    rows.loc[3000, column] += change
    rows.to_parquet(copy / "buildings.parquet")
    assert any(text.startswith("building limits") and problem in text for text in audit_run(copy))


@pytest.mark.parametrize("key", ["homes.starts", "homes.overrides", "homes.backup_mwh", "reserve.rebound_peak_mw"])
def test_the_audit_recounts_the_homes_figures(copy, key):
    summary, (section, name) = json.loads((copy / "summary.json").read_text()), key.split(".")
    summary[section][name] += 1
    (copy / "summary.json").write_text(json.dumps(summary))
    assert [text.split()[1] for text in audit_run(copy)] == [key]


@pytest.mark.slow
def test_the_audit_knows_that_a_full_line_moves_with_a_misjudged_baseline(tmp_path):
    run = hvactwin.run("smart-thermostats", tmp_path, FIELD | {"time.start": "2020-07-19"})
    assert run.table("lines")["loading_pct"].max() > 100 and not audit_run(tmp_path)
    fleets = pd.read_csv(tmp_path / "fleets.csv")
    as_if_exact = {
        "reported_baseline_mw": fleets["power_mw"] - fleets["called_mw"],
        "delivered_mw": fleets["called_mw"],
    }
    fleets.assign(**as_if_exact, sample_noise_mw=0, baseline_sample_noise_mw=0).to_csv(
        tmp_path / "fleets.csv", index=False
    )
    assert any(text.startswith("line limit") for text in audit_run(tmp_path))


@pytest.mark.slow
def test_validate_replays_the_homes_alike_on_any_cores(copy):
    done = cli("validate", copy, "--samples", 3, "--errors", "two-point", "--cores", 2)
    assert "Compressor starts " in done.stdout and "True effect" in done.stdout, done.stderr
    found = json.loads((copy / "validation.json").read_text())
    assert hvactwin.validate(copy, 3, "two-point", cores=1).summary == found
    assert found["homes"]["starts"]["low"] > 0 and found["delivered_share"]["value"] > 0.6
    with pytest.raises(hvactwin.InputError, match="would change the plan"):
        hvactwin.validate(copy, 2, overrides={"twin.most_homes": 5})


@pytest.mark.slow
def test_a_schedule_is_followed_by_set_point_and_saves(tmp_path):
    hours = pd.date_range("2020-07-21", periods=49, freq="h", tz="America/New_York")
    prices = pd.DataFrame({"time": hours, "price_usd_per_mwh": 30 + 170 * hours.hour.isin(range(15, 19))})
    prices.to_csv(tmp_path / "prices.csv", index=False)
    keys = FIELD | {"time.days": 2, "twin.most_homes": 2000, "time.step_minutes": 5, "fleets.homes.buildings": 20}
    keys["fleets.homes.count"] = 500
    excess_rates = []
    for seed in range(3):
        out = tmp_path / f"out-{seed}"
        found = hvactwin.schedule("smart-thermostats", tmp_path / "prices.csv", out, keys | {"seed": seed}).summary
        assert found["saving_usd"] > 0.1 * found["cost_usd"]["baseline"] and found["tracking_error"] < 0.25
        assert found["homes"]["extra_starts"] < 0.5
        excess_rates.append(found["comfort"]["excess_rate"])
    # The homes share their weather, so one seed is one sample of this rate.
    assert np.mean(excess_rates) <= 0.005


def test_a_plug_in_is_booked_at_what_it_draws_and_keeps_its_state_over_midnight(tmp_path):
    plugins = {"plugins.buildings": "plugins:Weary", "plugins.aggregator": "plugins:OneKilowatt"}
    run = hvactwin.run("houses", tmp_path, TINY | plugins | {"time.days": 2})
    assert (run.buildings["power_kw"] == 0.5).all() and (run.system["hvac_mw"] == 2.25).all()
    assert run.buildings["mass_c"].iloc[-1] == pytest.approx(47 * 60 / 1000)


def test_an_aggregator_may_send_ideal_homes_set_points_and_keep_its_state(tmp_path):
    run = hvactwin.run("houses", tmp_path, TINY | {"plugins.aggregator": "plugins:WarmerEachDay", "time.days": 2})
    own_c = pd.read_csv(run.folder / "fleet.csv")["setpoint_c"].to_numpy()
    setpoint_c, air_c = (run.buildings[column].to_numpy().reshape(2, 24, 3) for column in ("setpoint_c", "air_c"))
    assert np.allclose(setpoint_c - own_c, np.array([0.5, 1])[:, None, None])
    # An ideal thermostat does not see the outdoor temperature move within the step, which is an hour here.
    np.testing.assert_allclose(air_c[:, 15], setpoint_c[:, 15], atol=0.2)


@pytest.mark.slow
def test_a_released_aggregator_runs_homes_that_cycle(tmp_path):
    run = hvactwin.run("smart-thermostats", tmp_path, FIELD | {"plugins.aggregator": "plugins:OneKilowatt"})
    assert run.system["hvac_mw"].median() == pytest.approx(10, rel=0.15) and run.summary["homes"]["starts"] > 0


def test_plug_ins_that_cannot_serve_are_named(tmp_path):
    with pytest.raises(hvactwin.InputError, match=r"take set points: plugins:OneNode has no method run_minute"):
        hvactwin.check("smart-thermostats", {"plugins.buildings": "plugins:OneNode"}, import_plugins=True)
    for plugins, message in (
        ({"buildings": "Overrun"}, r"Overrun.run_minute must keep runtime_share from 0 to 1"),
        ({"buildings": "OneNode", "aggregator": "WarmerEachDay"}, "OneNode takes no set points"),
    ):
        keys = {f"plugins.{role}": f"plugins:{name}" for role, name in plugins.items()}
        with pytest.raises(hvactwin.RunError, match=message):
            hvactwin.run("houses", tmp_path / plugins["buildings"], TINY | keys)
