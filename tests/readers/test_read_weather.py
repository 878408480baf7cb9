"""Weather files. The pinned values were read off the raw rows."""

from datetime import date, datetime, timedelta

import numpy as np
import pytest
from needs import shared_data
from scenario_files import WEATHER, load, refusal, rows

from hvactwin.core.day import Day
from hvactwin.core.errors import InputError
from hvactwin.readers.findings import Findings
from hvactwin.readers.series.resampling import Window
from hvactwin.readers.weather.forecast_errors import read_forecast_errors
from hvactwin.readers.weather.formats import read_weather
from hvactwin.scenarios.inputs.loading import load_case


def hourly(path, day, timezone):
    """Temperature at each hour, irradiance over each hour, and the warnings."""
    window, findings = Window([Day(date.fromisoformat(day), timezone, 60)]), Findings()
    outdoor_c, _, ghi = read_weather(path, window, findings).on(window.days[0], window)
    return outdoor_c, ghi, " ".join(findings.warnings)


@pytest.mark.parametrize(
    ("name", "day", "timezone", "hour", "outdoor_c", "ghi_w_per_m2"),
    [
        # Hour 12 ends at noon standard time, 13:00 on a summer clock; the sun of that hour is in row 13.
        ("chicago_tmy3.epw", "2020-07-15", "America/Chicago", 13, 30.6, 800),
        ("chicago_tmy3.epw", "2021-07-15", "Etc/GMT+6", 12, 30.6, 800),
        ("chicago_tmy3.epw", "2021-01-01", "America/Chicago", 0, -6.1, 0),
        ("pvgis_45N_8E.epw", "2023-07-15", "Europe/Rome", 13, 26.11, 880),
        ("723170TYA.CSV", "2020-07-13", "America/New_York", 14, 33.9, 763),
        ("noaa_lcd_v1_atlanta_2020.csv", "2020-01-10", "America/New_York", 13, (62 - 32) / 1.8, 0),
        ("open-meteo-52.55N13.41E38m.csv", "2025-05-20", "Europe/Berlin", 15, 21.8, 0),
    ],
)
def test_samples(name, day, timezone, hour, outdoor_c, ghi_w_per_m2):
    temperatures, sunshine, warnings = hourly(shared_data(f"weather/{name}"), day, timezone)
    assert (temperatures[hour], sunshine[hour]) == pytest.approx((outdoor_c, ghi_w_per_m2))
    assert not warnings


def write_epw(path, year, edit=lambda text: text):
    """Each day is as warm as its number in the month."""
    lines = ["LOCATION,São Tomé, centre,-,STP,TMY,1,0.3,6.7,0.0,8", "DATA PERIODS,1,1,Data,Sunday,1/1,12/31"]
    day = date(year, 1, 1)
    while day.year == year:
        lines += [f"{year},{day.month},{day.day},{h},60,?,{day.day},0,0,0,0,0,0,{h}" for h in range(1, 25)]
        day += timedelta(days=1)
    path.write_bytes(edit("\n".join(lines)).encode("latin-1"))
    return path


def test_leap_days(tmp_path):
    leap, common = write_epw(tmp_path / "leap.epw", 2012), write_epw(tmp_path / "common.epw", 2013)
    assert hourly(leap, "2024-02-29", "UTC")[0][12] == 29
    assert hourly(leap, "2023-03-01", "UTC")[0][[0, 12]].tolist() == [28, 1]
    outdoor_c, _, warnings = hourly(common, "2024-02-29", "UTC")
    assert outdoor_c[12] == 28 and "no 29 February" in warnings
    assert hourly(common, "2024-03-01", "UTC")[0][12] == 1


def test_a_missing_code_is_a_gap_and_another_zone_a_warning(tmp_path):
    path = write_epw(tmp_path / "a.epw", 2013, lambda text: text.replace("7,15,9,60,?,15", "7,15,9,60,?,99.9"))
    outdoor_c, _, warnings = hourly(path, "2021-07-15", "UTC")
    assert outdoor_c[9] == 15 and "filled 1 short gap" in warnings
    assert "its clock is UTC+0" in hourly(path, "2021-07-16", "Asia/Tokyo")[2]


@pytest.mark.parametrize(
    ("station", "reading", "suspect"), [("72219013874", "68", "120s"), ("USW00013874", "20.0", "48.9s")]
)
def test_lcd_versions_flags_and_summaries(tmp_path, station, reading, suspect):
    lines = ["STATION,DATE,REPORT_TYPE,HourlyDryBulbTemperature"]
    for hour in range(-2, 26):
        stamp = (datetime(2021, 7, 15, 0, 52) + timedelta(hours=hour)).isoformat()
        lines.append(f"{station},{stamp},FM-15,{({5: suspect, 9: '*', 15: reading + 'V'}).get(hour, reading)}")
    lines.append(f"{station},2021-07-15T23:59:00,SOD  ,")
    (tmp_path / "lcd.csv").write_text("\n".join(lines))
    outdoor_c, _, warnings = hourly(tmp_path / "lcd.csv", "2021-07-15", "America/New_York")
    assert outdoor_c == pytest.approx(20)
    # 05:52 in standard time
    assert "2 short gap(s)" in warnings and "06:52-04:00" in warnings


def test_open_meteo_with_offset_fahrenheit_sunshine_and_daily_values(tmp_path):
    header = "time,temperature_2m (°F),shortwave_radiation (W/m²)"
    (tmp_path / "export.csv").write_text(
        "latitude,longitude,elevation,utc_offset_seconds,timezone\n40.7,-74,32,-14400,America/New_York\n\n"
        + rows(header, lambda hour: f"{32 + 0.9 * hour},{hour}", "2021-07-14T00:00", 72)
        + "\ntime,sunrise (iso8601),rain_sum (mm),snow (cm)\n2021-07-15,2021-07-15T05:38,0,0\n",
        encoding="utf-8",
    )
    outdoor_c, ghi, _ = hourly(tmp_path / "export.csv", "2021-07-15", "UTC")
    assert (outdoor_c[4], ghi[4]) == pytest.approx((12, 25))


def test_hours_1_to_24_are_read_at_their_end(tmp_path):
    weather = "date,hour,outdoor_c\n" + "".join(f"2021-07-15,{hour},{hour}\n" for hour in range(1, 25))
    assert load(tmp_path, weather=weather).days[0].outdoor_forecast_c[[12, 288]].tolist() == [1, 24]


def test_a_plain_table_is_interpolated_and_its_last_hour_held(tmp_path):
    case = load(tmp_path)
    assert case.days[0].outdoor_forecast_c[[6, 276, 288]].tolist() == [20.25, 31.5, 31.5]
    assert case.days[0].outdoor_actual_c is None
    assert not any("gap" in warning for warning in case.warnings)


def test_short_gaps_are_filled_and_long_ones_refused(tmp_path):
    lines = WEATHER.splitlines()
    case = load(tmp_path, weather="\n".join(lines[:6] + lines[9:]))
    assert case.days[0].outdoor_forecast_c[6 * 12] == 23
    assert "180 minutes" in case.warnings[0]
    assert "after row 6, column outdoor_c" in refusal(tmp_path, weather="\n".join(lines[:6] + lines[10:]))
    assert "Change time.start" in refusal(tmp_path, weather="\n".join(lines[:12]))


def test_a_gap_in_the_actual_temperature_shows_nothing_of_later_readings(tmp_path):
    def actual_c(afternoon_c):
        weather = rows(
            "time,outdoor_c,actual_c",
            lambda hour: f"20,{22 if hour < 11 else '' if hour < 13 else afternoon_c}",
        )
        return load(tmp_path, weather=weather).days[0].outdoor_actual_c

    assert np.all(actual_c(35)[: 12 * 12 + 1] == 22) and actual_c(35)[13 * 12] == 35


def test_error_history_sample():
    errors_k = read_forecast_errors(shared_data("temperature_forecast/nyc_day_ahead.csv"), "Etc/GMT+5")
    assert errors_k.shape == (1033, 26)
    assert errors_k[0, :2] == pytest.approx([10.06 - 9.22, 9.89 - 8.67])
    assert (errors_k[:, :24].mean(), errors_k[:, :24].std()) == pytest.approx((1.01, 1.82), abs=0.01)


def test_error_history_of_separate_summers(tmp_path):
    header, path = "time,forecast_c,analysis_c", tmp_path / "errors.csv"
    summers = [rows(header, lambda hour: f"0,{hour / 2}", f"{year}-07-01T00:00", 48) for year in (2020, 2021)]
    path.write_text("".join(summers))
    errors_k = read_forecast_errors(path, "UTC")
    assert errors_k[:, 23:].tolist() == [[11.5, 12, 12.5], [23.5, 23.5, 23.5]] * 2
    path.write_text(rows(header, lambda hour: "1,2", count=30))
    with pytest.raises(InputError, match="1 whole day"):
        load_case("houses", {"weather.errors": str(path), "time.timezone": "UTC"})
    path.write_text(rows(header, lambda hour: "1,2", count=12))
    with pytest.raises(InputError, match="0 whole day"):
        read_forecast_errors(path, "UTC")
