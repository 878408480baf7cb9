import json
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from logs import as_ecobee
from needs import shared_data

from hvactwin import InputError
from hvactwin.readers.findings import Findings
from hvactwin.readers.logs import folder
from hvactwin.readers.logs.known import with_weather
from hvactwin.readers.logs.layouts import UNDESCRIBED, described_logs
from hvactwin.readers.series.description import Description

NEW_YORK = ZoneInfo("America/New_York")


def read(*sources, zone=None, logs=UNDESCRIBED):
    found = (
        one
        for path in folder.log_files(sources, [])
        for piece in folder.pieces_of(path)
        for one in folder.read_piece(piece, logs)
    )
    return {log.id: log for _, log in folder.logs_of(found, zone)}


def plain(start="2020-07-11", rows=900, seed=0):
    random, times = np.random.default_rng(seed), pd.date_range(start, periods=rows, freq="5min", tz=NEW_YORK)
    columns = {"indoor_c": random.integers(20, 26, rows), "outdoor_c": random.integers(30, 70, rows) / 2}
    columns |= {"cool_runtime_s": 60 * random.integers(0, 6, rows), "cool_setpoint_c": 25.0}
    return pd.DataFrame({"time": [stamp.isoformat() for stamp in times], **columns})


def assert_holds(log, table):
    assert (log.start_s, log.step_s) == (pd.Timestamp(table["time"].iloc[0]).timestamp(), 300)
    for column in ("indoor_c", "outdoor_c", "cool_setpoint_c"):
        np.testing.assert_allclose(log[column], table[column], atol=1e-4)
    np.testing.assert_allclose(log["cool"], table["cool_runtime_s"] / 300, atol=1e-6)


def on_the_wall(table, form):
    return table.assign(time=pd.to_datetime(table["time"].str[:19]).dt.strftime(form))


SAVED = {
    "utf-16, tabs": lambda table, path: table.to_csv(path, index=False, sep="\t", encoding="utf-16"),
    "semicolons, commas": lambda table, path: on_the_wall(table, "%d.%m.%Y %H:%M").to_csv(
        path, sep=";", decimal=",", index=False
    ),
    "american": lambda table, path: on_the_wall(table, "%m/%d/%y %I:%M %p").to_csv(
        path, index=False, encoding="utf-8-sig"
    ),
    "newest first": lambda table, path: on_the_wall(table, "%Y-%m-%d %H:%M")[::-1].to_csv(path, index=False),
    "dates as numbers": lambda table, path: (
        on_the_wall(table, "%H:%M:%S")
        .assign(date=(pd.to_datetime(table["time"].str[:10]) - pd.Timestamp("1899-12-30")).dt.days)
        .to_csv(path, index=False)
    ),
    "workbook": lambda table, path: table.to_excel(path.with_suffix(".xlsx"), index=False),
    "ecobee": lambda table, path: path.write_text(as_ecobee(table, "1", "Küche"), encoding="cp1252"),
    "fahrenheit": lambda table, path: (
        table.assign(indoor_c=table["indoor_c"] * 1.8 + 32)
        .rename(columns={"indoor_c": "Indoor (°F)"})
        .to_csv(path, index=False)
    ),
}


@pytest.mark.parametrize("start", ["2020-03-07", "2020-10-30"])
@pytest.mark.parametrize("form", SAVED)
def test_a_log_reads_the_same_however_it_is_saved_across_a_change_of_clocks(tmp_path, form, start):
    SAVED[form](plain(start), tmp_path / "home.csv")
    log = read(tmp_path, zone=NEW_YORK)["home"]
    assert_holds(log, plain(start))
    assert set(log.offset_s) == {-4 * 3600, -5 * 3600}


def test_without_a_zone_a_change_of_clocks_costs_an_hour_and_no_more(tmp_path):
    for name, start in (("spring", "2020-03-07"), ("autumn", "2020-10-30")):
        on_the_wall(plain(start), "%Y-%m-%d %H:%M").to_csv(tmp_path / f"{name}.csv", index=False)
    logs = read(tmp_path)
    assert (len(logs["spring"]), np.isnan(logs["spring"]["indoor_c"]).sum(), len(logs["autumn"])) == (912, 12, 888)


def test_a_long_table_gives_each_home_whether_it_is_read_whole_or_in_pieces(tmp_path, monkeypatch):
    homes = {name: plain(seed=seed) for seed, name in enumerate(("007", "b", "=c"))}
    table = pd.concat(homes, names=["id"]).reset_index(0).sort_values("time", kind="stable")
    table.to_csv(tmp_path / "all.csv", index=False)
    for piece_bytes in (folder.PIECE_BYTES, 10_000):
        monkeypatch.setattr(folder, "PIECE_BYTES", piece_bytes)
        logs = read(tmp_path)
        for name, one in zip(("007", "b", "home=c"), homes.values(), strict=True):
            assert_holds(logs[name], one)
    assert len(list(folder.pieces_of(tmp_path / "all.csv"))) > 10
    table.astype(str).assign(indoor_c=["20"] * 2000 + ["warm"] * 700).to_csv(tmp_path / "all.csv", index=False)
    assert read(tmp_path)["all"].reason.startswith("Row 2002, column indoor_c: 'warm' is not a number")


def test_downloads_of_one_thermostat_join_under_a_number(tmp_path):
    table = plain()
    for serial, month, rows in (("311022334455", 7, table[:400]), ("311022334455", 8, table[380:]), ("41", 7, table)):
        (tmp_path / f"report-{serial}-2020-0{month}.csv").write_text(as_ecobee(rows, serial))
    logs = read(tmp_path, zone=NEW_YORK)
    assert list(logs) == ["home-1", "report-41-2020-07"]
    assert_holds(logs["home-1"], table)


def test_takeouts_months_join_by_device(tmp_path):
    for device, month in (("A", 4), ("A", 5), ("B", 4)):
        times = pd.date_range(f"2025-0{month}-01", periods=4, freq="15min").strftime("%Y-%m-%dT%H:%M:%SZ")
        entry = {"device_id": device, "indoor_temp": 21, "cooling_time": 450, "time_zone": "America/Chicago"}
        (path := tmp_path / device / str(month) / "HvacRuntime.jsonl").parent.mkdir(parents=True)
        path.write_text("\n".join(json.dumps(entry | {"interval_start": time}) for time in times))
    logs = read(tmp_path)
    assert {name: np.nansum(log["cool"]) for name, log in logs.items()} == {"HvacRuntime": 4, "HvacRuntime-2": 2}
    assert set(logs["HvacRuntime"].offset_s) == {-5 * 3600}


def test_real_downloads_hold_what_their_plain_copies_do():
    logs = read(shared_data("thermostats/native"), zone=None)
    for name, copy, columns in (
        (
            "ecobee_inferlab_excel_resaved",
            "ecobee_inferlab_summer",
            {"indoor_c": "t_ctrl", "cool_setpoint_c": "set_cool"},
        ),
        ("epa_interval_c61bad", "epa_c61bad", {"indoor_c": "t_in", "heat": "heat", "cool_high": "cool2"}),
    ):
        theirs = pd.read_csv(shared_data(f"thermostats/logs/{copy}.csv"), parse_dates=["time"]).set_index("time")
        ours = pd.DataFrame(logs[name].columns, pd.to_datetime(logs[name].clock_s, unit="s")).loc[theirs.index]
        for column, their_column in (columns | {"cool": "cool"}).items():
            np.testing.assert_allclose(ours[column], theirs[their_column], atol=1e-3)
    nest = logs["nest_HvacRuntime"]
    assert (len(nest), nest.step_s, nest.burns_fuel) == (2016, 900, True)
    assert nest["heat"].mean() * 900 == pytest.approx(43.734, abs=1e-3)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda table: table.assign(indoor_c=table["indoor_c"] + 50), "Row 2, column indoor_c: .* Check the unit"),
        (lambda table: table.assign(cool_runtime_s=3600), "exceed its step of 300 s"),
        (lambda table: table[::288], "24 hours apart"),
        (lambda table: table[:1], "fewer than two rows"),
        (lambda table: table.assign(power_kw=1e30), "is out of range"),
        (lambda table: table.drop(columns="cool_runtime_s"), "no runtime that we know"),
        (lambda table: table.assign(time="on").rename(columns={"time": "Bedroom"}), "no column of times that we know"),
    ],
)
def test_a_bad_log_is_told_why(tmp_path, change, reason):
    change(plain()).to_csv(tmp_path / "home.csv", index=False)
    assert pd.Series(read(tmp_path)["home"].reason).str.contains(reason).all()


def test_weather_fills_in_on_the_right_clock_or_asks_for_it(tmp_path):
    on_the_wall(plain(), "%Y-%m-%d %H:%M").drop(columns="outdoor_c").to_csv(tmp_path / "home.csv", index=False)
    hours = pd.date_range("2020-07-11", periods=48, freq="h", tz="UTC")
    pd.DataFrame({"time": hours, "outdoor_c": np.arange(48.0)}).to_csv(weather := tmp_path / "utc.dat", index=False)
    (log,) = with_weather(
        [read(tmp_path, zone=NEW_YORK)["home"]], weather, Description(), "America/New_York", Findings()
    )
    assert log["outdoor_c"][0] == pytest.approx(4 + 1 / 24) and np.isnan(log["outdoor_c"][540:]).all()
    with pytest.raises(InputError, match="--timezone"):
        with_weather([read(tmp_path)["home"]], weather, Description(), None, Findings())


def test_keys_describe_a_log_of_another_layout(tmp_path):
    table = plain()
    ends = pd.to_datetime(table["time"], utc=True) + pd.Timedelta(minutes=5)
    theirs = table.assign(time=ends.dt.strftime("%d/%m/%Y %H:%M"), spare="#DIV/0!")
    theirs.rename(columns={"time": "Logged", "indoor_c": "Hall"}).to_csv(tmp_path / "home.csv", index=False)
    assert "Hall" not in read(tmp_path)["home"].reason
    described = Description("logs", timezone="UTC", stamps="end", day_first=True)
    assert_holds(read(tmp_path, logs=described_logs(described, {"indoor_c": "Hall"}))["home"], table)
    with pytest.raises(InputError, match="Did you mean indoor_c"):
        described_logs(described, {"indor_c": "Hall"})


def test_a_spreadsheets_error_is_a_gap(tmp_path):
    table = plain().astype({"indoor_c": object})
    table.loc[5, "indoor_c"] = "#DIV/0!"
    table.to_csv(tmp_path / "home.csv", index=False)
    assert np.flatnonzero(np.isnan(read(tmp_path)["home"]["indoor_c"])).tolist() == [5]
