"""Logs that tell their runtime in other ways than seconds in a column for each mode."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from test_read_logs import NEW_YORK, assert_holds, on_the_wall, plain, read

from hvactwin.calibration.seasons import seasons_of
from hvactwin.readers.logs.layouts import described_logs
from hvactwin.readers.series.description import Description


def saved(folder, table, columns=None, states=None, **options):
    table.to_csv(folder / "home.csv", index=False, **options)
    (log,) = read(folder, zone=NEW_YORK, logs=described_logs(Description("logs"), columns or {}, states)).values()
    return log


def by_minute(table, running, resting):
    """The unit runs for the first minutes of each step."""
    minutes = table.loc[table.index.repeat(5)].reset_index(drop=True)
    times = pd.date_range(table["time"][0], periods=len(minutes), freq="min")
    status = np.where(minutes.index % 5 * 60 < minutes.pop("cool_runtime_s"), running, resting)
    return minutes.assign(time=[one.isoformat() for one in times], Status=status)


@pytest.mark.parametrize("only_changes", [False, True])
def test_states_become_runtime_whether_polled_or_logged_as_they_change(tmp_path, only_changes):
    polled = by_minute(table := plain(), "Cooling", "idle").rename(columns={"Status": "state"})
    changed = (polled.iloc[:, 1:] != polled.iloc[:, 1:].shift()).any(axis=1) | (polled.index == len(polled) - 1)
    assert_holds(saved(tmp_path, polled[changed] if only_changes else polled), table)


def test_a_silence_in_a_polled_log_is_a_gap_and_not_a_long_run(tmp_path):
    polled = by_minute(plain().assign(cool_runtime_s=300), "cooling", "idle").drop(range(500, 800))
    runtime = saved(tmp_path, polled, {"state": "Status"})["cool"]
    assert np.flatnonzero(np.isnan(runtime)).tolist() == list(range(99, 160)) and np.nanmin(runtime) == 1


def test_a_status_code_is_not_taken_for_seconds_and_the_advice_reads_it(tmp_path):
    polled = by_minute(table := plain(), 2, 0)
    for columns in ({"cool_runtime_s": "Status"}, {"state": "Status"}):
        mode, code = re.search(r"--set logs\.states\.(\w+)=(\d+)", saved(tmp_path, polled, columns).reason).groups()
        assert_holds(saved(tmp_path, polled, {"state": "Status"}, {mode: (code,)}), table)


@pytest.mark.parametrize(("unit", "seconds"), [("min", 60), ("share", 300), ("pct", 3)])
def test_runtime_in_another_unit_is_read_as_the_advice_says(tmp_path, unit, seconds):
    theirs = (table := plain()).assign(Duty=table["cool_runtime_s"] / seconds).drop(columns="cool_runtime_s")
    assert f"_{unit}" in saved(tmp_path, theirs).reason
    if unit != "pct":
        assert f"cool_runtime_{unit}" in saved(tmp_path, theirs, {"cool_runtime_s": "Duty"}).reason
    else:
        assert "_pct" in saved(tmp_path, theirs, {"cool_runtime_share": "Duty"}).reason
    assert_holds(saved(tmp_path, theirs, {f"cool_runtime_{unit}": "Duty"}), table)


@pytest.mark.parametrize("names", [["runtime_s"], ["cool_runtime_s"], ["cool_runtime_s", "heat_runtime_s"]])
def test_one_runtime_is_parted_by_the_column_of_modes(tmp_path, names):
    table = plain().rename(columns={"cool_runtime_s": "Unit"}).assign(Working=["Cooling"] * 600 + ["Heating"] * 300)
    columns = dict.fromkeys(names, "Unit")
    if names != ["cool_runtime_s"]:
        assert "logs.columns.mode" in saved(tmp_path, table, columns).reason
    log = saved(tmp_path, table, columns | {"mode": "Working"})
    np.testing.assert_allclose(300 * log["cool"], table["Unit"] * (table.index < 600), atol=1e-3)
    np.testing.assert_allclose(300 * log["heat"], table["Unit"] * (table.index >= 600), atol=1e-3)


def test_our_own_headings_count_beside_those_that_look_like_a_makers(tmp_path):
    names = {"indoor_c": "Indoor Temperature", "outdoor_c": "Outdoor Temperature", "cool_setpoint_c": "Setpoint Cool"}
    assert_holds(saved(tmp_path, plain().rename(columns=names), names), plain())


def test_beestats_first_stage_leaves_out_the_second(tmp_path):
    table = plain()
    theirs = table[["time"]].assign(**{"Indoor Temperature": 77, "Outdoor Temperature": 32, "Compressor Mode": "heat"})
    log = saved(tmp_path, theirs.assign(**{"Compressor 1": 60, "Compressor 2": 180}))
    found = [log[name][0] for name in ("heat", "heat_high", "cool", "indoor_c", "outdoor_c")]
    assert found == pytest.approx([0.8, 0.6, 0, 25, 0], abs=1e-5)


def test_home_assistant_gives_each_thermostat_and_asks_which_sensor_is_outside(tmp_path):
    times = pd.date_range("2020-07-11", periods=24, freq="10min").strftime("%FT%T.000Z")
    entities = {
        "climate.hall": {"state": "heat", "current_temperature": 68, "hvac_action": "heating", "temperature": 77},
        "climate.attic": {"state": ["off"] * 12 + ["unavailable"] * 12, "current_temperature": 59},
        "sensor.outside_temperature": {"state": 32},
        "sensor.outdoor_temp": {"state": 50},
    }
    history = pd.concat(
        pd.DataFrame({"entity_id": name, "last_changed": times} | one) for name, one in entities.items()
    )
    assert "logs.columns.outdoor_c=sensor." in saved(tmp_path, history).reason
    logs = read(tmp_path, logs=described_logs(Description("logs"), {"outdoor_c": "sensor.outdoor_temp"}))
    attic, hall = logs["home-1"], logs["home-2"]
    assert [hall[name][-1] for name in ("indoor_c", "outdoor_c", "heat_setpoint_c", "heat")] == pytest.approx(
        [20, 10, 25, 1]
    )
    np.testing.assert_array_equal(attic["heat"], [0] * 12 + [np.nan] * 12)


@pytest.mark.parametrize("cell", ["#DIV/0!", "#WERT!", "err"])
@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ","}])
def test_a_stray_word_is_a_gap_and_an_unused_set_point_may_be_any(tmp_path, cell, options):
    table = plain().astype({"indoor_c": object}).assign(heat_setpoint_c="off")
    table.loc[[0, 5], "indoor_c"] = cell
    log = saved(tmp_path, table, **options)
    assert np.flatnonzero(np.isnan(log["indoor_c"])).tolist() == [0, 5] and not log.has("heat_setpoint_c")


def test_a_unit_in_the_cells_must_be_that_of_the_heading(tmp_path):
    theirs = (table := plain()).assign(Room=(table["indoor_c"] * 1.8 + 32).map("{:.2f} °F".format))
    assert_holds(saved(tmp_path, theirs, {"indoor_f": "Room"}), table)
    assert "is not a number" in saved(tmp_path, theirs, {"indoor_c": "Room"}).reason


def test_epas_stamps_have_no_daylight_saving_and_zeros_hide_no_runtime(tmp_path):
    hours = pd.date_range("2018-03-10", periods=72, freq="h")
    table = pd.DataFrame({"DateTime": hours, "cool_runtime_stg1": 0, "cool_runtime_equiv": 30, "temp_in": 77})
    log = saved(tmp_path, table)
    assert log.seconds.tolist() == [hour.timestamp() + 5 * 3600 for hour in hours] and set(log["cool"]) == {0.5}


def test_epas_row_for_each_day_keeps_each_days_runtime(tmp_path):
    days = pd.DataFrame({"date": pd.date_range("2018-07-01", periods=3), "cool_runtime": [60, 1400, 0]})
    hourly = {f"temp_in_{hour:02}": 68 + 9 * (hour >= 12) for hour in range(24)}
    hourly |= {f"cooling_setpoint_{hour:02}": 77 for hour in range(24)}
    log = saved(tmp_path, days.assign(heat_runtime=0, **hourly))
    assert log["indoor_c"][[11, 12]] == pytest.approx([20, 25])
    log.columns["outdoor_c"] = np.full(72, 30.0)
    (season,) = seasons_of(log, {})
    runtime_h = season.runtime.reshape(3, 24)
    assert runtime_h.sum(axis=1) * 60 == pytest.approx([60, 1400, 0], abs=0.01)
    assert runtime_h.max() <= 1 and runtime_h[0, :12].sum() < 0.01


def test_a_furnace_beside_a_heat_pump_heats_the_home_and_is_no_strip_heat(tmp_path):
    times = pd.date_range("2025-01-01", periods=4, freq="15min").strftime("%FT%TZ")
    entry = {"indoor_temp": 21, "outdoor_temp": 0, "has_ob_wire": True, "heating_time": 900}
    lines = (entry | {"interval_start": time, "alt_heat1_time": 900 * (place > 1)} for place, time in enumerate(times))
    (tmp_path / "HvacRuntime.jsonl").write_text("\n".join(map(json.dumps, lines)))
    (season,) = seasons_of(read(tmp_path)["HvacRuntime"], {})
    assert (season.runtime.tolist(), season.backup_runtime.tolist()) == ([1, 1, 0, 0], [0, 0, 1, 1])
    assert season.backup_burns_fuel


@pytest.mark.parametrize(
    ("months", "burns_fuel"),
    [
        ([("heatStage1On", 0)], True),
        ([("heatStage1On", 300)], False),
        ([("heatStage1On", 0), ("compressorHeatStage1On", 0)], False),
        ([("heatStage1On", 0), ("compressorCoolOff", 0)], True),
    ],
)
def test_an_ecobee_burns_fuel_only_if_no_download_shows_a_heat_pump(tmp_path, months, burns_fuel):
    for month, (mode, strips_s) in enumerate(months, 1):
        table = on_the_wall(plain(f"2020-0{month}-01", 20), "%F %R")[["time"]]
        columns = {"Current Temp (F)": 70, "Heat Stage 1 (sec)": 100, "Aux Heat 1 (sec)": strips_s, "System Mode": mode}
        table.assign(**columns).to_csv(tmp_path / f"report-311022334455-{month}.csv", index=False)
    assert read(tmp_path)["home-1"].burns_fuel is burns_fuel
