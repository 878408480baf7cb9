"""However a table was saved, it reads like the clean one or the message names the cause."""

import gzip
import io
import re
from datetime import datetime, timedelta
from itertools import product

import numpy as np
import openpyxl
import pytest
from scenario_files import FLEET, WEATHER, assert_same, load, refusal, rows

HOURS = [datetime(2021, 7, 15) + timedelta(hours=hour) for hour in range(24)]
EXPECTED_C = [20 + hour / 2 for hour in range(24)]


def workbook(*sheets):
    book = openpyxl.Workbook()
    for cells in sheets:
        sheet = book.create_sheet()
        for row in cells:
            sheet.append(row)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def spelled(spell, header="time,outdoor_c"):
    return "\n".join([header, *(f"{spell(hour)},{value}" for hour, value in zip(HOURS, EXPECTED_C, strict=True))])


DEGREES = WEATHER.replace("time,outdoor_c", " Time , Outdoor (°C)")
SAVED = {
    "byte-order mark": DEGREES.encode("utf-8-sig"),
    "utf-16 with tabs": DEGREES.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": DEGREES.encode("utf-16-be"),
    "windows": DEGREES.replace("\n", "\r\n").encode("cp1252"),
    "utf-32": DEGREES.encode("utf-32"),
    "old mac line ends": WEATHER.replace("\n", "\r"),
    "decimal commas": "sep=;\n" + WEATHER.replace(",", ";").replace(".", ","),
    "quoted decimal commas": re.sub(r",(\d+)\.(\d)", r',"\1,\2"', WEATHER),
    "titles": "Site weather, July\n\n# exported\n" + WEATHER.replace("\n", ",,\n,,\n") + "Source: our roof\n",
    "total": WEATHER + "Total,618\n",
    "units row": WEATHER.replace("outdoor_c\n", "outdoor\nUTC,°C\n"),
    "newest first": "\n".join(["time,outdoor_c", *WEATHER.splitlines()[:0:-1]]),
    "pasted twice": WEATHER + WEATHER,
    "unnamed index": WEATHER.replace("time", ""),
    "gzip": gzip.compress(WEATHER.encode()),
    "xlsx": workbook([["notes"]], [["Title"], [], ["time", "outdoor_c"], *zip(HOURS, EXPECTED_C, strict=True)]),
    "us clock": spelled(lambda hour: f"{hour:%m/%d/%Y %I:%M:%S %p}"),
    "day first": spelled(lambda hour: f"{hour:%d/%m/%y %H:%M}"),
    "dots": spelled(lambda hour: f"{hour:%d.%m.%Y %H:%M}"),
    "month name": spelled(lambda hour: f'"{hour:%a, %d %b %Y %H:%M} GMT"'),
    "offset": spelled(lambda hour: f"{hour + timedelta(hours=5.5):%Y/%m/%d %H:%M} +0530"),
    "unix": spelled(lambda hour: 1626307200 + 3600 * hour.hour),
    "serial": spelled(lambda hour: f"{44392 + hour.hour / 24:.5f}"),
    "two columns": spelled(lambda hour: f"{hour:%Y-%m-%d,%H:%M}", "date,time,outdoor_c"),
    "calendar columns": spelled(lambda hour: f"2021,7,15,{hour.hour}", "year,month,day,hour,outdoor_c"),
}


@pytest.mark.parametrize("form", SAVED)
def test_saved_forms_read_alike(tmp_path, form):
    assert load(tmp_path, weather=SAVED[form]).days[0].outdoor_forecast_c[:-1:12].tolist() == EXPECTED_C


@pytest.mark.parametrize(
    ("weather", "cause"),
    [
        ("", "It is empty"),
        ("time,outdoor_c\n", "no rows under the header"),
        (WEATHER.replace("outdoor_c", "outside"), "row 1: no column outdoor_c"),
        (WEATHER.replace(",21.0", ",warm"), "row 4, column outdoor_c: 'warm' is not a number"),
        (WEATHER.replace(",21.0", ",inf"), "row 4, column outdoor_c: 'inf' is out of range"),
        (WEATHER.replace(",21.0", ",21,0"), "row 4: more cells"),
        (WEATHER.replace(",21.0", ',"21.0'), "row 4: a quoted cell never ends"),
        (WEATHER.replace("07-15T02", "07-32T02"), "row 4, column time: '2021-07-32T02:00' is not a date"),
        (WEATHER.replace("2021-07-15T", "07/08/2021 "), "may have the day or the month first"),
        (WEATHER + "2021-07-15T02:00,30\n", "row 26, column outdoor_c: '30' conflicts"),
        (rows("time,outdoor_c", lambda hour: 70 + hour), "in _f Fahrenheit"),
        (rows("time,outdoor_c,outdoor_c", lambda hour: "20,21"), "heads two columns"),
        (WEATHER.replace("outdoor_c\n", "outdoor_c\n,°F\n"), "its unit is stated twice"),
        (b"\xd0\xcf\x11\xe0rest", "old or password-protected Excel"),
        (WEATHER.encode("utf-16")[:-1], "not a text file"),
        (bytes(range(1, 256)) + bytes(range(256)), "not a text file"),
        (b"PK\x03\x04rest", "not a readable xlsx"),
        (gzip.compress(WEATHER.encode())[:-9], "damaged gzip"),
    ],
)
def test_faults_are_named(tmp_path, weather, cause):
    message = refusal(tmp_path, weather=weather)
    assert "weather.csv" in message and cause in message


def test_consecutive_days_settle_the_order_of_day_and_month(tmp_path):
    table = rows("time,outdoor_c", lambda hour: hour / 2, "2021-07-07T00:00", 72)
    for pattern, count in product((r"\2/\1/2021 ", r"\1/\2/2021 "), (72, 48)):  # a last day may be in ISO 8601
        weather = re.sub(r"2021-(\d\d)-(\d\d)T", pattern, table, count=count)
        assert load(tmp_path, {"weather.start": "2021-07-08"}, weather=weather).days[0].outdoor_forecast_c[0] == 12


def test_a_thousand_or_one_is_settled_by_evidence_or_refused(tmp_path):
    def table(forecast, actual):
        return (
            rows("time,forecast_mw,actual_mw", lambda hour: "CELLS")
            .replace(",", ";")
            .replace("CELLS", f"{forecast};{actual}")
        )

    assert load(tmp_path, load=table("1.234", "1.234,5")).days[0].load_forecast_mw[0, 0] == 1234
    assert load(tmp_path, load=table("1.234", "1.25")).days[0].load_forecast_mw[0, 0] == 1.234
    assert "decimals or thousands" in refusal(tmp_path, load=table("1.234", "1.250"))


def test_fleet_defaults_and_spelled_out_headings(tmp_path):
    clean = load(tmp_path).fleets["homes"]
    assert clean.initial_air_c.tolist() == clean.initial_mass_c.tolist() == [24, 23]
    assert clean.count.tolist() == [1, 1] and not clean.heating.any()
    typed = FLEET.replace("ua_kw_per_k", "UA (kW/K)").replace("setpoint_c", "Set point [°C]").replace(",0.1,", ",10%,")
    assert_same(clean, load(tmp_path, fleet=typed).fleets["homes"])


def test_a_row_of_totals_is_no_building_but_one_called_total_is(tmp_path):
    totals = "Total,0.8,8.9,1.17,4.4,6.6,0.1,0,10.5,47,3.5"
    assert len(load(tmp_path, fleet=FLEET + totals).fleets["homes"]) == 2
    with_modes = (FLEET + totals.replace(",47,", ",24,") + "\n").replace("\n", ",cool\n").replace("cool", "mode", 1)
    assert len(load(tmp_path, fleet=with_modes).fleets["homes"]) == 3


def test_a_fleet_without_flexibility_is_legal(tmp_path):
    fleet = load(tmp_path, fleet=FLEET.replace("0,4,24,1.5", "4,4,24,0")).fleets["homes"]
    assert (fleet.p_min_kw[0], fleet.band_k[0]) == (4, 0)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (",4,24,", ",4000,24,", "row 2, column p_max_kw: '4000' is out of all proportion"),
        ("0.56", "2016000", "row 2, column ca_kwh_per_k"),
        (",24,", ",75,", "Convert it to Celsius"),
        (",0,4,", ",5,4,", "row 2, column p_min_kw: '5' is above p_max_kw"),
        ("a,0.3", "a,0", "row 2, column ua_kw_per_k: '0' must be above 0"),
        ("a,0.3", "a,", "row 2, column ua_kw_per_k: the cell holds no value"),
        ("b,", "a,", "row 3, column id: 'a' names an earlier row"),
        ("band_k\n", "band_k\n,kW/K,,,,,,W,W\n", "no column p_max_kw"),
        ("band_k", "band_k,counts", "Did you mean count?"),
    ],
)
def test_fleet_faults_are_named(tmp_path, old, new, cause):
    assert cause in refusal(tmp_path, fleet=FLEET.replace(old, new))


def test_a_stray_byte_leaves_the_rest_of_a_file_in_utf_8(tmp_path):
    weather = rows("time,Outdoor (°F)", lambda hour: 68).encode() + "# Zürich\n".encode("cp1252")
    fleet = FLEET.replace("a,", "Łeba,").encode().replace(b"b,", "Müller,".encode("cp1252"))
    case = load(tmp_path, weather=weather, fleet=fleet)
    assert case.days[0].outdoor_forecast_c == pytest.approx(20)
    assert case.fleets["homes"].id.tolist() == ["Łeba", "Müller"]


def test_an_assumed_code_page_is_reported_where_it_shows(tmp_path):
    case = load(tmp_path, fleet=FLEET.replace("b,", "Müller,").encode("cp1252"))
    assert np.array_equal(case.fleets["homes"].id, ["a", "Müller"])
    assert any("Windows-1252" in warning for warning in case.warnings)
