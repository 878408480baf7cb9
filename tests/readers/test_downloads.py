"""Layouts as providers write them, with invented numbers: each is read right, or its refusal's keys read it."""

import math
import re
from datetime import datetime, timedelta

import pytest
from answers import offered, readings
from scenario_files import rows, write_scenario

import hvactwin
from hvactwin.cli import output
from hvactwin.core.errors import InputError
from hvactwin.scenarios.inputs.loading import load_case

HOURS = [datetime(2021, 7, 14) + timedelta(hours=hour) for hour in range(72)]


def table(head, *lines):
    """In each line, ``t`` is the hour's start and ``e`` its end; ``v`` is 20 at the start of 15 July, and rises."""
    cells = [
        {"t": start, "e": start + timedelta(hours=1), "v": 14 + hour / 4, "he": start.hour + 1, "k": 287.15 + hour / 4}
        for hour, start in enumerate(HOURS)
    ]
    return "\n".join([head, *(line.format(**one) for one in cells for line in lines)])


def read(folder, section, text, overrides=None):
    """How ``check`` read it."""
    (path := folder / "download.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    others = {
        "weather": table("time,outdoor_c", "{t:%FT%H:%MZ},20"),
        **{name: table("time,forecast_mw,actual_mw", "{t:%FT%H:%MZ},50,50") for name in ("wind", "load")},
    }
    keys = {"time.timezone": "Europe/London"} | (overrides or {})
    given = {"prices": path} if section == "energy_prices" else {}
    keys |= {} if given else {f"{section}.file": path}
    return hvactwin.check(write_scenario(folder, **others), keys, **given)


def first(understood, section):
    return next(iter(understood["series"][section]["first_hours"].values()))[0]


def at(utc_offset_h):
    """The value at London's midnight of a file on that clock."""
    return 20 + (utc_offset_h - 1) / 4


POWER_NOTES = (
    "-BEGIN HEADER-\nNASA/POWER Hourly Data\nDates (month/day/year): 07/14/2021 through 07/16/2021 in LST\n"
    "Location: Latitude  40.1   Longitude -47.2\nT2M     MERRA-2 Temperature at 2 Meters (C)\n-END HEADER-\n"
)
READ = {
    "AEMO": ("load", table("REGION,SETTLEMENTDATE,TOTALDEMAND,RRP", "A,{e:%Y/%m/%d %H:%M:%S},{v},9"), at(10)),
    "IESO": ("load", table("\\\\Hourly Demand Report,,\nDate,Hour,Ontario Demand", "{t:%F},{he},{v}"), at(-5)),
    "MISO": ("load", table("Market Day,HourEnding,MTLF (MWh),ActualLoad (MWh)", "{t:%m/%d/%Y},{he},{v},1"), at(-5)),
    "EIA": ("load", table("period,respondent,value,value-units", "{e:%FT%H},X,{v},megawatthours"), at(0)),
    "EIA-930": ("load", table("Hour Number,UTC Time at End of Hour,Demand (MW)", "{he},{e:%m/%d/%Y %r},{v}"), at(0)),
    "24:00 as 00:00": ("load", table("Date,Time,Load", "{t:%F},{e:%H:%M},{v}"), at(1)),
    "kinds by row": ("wind", table("time,Fuel,MW", "{t},Solar,5", "{t},Wind,{v}", "{t},Coal,7"), at(1)),
    "roles by row": ("wind", table("time,Type,MW", "{t},Actual,5", "{t},Forecast,{v}"), at(1)),
    "a unit in the notes": ("wind", table("# electricity: kW\ntime,electricity", "{t},{v}e3"), at(1)),
    "a clock under zone": ("load", table("date,hour,zone,load", "{t:%F},{t.hour},UTC,{v}"), at(0)),
    "a short preamble": ("weather", table("Site,Time Zone,Height\nX,-3,5\ntime,outdoor_c", "{t},{v}"), at(-3)),
    "horizons": ("wind", table("time,Intraday forecast,Day-ahead forecast,Measured", "{t},1,{v},2"), at(1)),
    "ERA5": ("weather", table("valid_time,t2m,d2m,latitude,longitude", "{t},{k},280,51,0"), at(0)),
    "NASA POWER": ("weather", table(POWER_NOTES + "YEAR,MO,DY,HR,T2M", "{t:%Y,%m,%d,%H},{v}"), at(-3)),
    "PVGIS": (
        "weather",
        table("time(UTC),T2m,G(h),WS10m", "{t:%Y%m%d:%H%M},{v},0,2") + "\nT2m: air (degree Celsius)",
        at(0),
    ),
    "DWD": ("weather", table("STATIONS_ID;MESS_DATUM;QN_9;TT_TU;eor", "44;{t:%Y%m%d%H};3;{v};eor"), at(0)),
    "standard time": ("weather", table("Date/Time (LST),Temp (°C),Dew Point Temp (°C)", "{t},{v},3"), at(0)),
    "Nord Pool": (
        "energy_prices",
        table("Elspot Prices in USD/MWh,,\nDate,Hours,FI", "{t:%d-%m-%Y},{t:%H} - {e:%H},{v}"),
        at(2),
    ),
    "ERCOT": (
        "energy_prices",
        table("DeliveryDate,HourEnding,SettlementPointPrice,DSTFlag", "{t:%m/%d/%Y},{he:02}:00,{v},N"),
        at(-5),
    ),
    "NYISO": ("energy_prices", table("Time Stamp,Name,PTID,LBMP ($/MWHr)", "{t:%m/%d/%Y %R},WEST,61752,{v}"), at(-4)),
    **{
        f"CAISO's {price}": (
            "energy_prices",
            table(f"INTERVALSTARTTIME_GMT,LMP_TYPE,{price},GROUP", "{t:%FT%T}-00:00,LMP,{v},1"),
            at(0),
        )
        for price in ("PRC", "VALUE")
    },
    "a row of units": ("weather", table("Date,Time,Temp,Wind\ndate,time,°C,m/s", "{t:%F,%R},{v},3"), at(1)),
    "a row of types": ("load", table("time,load_mw\ndatetime,float64", "{t},{v}"), at(1)),
    "units in cells": ("weather", table("time,Temperature,Solar,Humidity", "{t},{v} °C,0 w/m²,40 %"), at(1)),
    "dots, month first": ("load", table("time,load_mw", "{t:%m.%d.%Y %R},{v}"), at(1)),
    "cents": ("energy_prices", table("time,Price (USD cents/kWh)", "{t},{v}"), 10 * at(1)),
    "a column for each hour": (
        "load",
        "Date," + ",".join(f"HE{hour}" for hour in range(1, 25)) + "\n2021-07-15," + ",".join(map(str, range(20, 44))),
        20,
    ),
}
ASKED = {
    "two loads": ("load", table("Date,Hour,Market Demand,Inner Demand", "{t:%F},{he},3,{v}"), "which of", at(1)),
    "no spreadsheet dates": ("load", table("time,Hourly load,TSD", "{t},{v},45123"), "load, TSD", at(1)),
    "a total": ("load", table("time,zone,load_mw", "{t},A,4", "{t},B,6", "{t},Total,{v}"), "the total of A, B", at(1)),
    "terms": ("wind", table("time,short_forecast_mw,long_forecast_mw", "{t},1,{v}"), "which of", at(1)),
    "a part": ("load", table("time,DE forecast,DE actual,DE X forecast,DE X actual", "{t},{v},3,2,1"), "total", at(1)),
    "two models": ("wind", table("time,GFS forecast,ICON forecast", "{t},1,{v}"), "which of", at(1)),
    "load for wind": ("wind", table("time,load_forecast_mw,load_actual_mw", "{t},{v},3"), "no wind", at(1)),
    "areas": ("wind", table("time,area,wind_mw", "{t},X,4", "{t},Y,{v}"), "each of X, Y", at(1)),
    "late stamps": ("load", table("time,load_mw", "{e},{v}"), "stamped at their end", at(1)),
    "no header": ("load", table("", "{t},{v}"), "it has no header", at(0)),
    "an unknown count": ("load", table("Day,Slot,load_mw", "{t:%F},{he},{v}"), "Slot may count", at(1)),
    "Meteostat": ("weather", table("time,temp,dwpt,rhum", "{t},{v},3,50"), "UTC or local time", at(0)),
    "degrees": ("weather", table("time,Temperature", "{t},{v}"), "unit is not stated", at(1)),
    "euros": ("energy_prices", table("MTU (CET/CEST),Day-ahead Price [€/MWh]", "{t},{v}"), "is in EUR", at(2)),
    "CAISO": (
        "energy_prices",
        table("INTERVALSTARTTIME_GMT,OPR_HR,LMP_TYPE,MW", "{t:%FT%T}-00:00,{he},MCC,0", "{t:%FT%T}-00:00,{he},LMP,{v}"),
        "each of MCC, LMP",
        at(0),
    ),
}


@pytest.mark.parametrize("name", READ)
def test_what_a_file_or_its_provider_states_is_heeded(tmp_path, name):
    section, text, expected = READ[name]
    assert first(read(tmp_path, section, text), section) == pytest.approx(expected)


@pytest.mark.parametrize("name", ASKED)
def test_what_is_open_is_asked_and_the_printed_keys_answer(tmp_path, name):
    section, text, question, expected = ASKED[name]
    with pytest.raises(InputError, match=question) as refusal:
        read(tmp_path, section, text)
    assert offered(refusal.value)
    found = readings(lambda keys: first(read(tmp_path, section, text, keys), section), {})
    assert any(value == pytest.approx(expected) for value, _ in found)


@pytest.mark.parametrize("name", [name for name in READ if "roles" not in name])
def test_the_keys_that_check_shows_read_the_same(tmp_path, name):
    section, text, _ = READ[name]
    how = read(tmp_path, section, text)["series"][section]
    again = read(tmp_path, section, text, {f"{section}.{key}": value for key, value in how["keys"].items()})
    assert again["series"][section] == how


def test_all_open_questions_come_at_once_so_that_the_second_try_works(tmp_path):
    text = table("time,area,Spot,Intraday", "{e},X,1,2", "{e},Y,3,{v}")
    with pytest.raises(InputError) as refusal:
        read(tmp_path, "energy_prices", text)
    pasted = {}
    for question in re.split(r"\n(?! )", str(refusal.value)):
        answers = offered(question)
        pasted |= answers[0 if "unit" in question.partition(": ")[2] else -1]
    assert len(pasted) == 4 and first(read(tmp_path, "energy_prices", text, pasted), "energy_prices") == at(1)


def test_misos_prices_need_only_their_node(tmp_path):
    prices = {"A,Hub,MCC": 1, "A,Hub,LMP": 25, "B,Hub,MCC": 2, "B,Hub,LMP": 30}
    text = "ExPost LMPs\n07/15/2021\nNode,Type,Value," + ",".join(f"HE {hour}" for hour in range(1, 25))
    text += "".join(f"\n{row}{f',{price}' * 24}" for row, price in prices.items())
    keys = {"time.timezone": "America/Chicago"}
    with pytest.raises(InputError) as refusal:
        read(tmp_path, "energy_prices", text, keys)
    found = [read(tmp_path, "energy_prices", text, keys | line) for line in offered(refusal.value)[:2]]
    assert [first(one, "energy_prices") for one in found] == [25, 30] and "quantity" not in str(refusal.value)


def test_keys_are_not_overruled(tmp_path):
    dotted = table("time,load_mw", "{t:%m}.{t.day}.{t:%Y %R},{v}").replace(".14.", ".1.").replace(".15.", ".2.")
    keys = {"load.day_first": False, "load.start": "2021-07-02"}
    assert first(read(tmp_path, "load", dotted.replace(".16.", ".3."), keys), "load") == at(1)
    with pytest.raises(InputError, match="goes against decimal_mark"):
        read(tmp_path, "load", table("time;load_mw", "{t};{v}"), {"load.decimal_mark": ","})


def test_forecasts_and_actuals_of_other_steps_each_keep_their_own_stamps(tmp_path):
    quarters = [HOURS[0] + timedelta(minutes=15 * count) for count in range(1, 289)]
    text = table("time,Type,MW", "{e},Forecast,{v}") + "".join(f"\n{end},Actual,{end.minute or 60}" for end in quarters)
    assert first(read(tmp_path, "load", text, {"load.stamps": "end"}), "load") == at(1)


def solar_day(written_h, sunny):
    """New York's true weather in July, under stamps that are so many hours ahead of its summer time."""
    lines = ["# Latitude: 40.7, Longitude: -74.0", "time,outdoor_c" + ",Solar Radiation (W/m2)" * sunny]
    for start in HOURS:
        sun = max(0, 900 * math.cos((start.hour + 0.5 - 13.03) / 14.7 * math.pi))
        outdoor_c = 25 + 5 * math.cos((start.hour - 16) / 12 * math.pi)
        lines.append(f"{start + timedelta(hours=written_h)},{outdoor_c:.2f}" + f",{sun:.0f}" * sunny)
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("written_h", "sunny", "clock"), [(4, False, "UTC"), (4, True, "UTC"), (-1, True, "UTC-05:00")]
)
def test_a_clock_that_nobody_states_is_checked_against_the_solar_day(tmp_path, written_h, sunny, clock):
    keys = {"time.timezone": "America/New_York"}
    true_c = first(read(tmp_path, "weather", solar_day(0, sunny), keys), "weather")
    with pytest.raises(InputError, match="states no clock") as refusal:
        read(tmp_path, "weather", solar_day(written_h, sunny), keys)
    as_it_was, fitting, *_ = offered(refusal.value)
    assert fitting == {"weather.timezone": clock}
    assert first(read(tmp_path, "weather", solar_day(written_h, sunny), keys | fitting), "weather") == true_c
    assert first(read(tmp_path, "weather", solar_day(written_h, sunny), keys | as_it_was), "weather") != true_c


def test_noaas_codes_of_quality_are_no_decimals(tmp_path):
    text = table("STATION,DATE,REPORT_TYPE,TMP", '7,{t:%FT%T},FM-15,"+0200,5"', '7,{t:%FT%H}:30:00,FM-16,"+0450,3"')
    read(tmp_path, "weather", text + '\n7,2021-07-15T05:59:00,SOD,"+9999,9"')
    assert set(load_case(tmp_path, {"weather.file": tmp_path / "download.csv"}).days[0].outdoor_forecast_c) == {20}


def test_format_1_keeps_a_doubtful_reading_and_gives_the_keys(tmp_path):
    understood = read(tmp_path, "load", ASKED["late stamps"][1], {"format": 1})
    assert first(understood, "load") == at(0)
    assert any("""--set 'load.stamps="end"'""" in warning for warning in understood["warnings"])


@pytest.mark.parametrize(
    ("headings", "keys"),
    [
        ("1,2,3,4", {"wind.columns": ["1", "3"]}),
        ("north forecast,north actual,south forecast,x", {}),
        ("high_forecast_mw,high_actual_mw,low_forecast_mw,low_actual_mw", {}),
        ("coal_creek_forecast_mw,coal_creek_actual_mw,hill_forecast_mw,hill_actual_mw", {}),
    ],
)
def test_farms_of_format_1_are_still_read_whatever_their_names(tmp_path, headings, keys):
    understood = read(tmp_path, "wind", table(f"time,{headings}", "{t},1,2,4,8"), {"format": 1} | keys)
    assert (understood["wind"]["farms"], first(understood, "wind")) == (2, 5)


def test_no_printed_keys_add_a_total_to_its_parts_unasked(tmp_path):
    text = "Time Stamp,Capitl,Centrl,NYISO\n" + "".join(f"{t},{t.hour + 5},20,{t.hour + 25}\n" for t in HOURS)
    found = readings(lambda keys: read(tmp_path, "load", text, keys), {})
    added = [keys for _, keys in found if len(keys["load.forecast_column"]) == 3]
    assert added and all("load.columns" in keys for keys in added)


@pytest.mark.parametrize("sums_up", [False, True])
def test_era5s_sunshine_is_the_energy_before_the_stamp(tmp_path, sums_up):
    w_per_m2 = [max(0, 600 - 100 * abs(hour - 12)) for hour in range(24)]
    energy = [3600 * (sum(w_per_m2[: hour + 1]) if sums_up else w_per_m2[hour]) for hour in range(24)]
    lines = [f"{start + timedelta(hours=1)},290,{energy[start.hour]},51" for start in HOURS]
    read(tmp_path, "weather", "\n".join(["valid_time,t2m,ssrd,latitude", *lines]))
    case = load_case(tmp_path, {"time.timezone": "UTC", "weather.file": tmp_path / "download.csv"})
    assert case.days[0].ghi_w_per_m2.reshape(24, -1).mean(axis=1) == pytest.approx(w_per_m2)


def test_actuals_in_other_rows_of_the_file(tmp_path):
    text = table("time,type,kW", "{t},D,3000", "{t},DF,4000", "{t},NG,5000")
    keys = {"load.rows": {"type": "DF"}, "load.actuals.rows": {"type": "D"}}
    hours = read(tmp_path, "load", text, keys)["series"]["load"]["first_hours"]
    assert (hours["forecast_mw"][0], hours["actual_mw"][0]) == (4, 3)


def test_check_shows_the_keys_what_was_left_out_and_the_first_hours(tmp_path):
    shown = output.of_check(read(tmp_path, "load", READ["AEMO"][1]))
    for line in (
        "recognised as AEMO",
        'stamps = "end"',
        "left out: REGION, RRP",
        "forecast_mw: 22.25, 22.5, 22.75, 23",
    ):
        assert line in shown


def test_text_is_a_gap_only_outside_the_simulated_days(tmp_path):
    text = table("time,load_mw", "{t},{v}")
    assert any("row 3 is not a number" in one for one in read(tmp_path, "load", text.replace("14.25", "x"))["warnings"])
    with pytest.raises(InputError, match="row 27, column load_mw: 'x' is not a number"):
        read(tmp_path, "load", text.replace("20.25", "x"))


def test_a_farms_name_keeps_its_letters_and_is_named_at_its_gap(tmp_path):
    text = table("time,farm,wind_mw", "{t},Łeba,{v}", "{t},Hel,1")
    assert any("give the key encoding" in one for one in read(tmp_path, "wind", text.encode("cp1250"))["warnings"])
    with pytest.raises(InputError, match="column wind_mw of Łeba: no values"):
        read(tmp_path, "wind", re.sub(r"Łeba,2[12].*", "Łeba,", text).encode("cp1250"), {"wind.encoding": "cp1250"})


def test_twelve_months_of_different_years_are_a_typical_year(tmp_path):
    hours = [datetime(2001, 1, 1) + timedelta(hours=hour) for hour in range(8760)]
    lines = [f"{one.replace(year=2005 + one.month * 5 % 7):%Y%m%d:%H%M},{one.month + one.day / 100},2" for one in hours]
    assert first(read(tmp_path, "weather", "\n".join(["time(UTC),T2m,WS10m", *lines])), "weather") == 7.14


@pytest.mark.parametrize(
    ("keys", "cure"),
    [
        ({"load.forecast_column": "lod"}, "has no column 'lod'"),
        ({"load.rows": {"time": "noon"}}, "no row holds 'noon'"),
        ({"load.encoding": "hex"}, "is no text encoding"),
        ({"load.unit": "hp"}, "load.unit: should be"),
        ({"load.actuals.colum": "x"}, "load.actuals.colum: unknown"),
        ({"energy_prices.unit": "EUR"}, "is no unit of price"),
    ],
)
def test_a_wrong_key_is_told_its_cure(tmp_path, keys, cure):
    with pytest.raises(InputError, match=cure):
        read(tmp_path, "load", rows("time,load_mw", str), keys)


def test_a_noaa_report_in_the_skipped_hour_shows_a_wrong_clock(tmp_path):
    text = table("STATION,DATE,HourlyDryBulbTemperature", "7231,{t:%FT%T},68") + "\n7231,2021-03-28T01:30:00,50"
    with pytest.raises(InputError, match=r"row 74, column DATE: .* is skipped by daylight saving"):
        read(tmp_path, "weather", text, {"weather.timezone": "Europe/London"})
