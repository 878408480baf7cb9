"""The audit passes a run worked out by hand, and names each way of doctoring it."""

import json
import math
import shutil

import pandas as pd
import pytest
from handmade import write_run

from hvactwin.results.audit import files as audit_files
from hvactwin.results.audit.recheck import audit_run

NOON = "2020-10-31T12:00:00-04:00"
MIDNIGHT = "2020-11-01T00:00:00-04:00"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("by-hand")
    write_run(folder)
    return folder


@pytest.fixture
def run(original, tmp_path, monkeypatch):
    # Blocks end at midnight, so that what the audit carries over is tested too.
    monkeypatch.setattr(audit_files, "BLOCK_STEPS", 96)
    return shutil.copytree(original, tmp_path / "run")


def read(path):
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def doctor(run, table, where, **values):
    rows = read(run / f"{table}.csv")
    chosen = (rows[list(where)] == pd.Series(where, dtype=str)).all(axis=1)
    assert chosen.any()
    for column, value in values.items():
        rows.loc[chosen, column] = (
            rows.loc[chosen, column].map(lambda old, change=value: str(change(float(old))))
            if callable(value)
            else str(value)
        )
    rows.to_csv(run / f"{table}.csv", index=False)


def doctor_summary(run, key, change):
    summary = json.loads((run / "summary.json").read_text())
    section, _, name = key.rpartition(".")
    holder = summary[section] if section else summary
    holder[name] = change(holder[name])
    (run / "summary.json").write_text(json.dumps(summary))


def assert_found(run, start):
    problems = audit_run(run)
    assert any(problem.startswith(start) for problem in problems), problems


def test_the_run_worked_out_by_hand_passes(run):
    assert audit_run(run) == []


@pytest.mark.parametrize(
    ("table", "name", "column", "value", "found"),
    [
        ("load", {}, "actual_mw", 170, "inputs: the system"),
        ("wind", {}, "actual_mw", 31, "inputs: the system"),
        ("system", {}, "imbalance_mw", 0.01, "balance: the system"),
        ("plan", {}, "wind_mw", 30.01, "balance: the plan"),
        ("buses", {"bus": "3"}, "load_mw", 170, "totals: the system"),
        ("buses", {"bus": "2"}, "hvac_mw", 1, "totals: bus 2"),
        ("generators", {"generator": "base"}, "scheduled_mw", 140, "totals: the plan"),
        ("generators", {"generator": "base"}, "power_mw", 240.01, "unit limits: generator base"),
        ("generators", {"generator": "base"}, "scheduled_mw", 39.99, "unit limits: generator base"),
        ("generators", {"generator": "peak"}, "power_mw", 0.01, "unit limits: generator peak"),
        ("generators", {"generator": "peak"}, "online_share", 0.6, "unit state: generator peak"),
        ("generators", {"generator": "base"}, "power_mw", 200, "ramp: generator base"),
        ("lines", {"line": "007"}, "flow_mw", lambda mw: mw + 0.01, "line flow: line 007"),
        ("lines", {"line": "NA"}, "loading_pct", 50, "line flow: line NA"),
        ("fleets", {}, "called_mw", 2.51, "reserve: fleet homes"),
        ("fleets", {}, "called_mw", -2.01, "reserve: fleet homes"),
        ("fleets", {}, "delivered_mw", 1, "reserve: fleet homes"),
        ("buses", {"bus": "2"}, "curtailed_mw", 31, "curtailment: bus 2"),
        ("buses", {"bus": "2"}, "shed_mw", 0.01, "shedding: bus 2"),
        ("buses", {"bus": "3"}, "shed_mw", -0.01, "shedding: bus 3"),
        ("system", {}, "load_mw", "", "files: system.csv, the system"),
        ("lines", {"line": "NA"}, "line", "007", "files: lines.csv"),
    ],
)
def test_one_doctored_cell(run, table, name, column, value, found):
    doctor(run, table, {"time": NOON, **name}, **{column: value})
    assert_found(run, f"{found} at {NOON}")


@pytest.mark.parametrize(
    ("column", "value", "found"),
    [
        (
            "initial_on_h",
            1.75,
            "minimum up time: generator peak at 2020-10-31T02:00:00-04:00: stops after 3.75 h",
        ),
        (
            "min_down_h",
            20.25,
            "minimum down time: generator peak at 2020-10-31T22:00:00-04:00: starts after 20 h",
        ),
        ("initial_on_h", -2, "minimum down time: generator peak at 2020-10-31T00:00:00-04:00"),
        ("initial_p_mw", 40.01, "ramp: generator peak at 2020-10-31T00:00:00-04:00"),
        ("ramp_mw_per_h", 15, "ramp: generator peak at 2020-10-31T02:00:00-04:00"),
        ("cost_points", "10:400 30:1000 40:1500", "cost: cost_usd.schedule_slack"),
    ],
)
def test_a_unit_that_could_not_have_run_so(run, column, value, found):
    doctor(run, "grid/generators", {"name": "peak"}, **{column: value})
    assert_found(run, found)


def test_up_time_and_ramps_are_followed_across_midnight(run):
    # With the repeated hour, "peak" runs for five hours over the first midnight.
    doctor(run, "grid/generators", {"name": "peak"}, initial_on_h=9, min_up_h=5)
    assert audit_run(run) == []
    doctor(run, "grid/generators", {"name": "peak"}, min_up_h=5.25)
    assert_found(run, "minimum up time: generator peak at 2020-11-01T02:00:00-05:00: stops after 5 h")
    doctor(run, "generators", {"time": MIDNIGHT, "generator": "peak"}, power_mw=25.01)
    assert_found(run, f"ramp: generator peak at {MIDNIGHT}")


def test_an_overload_is_excused_only_by_tracking_error_or_relaxed_steps(run):
    def limit_line(limit_mw):
        doctor(run, "grid/branches", {"name": "NA"}, limit_mw=limit_mw)
        return [problem for problem in audit_run(run) if problem.startswith("line limit: line NA")]

    lines, fleets = pd.read_csv(run / "lines.csv"), pd.read_csv(run / "fleets.csv")
    flow_mw = lines["flow_mw"][1::3].to_numpy()
    # Two thirds of an error at bus 3 passes over this line.
    unexplained_mw = flow_mw - 2 / 3 * (fleets["delivered_mw"] - fleets["called_mw"]).abs()
    assert flow_mw.max() > unexplained_mw.max() + 0.01
    assert not limit_line(unexplained_mw.max())
    assert limit_line(unexplained_mw.max() - 0.01)
    overloads = int((unexplained_mw > 110).sum())
    doctor_summary(run, "dispatch.relaxed_steps", lambda _: overloads - 1)
    assert limit_line(110)
    doctor_summary(run, "dispatch.relaxed_steps", lambda _: overloads)
    assert not limit_line(110)


def test_a_phase_shifter_drives_a_loop_flow(run):
    # 0.003 rad around a loop of 0.3 pu drives 1 MW against the direction 1, 2, 3.
    doctor(run, "grid/branches", {"name": "007"}, shift_deg=math.degrees(0.003))
    assert_found(run, "line flow: line 007")
    for line, change_mw in (("007", -1), ("NA", 1), ("L23", -1)):
        doctor(run, "lines", {"line": line}, flow_mw=lambda mw, change_mw=change_mw: mw + change_mw)
    assert not [problem for problem in audit_run(run) if "flow_mw" in problem]


def test_every_cost_and_energy_is_recomputed(run):
    summary = json.loads((run / "summary.json").read_text())
    keys = [f"{section}.{name}" for section in ("cost_usd", "energy_mwh") for name in summary[section]]
    for key in (*keys, "fuel_burnt_usd", "reserve.sold_mwh", "reserve.called_mwh", "reserve.delivered_mwh"):
        doctor_summary(run, key, lambda value: value + 0.5)
        (problem,) = audit_run(run)
        assert f": {key} from " in problem
        doctor_summary(run, key, lambda value: value - 0.5)


@pytest.mark.parametrize(("power_kw", "found"), [(5.01, "building limits: building 007"), (1, "totals: fleet homes")])
def test_a_doctored_building(run, power_kw, found):
    rows = pd.read_parquet(run / "buildings.parquet")
    rows.loc[(rows["id"] == "007") & (rows["time"] == NOON), "power_kw"] = power_kw
    rows.assign(time=rows["time"].dt.tz_convert("America/New_York")).to_parquet(run / "buildings.parquet")
    assert_found(run, f"{found} at {NOON}")


def test_a_sample_of_buildings_need_not_sum_to_the_fleet(run):
    rows = pd.read_parquet(run / "buildings.parquet")
    rows[rows["id"] < "010"].to_parquet(run / "buildings.parquet")
    assert audit_run(run) == []


@pytest.mark.parametrize(
    ("spoil", "found"),
    [
        (lambda rows: rows[:-1], "has too few rows"),
        (lambda rows: pd.concat([rows, rows[-1:]]), "has too many rows"),
        (lambda rows: rows[::-1], "at 2020-11-01T22:45:00-05:00: the rows do not follow"),
        (lambda rows: rows.drop(columns="shed_mw"), "lacks 'shed_mw'"),
        (lambda rows: rows.assign(load_mw="much"), "cannot be read"),
    ],
)
def test_a_spoilt_table(run, spoil, found):
    spoil(read(run / "system.csv")).to_csv(run / "system.csv", index=False)
    assert_found(run, f"files: system.csv {found}")


@pytest.mark.parametrize("file", ["summary.json", "lines.csv", "buildings.parquet", "grid/generators.csv"])
def test_a_missing_file(run, file):
    (run / file).unlink()
    assert audit_run(run) == [f"files: {file} is missing"]


def test_an_incomplete_run_is_checked_as_far_as_its_summary_counts(run, tmp_path):
    write_run(tmp_path / "first-day", days=1)
    shutil.copy(tmp_path / "first-day/summary.json", run)
    doctor_summary(run, "status", lambda _: "incomplete")
    (run / "buildings.parquet").unlink()
    assert audit_run(run) == []
    doctor(run, "system", {"time": NOON}, imbalance_mw=1)
    assert_found(run, f"balance: the system at {NOON}")


def test_a_run_that_failed_before_its_first_step_has_nothing_to_audit(tmp_path):
    (tmp_path / "summary.json").write_text('{"status": "failed"}')
    assert audit_run(tmp_path) == []


def test_a_fault_at_every_step_is_one_line(run):
    doctor(run, "lines", {"line": "007"}, flow_mw=0)
    (problem,) = audit_run(run)
    assert problem.endswith("(192 steps in all)")
