"""Logs and downloads in the shapes that users have them, against values known from how they were made."""

import json
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from needs import shared_data

import hvactwin
from hvactwin.readers.findings import Findings
from hvactwin.readers.logs.folder import Piece, log_files, logs_of, read_piece
from hvactwin.readers.logs.layouts import described_logs
from hvactwin.readers.series.description import Description
from hvactwin.scenarios.inputs.loading import load_case
from hvactwin.scenarios.inputs.prices import load_prices


def entry_of(kind, monkeypatch):
    monkeypatch.chdir(folder := shared_data("user_files"))
    return next(one for one in json.loads((folder / "expected.json").read_text()) if one["kind"][0] == kind)


def hourly(entry, keys):
    case = load_case("houses", keys)
    day = case.days[0]
    found = {"load_forecast_mw": day.load_forecast_mw.sum(axis=1), "load_mw": day.load_actual_mw.sum(axis=1)}
    found["ghi_w_per_m2"] = day.ghi_w_per_m2
    if entry["role"] == "prices":
        found["price_usd_per_mwh"] = load_prices(case, shared_data("user_files") / entry["file"], Findings())[0]
    means = {name: values.reshape(24, -1).mean(axis=1) for name, values in found.items()}
    return means | {"outdoor_c": day.outdoor_forecast_c[: -1 : 60 // day.day.step_minutes]}


@pytest.mark.parametrize("kind", "ABCD")
def test_a_series_gives_its_values(kind, monkeypatch):
    entry = entry_of(kind, monkeypatch)
    # What a provider documents needs no key.
    fewer = {key: one for key, one in entry["overrides"].items() if key.startswith("time") or key == "weather.file"}
    for keys in (entry["overrides"], fewer)[: 1 + (entry["role"] == "weather")]:
        found = hourly(entry, keys)
        for name, expected in entry["expected"].items():
            assert found[name] == pytest.approx(expected, abs=1e-3), name


@pytest.mark.parametrize("kind", "EFGHIJ")
def test_a_log_gives_its_readings(kind, monkeypatch):
    entry = entry_of(kind, monkeypatch)
    columns = {key.rpartition(".")[2]: heading for key, heading in entry["overrides"].items()}
    (path,) = log_files([shared_data("user_files") / entry["file"]], [])
    found = read_piece(Piece(path), described_logs(Description("logs"), columns))
    ((_, log),) = logs_of(found, ZoneInfo(entry["options"]["timezone"]))
    table = pd.DataFrame(log.columns, pd.to_datetime(log.clock_s, unit="s"))
    for time, expected in entry["at"].items():
        hour = table[time : pd.Timestamp(time) + pd.Timedelta(minutes=59)]
        (runtime,) = expected.keys() - {"indoor_c"}
        # Nest logs the mean of the quarter hour that begins with the expected reading.
        assert hour["indoor_c"].iloc[0] == pytest.approx(expected["indoor_c"], abs=0.4 if kind == "F" else 0.06)
        assert hour[runtime[:4]].sum() * log.step_s == pytest.approx(expected[runtime], abs=0.1)


@pytest.mark.parametrize("kind", "EFGHI")
def test_a_log_gives_a_home(kind, monkeypatch, tmp_path):
    entry = entry_of(kind, monkeypatch)
    fits = hvactwin.calibrate(entry["file"], tmp_path, overrides=entry["overrides"], **entry["options"]).fits
    assert fits.iloc[0][list(entry["expected"])].to_dict() == pytest.approx(entry["expected"], abs=0.05)


def test_weather_that_starts_late_is_asked_for_and_then_fills_in(monkeypatch, tmp_path):
    entry = entry_of("J", monkeypatch)
    (notes := tmp_path / "weather notes.txt").write_text("The station moved in May.\nAsk the airport.\n")
    logs = [entry["file"], "log-ecobee-heat-set-point-off.csv", notes]
    found = hvactwin.calibrate(logs, tmp_path / "out", **entry["options"])
    assert found.fits["status"].tolist() == ["no weather", "ok", "no log"] and "--weather" in found.fits["reason"][0]
    assert "1 of 2" in (found.folder / "report.html").read_text()

    hours = pd.date_range("2020-01-06", "2020-01-15", freq="h")
    weather = pd.DataFrame({"time": hours, "outdoor_c": 2 - 4 * np.cos((hours.hour - 3) / 12 * np.pi)})
    weather.to_csv(tmp_path / "weather.csv", index=False)
    fits = hvactwin.calibrate(logs, tmp_path / "again", weather=tmp_path / "weather.csv", **entry["options"]).fits
    assert fits.loc[0, ["mode", "days"]].tolist() == ["heat", pytest.approx(8)]


@pytest.mark.parametrize("read", [hvactwin.check, load_case])
def test_a_workbook_is_no_grid(monkeypatch, read):
    with pytest.raises(hvactwin.InputError, match=r"a workbook .*is no grid\.case.*generators\.csv") as refusal:
        read("houses", entry_of("K", monkeypatch)["overrides"])
    assert "save" not in str(refusal.value).casefold()
