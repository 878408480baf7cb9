import shutil
import signal

import numpy as np
import pandas as pd
import pytest
from builders import PAPER, QUICK, SMALL, as_options, assert_same_tables, cli, started, wait_for
from etp import integrate

import hvactwin


def test_an_ode_integrator_reproduces_the_recorded_temperatures(small_run):
    fleet = pd.read_csv(small_run / "fleet.csv").assign(heating=lambda table: table["mode"] == "heat")
    rows = pd.read_parquet(small_run / "buildings.parquet").pivot(index="time", columns="id")

    def column(name):
        return rows[name][fleet.id].to_numpy(float)

    held = (column(name)[:-1] for name in ("power_kw", "air_gain_kw", "mass_gain_kw"))
    recorded = np.stack([column("air_c"), column("mass_c")], axis=1)
    arrays = fleet.to_records()
    np.testing.assert_allclose(integrate(arrays, recorded[0], 1 / 12, column("outdoor_c"), *held), recorded, atol=1e-6)
    assert np.ptp(recorded[:, 0], axis=0).max() > 1


@pytest.mark.slow
def test_the_same_seed_gives_the_same_run_and_another_does_not(small_run, tmp_path):
    first = hvactwin.open_run(small_run)
    assert_same_tables(first, hvactwin.run(small_run / "scenario.toml", tmp_path / "again"))
    other = hvactwin.run(small_run, tmp_path / "other", {"seed": 1})
    assert not np.allclose(other.system.outdoor_c, first.system.outdoor_c)


@pytest.mark.slow
@pytest.mark.parametrize("feedback", [True, False])
def test_changing_the_afternoon_leaves_the_morning_alone(small_run, tmp_path, feedback):
    noon, runs = pd.Timestamp("2020-07-21T12:00-04:00"), []
    for change in (0, 1):
        inputs = shutil.copytree(small_run, tmp_path / f"inputs-{change}")
        for name in ("wind", "load", "weather"):
            table = pd.read_csv(inputs / f"{name}.csv")
            late = change * (pd.to_datetime(table.time, utc=True) >= noon)
            if name == "weather":
                table["actual_c"] = table.outdoor_c + 0.1 + 3 * late
            else:
                table["actual_mw"] *= 1 - 0.2 * late
            table.to_csv(inputs / f"{name}.csv", index=False)
        keys = {"comfort.feedback": feedback, "weather.sigma_k": 0.1, "aggregation.refine": False}
        runs.append(hvactwin.run(inputs, tmp_path / f"run-{change}", keys))
    for name in ("system", "generators", "fleets", "lines", "buildings"):
        before, after = (run.table(name) for run in runs)
        pd.testing.assert_frame_equal(before[before.time < noon], after[after.time < noon], check_exact=True)
        assert not before.equals(after)
    assert runs[0].summary["reserve"]["called_mwh"] > 1


@pytest.mark.long
@pytest.mark.parametrize("scenario", ["houses", "heat-pumps"])
def test_under_the_papers_rules_reserve_saves_money_and_holds_comfort(scenario, tmp_path):
    fleet = {
        f"fleets.{scenario}.buildings": 10,
        f"fleets.{scenario}.count": 1000,
        "dispatch.gap": 0.005,
        "rules": "paper",
    }
    ours = hvactwin.run(scenario, tmp_path / "ours", fleet).summary
    none = hvactwin.run(scenario, tmp_path / "none", fleet | {"aggregation.method": "none"}).summary
    assert ours["cost_usd"]["total"] < none["cost_usd"]["total"]
    assert ours["comfort"]["excess_rate"] == 0 and ours["reserve"]["delivered_share"] > 0.99
    assert none["reserve"]["sold_mwh"] == 0 and none["energy_mwh"]["imbalance"] < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("method", ["affine", "homothet", "box", "outer", "direct"])
@pytest.mark.parametrize("basis", ["spline", "step"])
def test_every_method_runs_open_loop_on_both_bases(method, basis, tmp_path):
    keys = {"aggregation.method": method, "aggregation.basis": basis, "time.period_minutes": 120}
    certain = {"weather.sigma_k": 0, "comfort.feedback": False, "time.start": "2020-07-15"}
    summary = hvactwin.run("houses", tmp_path, QUICK | PAPER | keys | certain).summary
    assert summary["audit"]["passed"] and summary["reserve"]["called_mwh"] > 1
    assert summary["comfort"]["worst_excursion_k"] < 1e-4
    if method == "outer":
        assert summary["dispatch"]["undeliverable_rate"] > 0 and "promises too much" in " ".join(summary["warnings"])
    else:
        assert summary["reserve"]["delivered_share"] > 0.9999


@pytest.mark.slow
def test_several_fleets_a_sampled_record_and_a_wrong_twin(tmp_path):
    second = {"fleets.east": {"bus": 4, "preset": "houses", "buildings": 4, "count": 500}}
    twin = {"twin.parameter_error": 0.2, "twin.sensor_noise_k": 0.1, "twin.lost_commands": 0.1, "weather.sigma_k": 4}
    keys = QUICK | PAPER | second | twin
    whole = hvactwin.run("houses", tmp_path / "whole", keys)
    sampled = hvactwin.run("houses", tmp_path / "sampled", keys | {"record.buildings": 3})
    assert (whole.buildings.id.nunique(), sampled.buildings.id.nunique()) == (10, 3)
    assert whole.summary["comfort"] == sampled.summary["comfort"]
    assert whole.summary["energy_mwh"]["imbalance"] > 0.1
    assert set(whole.table("fleets").fleet) == {"houses", "east"}
    assert len(pd.read_csv(whole.folder / "true_fleet.csv")) == 10


@pytest.mark.slow
def test_exit_codes_and_an_existing_folder(small_run, tmp_path):
    folder = shutil.copytree(small_run, tmp_path / "run")
    (folder / "notes.txt").write_text("mine")
    before = (folder / "summary.json").read_bytes()
    refused = cli("run", "houses", "--out", folder)
    assert refused.returncode == 2 and "--overwrite" in refused.stderr
    assert (folder / "summary.json").read_bytes() == before

    too_many = as_options(SMALL | PAPER | {"fleets.houses.count": 40_000})
    failed = cli("run", "houses", "--out", folder, "--overwrite", *too_many)
    assert failed.returncode == 1 and "No day-ahead plan" in failed.stderr and "Traceback" not in failed.stderr
    assert hvactwin.open_run(folder / "unfinished-run").summary["status"] == "failed"
    assert (folder / "notes.txt").exists() and (folder / "summary.json").read_bytes() == before
    with pytest.raises(hvactwin.InputError, match="already holds files"):
        hvactwin.run("houses", tmp_path, SMALL, overwrite=True)


@pytest.mark.slow
def test_ctrl_c_keeps_what_was_simulated(tmp_path):
    with started(tmp_path / "run", SMALL, "--speed", "3000") as process:
        wait_for(tmp_path / "run/days/2020-07-21/fleets.csv", process)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate()[1] and process.returncode != 0
    run = hvactwin.open_run(tmp_path / "run")
    assert run.summary["status"] == "incomplete" and run.summary["audit"]["passed"]
    assert 0 < len(run.system) == run.summary["steps"] == run.buildings.time.nunique() < 288


@pytest.mark.long
def test_a_week_killed_and_resumed_equals_the_unbroken_one(tmp_path):
    keys = QUICK | {"time.start": "2020-07-12", "time.days": 7, "twin.sensor_noise_k": 0.05}
    with started(tmp_path / "broken", keys) as process:
        wait_for(tmp_path / "broken/days/2020-07-14/generators.csv", process)
        process.kill()
    kept = tmp_path / "broken/days/2020-07-12/day.json"
    written_ns = kept.stat().st_mtime_ns
    assert hvactwin.open_run(tmp_path / "broken").summary["status"] == "incomplete"
    assert "incomplete" in hvactwin.report(tmp_path / "broken").read_text()
    with pytest.raises(hvactwin.InputError, match="started with another"):
        hvactwin.run("houses", tmp_path / "broken", keys | {"seed": 5}, resume=True)

    resumed = hvactwin.run("houses", tmp_path / "broken", keys, resume=True)
    unbroken = hvactwin.run("houses", tmp_path / "unbroken", keys)
    assert_same_tables(resumed, unbroken)
    assert resumed.summary["cost_usd"] == unbroken.summary["cost_usd"] and kept.stat().st_mtime_ns == written_ns
    assert resumed.summary["audit"]["passed"] and resumed.summary["steps"] == 7 * 96

    # Temperatures carry over every midnight.
    fleet = pd.read_csv(resumed.folder / "fleet.csv").assign(heating=False)
    rows = resumed.buildings.pivot(index="time", columns="id")
    for midnight in range(96, 7 * 96, 96):
        two = {
            name: rows[name][fleet.id].to_numpy(float)[midnight - 1 : midnight + 1]
            for name in rows.columns.levels[0]
            if name != "fleet"
        }
        held = (two[name][:1] for name in ("power_kw", "air_gain_kw", "mass_gain_kw"))
        reached = integrate(fleet.to_records(), (two["air_c"][0], two["mass_c"][0]), 0.25, two["outdoor_c"], *held)
        np.testing.assert_allclose(reached[1], [two["air_c"][1], two["mass_c"][1]], atol=1e-6)


def test_a_name_that_a_spreadsheet_would_run_is_refused(small_run, tmp_path):
    (tmp_path / "fleet.csv").write_text((small_run / "fleet.csv").read_text().replace("houses-2", "=A1"))
    with pytest.raises(hvactwin.InputError, match=r"row 3.*id.*formula"):
        hvactwin.check("houses", {"fleets.houses.file": str(tmp_path / "fleet.csv")})


def test_reserve_too_dear_to_buy_is_explained(tmp_path):
    summary = hvactwin.run("houses", tmp_path, QUICK | {"prices.reserve_capacity_usd_per_mwh": 5000}).summary
    assert summary["reserve"]["called_mwh"] == 0 and "bought no reserve" in summary["warnings"][0]


@pytest.mark.long
def test_open_loop_at_118_buses_with_hours_of_no_capacity(tmp_path):
    fleets = {f"fleets.group-{n}.{key}": value for n in (1, 2, 3) for key, value in (("buildings", 8), ("count", 50))}
    run = hvactwin.run("ieee118", tmp_path, fleets | {"aggregation.method": "box", "dispatch.scenarios": 4})
    capacity_mw = run.table("fleets").eval("raise_capacity_mw + lower_capacity_mw")
    assert capacity_mw.min() == 0 < capacity_mw.max()
    assert run.summary["audit"]["passed"] and run.summary["dispatch"]["relaxed_steps"] == 0
