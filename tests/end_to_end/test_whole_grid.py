"""Closed-loop days with many units, solar, hydro, storage, a DC link, and fleets in different weather."""

import shutil

import numpy as np
import pandas as pd
import pytest
from builders import TINY, files_in
from needs import RELEASE
from whole_grid import write_whole_grid

import hvactwin
from hvactwin.results.audit.recheck import audit_run
from hvactwin.scenarios.inputs.loading import load_case
from hvactwin.workflows.validate.monte_carlo import replays_by_day


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return write_whole_grid(tmp_path_factory.mktemp("whole"), fleets=True)


@pytest.fixture(scope="module")
def run(scenario):
    keys = {"time.start": "2021-07-08", "time.days": 2, "load.includes_fleets": True}
    keys |= {"time.period_minutes": 240, "dispatch.recommit_minutes": 240, "dispatch.gap": 0.1}
    return hvactwin.run(scenario, scenario / "run", keys, cores=1)


def test_every_asset_takes_part_and_the_balance_closes(run):
    system, cable = run.system, run.table("lines").query("line == 'cable'")
    supply_mw = system.eval("thermal_mw + wind_mw - curtailed_mw + solar_mw + hydro_mw + storage_mw + shed_mw")
    np.testing.assert_allclose(supply_mw - system.load_mw - system.hvac_mw, system.imbalance_mw, atol=1e-4)
    assert system.storage_mw.min() < -5 and system.storage_mw.max() > 5 and cable.flow_mw.abs().max() > 5
    assert run.summary["energy_mwh"]["shed"] < 0.01 * run.summary["energy_mwh"]["load"]
    assert set(run.table("fuels").fuel) == {"coal", "gas", "oil"} and run.summary["co2_t"] > 0
    page = (run.folder / "report.html").read_text(encoding="utf-8")
    assert all(word in page for word in ("Solar used", "From storage", "Coal", "Available sun"))


def test_storage_carries_its_energy_over_midnight_and_is_worth_its_end_value(run):
    storage = run.table("storage")
    gained_mwh = -0.5 * storage.power_mw.where(storage.power_mw > 0, 0.8 * storage.power_mw)
    np.testing.assert_allclose(storage.stored_mwh[1:], 20 + gained_mwh.cumsum()[:-1], atol=1e-3)
    assert run.summary["cost_usd"]["stored_energy"] == pytest.approx(-20 * gained_mwh.sum(), abs=0.01)
    saving = run.summary["saving"]
    assert (
        sum(saving["parts_usd"].values()) == pytest.approx(saving["net_usd"]) and "stored_energy" in saving["parts_usd"]
    )


def test_without_a_call_the_demand_is_the_given_load(run):
    without = hvactwin.open_run(run.folder / "without-fleets")
    given_mw = pd.read_csv(run.folder / "load.csv").set_index("time").actual_mw["2021-07-08":"2021-07-10"]
    np.testing.assert_allclose(without.system.eval("load_mw + hvac_mw"), given_mw, atol=1e-4)
    assert without.system.hvac_mw.min() > 1
    empty_bus = without.table("buses").query("bus == 6")
    np.testing.assert_allclose(empty_bus.load_mw, -empty_bus.hvac_mw, atol=1e-4)


def test_each_fleet_stands_in_its_own_weather_in_the_run_and_in_its_validation(run):
    outdoor_c = run.buildings.groupby(["fleet", "time"]).outdoor_c.first()
    assert (outdoor_c["desert"] - outdoor_c["main"]).between(6 - 1e-6, 8 + 1e-6).all()
    np.testing.assert_allclose(outdoor_c["main"], run.system.outdoor_c, atol=1e-5)
    offered_mw = run.table("offers").groupby("fleet").baseline_mw.mean()
    assert offered_mw["desert"] > 2 * offered_mw["main"]
    case = load_case(run.folder)
    _, (main, desert) = replays_by_day(run.folder, case, case)
    for replayed_c in (desert.forecast_c - main.forecast_c, desert.policy.outlook.outdoor_c - main.forecast_c):
        assert replayed_c.min() == pytest.approx(6)


@pytest.mark.parametrize(
    ("file", "column", "rule"),
    [
        ("storage.csv", "stored_mwh", "storage"),
        ("grid/storage.csv", "end_value_usd_per_mwh", "cost"),
        ("fuels.csv", "power_mw", "totals"),
        ("rooftop.csv", "actual_mw", "inputs"),
        ("hydro.csv", "actual_mw", "inputs"),
        ("solar.csv", "site_1_actual_mw", "inputs"),
        ("grid/links.csv", "limit_mw", "line limit"),
        ("grid/generators.csv", "co2_fixed_t_per_h", "energy: co2_t"),
        ("plan.csv", "storage_mw", "balance"),
    ],
)
def test_the_audit_finds_a_doctored_column(run, tmp_path, file, column, rule):
    folder = shutil.copytree(run.folder, tmp_path / "run")
    rows = pd.read_csv(folder / file)
    rows.assign(**{column: rows[column] / 4}).to_csv(folder / file, index=False)
    assert any(problem.startswith(rule) for problem in audit_run(folder))


def test_under_the_papers_rules_and_overwritten_by_a_plainer_run(scenario, tmp_path):
    keys = {"rules": "paper", "grid.assets": "all", "time.period_minutes": 240, "dispatch.gap": 0.05}
    system = hvactwin.run(scenario, tmp_path, keys).system
    assert system.solar_curtailed_mw.max() > 1 and system.imbalance_mw.abs().max() < 1e-3
    hvactwin.run("houses", tmp_path, TINY, overwrite=True)
    assert files_in(tmp_path).keys().isdisjoint({"solar.csv", "weather_2.csv", "grid/storage.csv", "grid/links.csv"})


def test_a_users_file_in_a_released_run_is_not_taken_for_a_later_table(tmp_path):
    folder = shutil.copytree(RELEASE / "run", tmp_path / "old")
    (folder / "storage.csv").write_text("mine")
    with pytest.raises(hvactwin.InputError, match=r"storage\.csv, which the earlier run did not write"):
        hvactwin.run("houses", folder, TINY, overwrite=True)
    assert hvactwin.report(folder).exists() and (folder / "storage.csv").read_text() == "mine"
