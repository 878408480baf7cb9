"""Whatever a file holds, the readers return data or raise our input error; limits bite early."""

import gzip
import random
import re
import subprocess
import sys
import zipfile
from contextlib import suppress
from datetime import date

import numpy as np
import pytest
from scenario_files import CASE, FLEET, SCENARIO, WEATHER, WIND, rows, write_scenario

from hvactwin.core.day import Day
from hvactwin.core.errors import InputError
from hvactwin.readers import limits
from hvactwin.readers.findings import Findings
from hvactwin.readers.fleet import read_fleet
from hvactwin.readers.grid.formats import read_grid
from hvactwin.readers.series.description import Description
from hvactwin.readers.series.power import read_power
from hvactwin.readers.series.prices import read_daily_prices
from hvactwin.readers.series.resampling import Window
from hvactwin.readers.weather.forecast_errors import read_forecast_errors
from hvactwin.readers.weather.formats import read_weather
from hvactwin.scenarios.inputs.loading import load_case

TRIALS = 80
DAY = Day(date(2021, 7, 15))
WINDOW = Window([DAY])
JUNK = [
    *(
        "",
        " ",
        "0",
        "-1",
        "24",
        "0.5",
        "1,5",
        "1e308",
        "-1e308",
        "1e-320",
        "nan",
        "inf",
        "-Inf",
        "9" * 30,
        "²",
        "٣",
    ),
    *(
        "x",
        '"',
        "'",
        ",",
        ";",
        "\n",
        "\t",
        "[",
        "]",
        "{",
        "%",
        "#",
        "...",
        "=",
        "\0",
        "true",
        "[]",
        "{}",
        '""',
    ),
    *("time", "date", "hour", "period", "bus", "0001-01-01T00:00+14:00", "9999-12-31", "31/02/21", "24:00"),
]
HOURS = range(1, 25)
EPW = "LOCATION,a,b,c,d,1,0,0,0.0,8\nDATA PERIODS,1\n" + "".join(f"1999,7,15,{h},0,?,20,0,0,0,0,0,0,9\n" for h in HOURS)
TMY3 = "7,A,B,0.0,1,2,3\nDate (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2),Dry-bulb (C)\n" + "".join(
    f"07/15/1981,{h:02}:00,9,20\n" for h in HOURS
)
LCD = "STATION,DATE,HourlyDryBulbTemperature\n" + "".join(f"72,2021-07-15T{h - 1:02}:52:00,70\n" for h in HOURS)
OPEN_METEO = "latitude,utc_offset_seconds\n1,0\n\n" + rows(
    "time,temperature_2m (°C),shortwave_radiation (W/m²)", lambda _: "20,9"
)
RTS = "Year,Month,Day,Period,a,b\n" + "".join(f"2021,7,15,{h},1,2\n" for h in HOURS)
TABLES = {
    "generators.csv": "name,bus,p_min_mw,p_max_mw,cost_points\nA,1,0,9,0:0 9:90\nB,2,0,5,1:2 5:9\n",
    "branches.csv": "name,from_bus,to_bus,x_pu,limit_mw,tap_ratio\nL,1,2,0.1,50,1\nM,1,2,-0.5,0,0\n",
    "loads.csv": "bus,share\n1,0.5\n2,0.5\n",
    "case.m": CASE,
}


def weather(path):
    return read_weather(path, WINDOW, Findings()).on(DAY, WINDOW)[0]


def wind(path):
    return [site.on(WINDOW.edges_s(DAY)) for site in read_power("wind", path, None, (), WINDOW, Findings()).values()]


def prices(path):
    return read_daily_prices(path, [DAY], Description(), Findings())


def tables(path):
    return read_grid(path.parent, None, Findings()).grid.shift_factors


def case(path, commitment=None):
    return read_grid(path, commitment, Findings()).grid.generators.fuel_lines(2)


READERS = {
    "plain": (weather, WEATHER),
    "actuals": (
        weather,
        rows("time,outdoor_c,actual_c", lambda _: "20,21").replace("2021-07-15T", "7/15/21 "),
    ),
    "epw": (weather, EPW),
    "tmy3": (weather, TMY3),
    "lcd": (weather, LCD),
    "open-meteo": (weather, OPEN_METEO),
    "wind": (wind, WIND.replace(",", ";")),
    "rts": (wind, RTS),
    "by-bus": (wind, rows("time,bus,forecast_mw,actual_mw", lambda _: "3,1,2")),
    "profile": (wind, "hour,wind_mw\n" + "".join(f"{h},5\n" for h in HOURS)),
    "prices": (prices, rows("time,price_usd_per_mwh", str, count=3)),
    "errors": (
        lambda path: read_forecast_errors(path, "UTC"),
        rows("time,forecast_c,actual_c", lambda _: "1,2", count=48),
    ),
    "fleet": (lambda path: read_fleet(path, Findings())[0].initial_mass_c, FLEET),
    "commitment": (lambda path: case(path.parent / "case.m", path), "name,min_up_h,p_min_mw\nG1,2,5\n4,1,\n"),
    "case.m": (case, CASE),
    **{name: (tables, text) for name, text in TABLES.items() if name != "case.m"},
    "scenario.toml": (lambda path: load_case(path).days[0].wind_errors_mw, SCENARIO),
}


def damaged(text, chance):
    pieces = re.split(r"([,;\s=]+)", text)
    for _ in range(chance.randint(1, 3)):
        # Headers decide the most, so the top of the file is hit more often.
        place = int(chance.random() ** 2 * len(pieces))
        length = chance.choice([0, 1, 1, 1, 1, 2, 9, len(pieces)])
        pieces[place : place + length] = [chance.choice(JUNK if chance.random() < 0.8 else pieces)]
    return "".join(pieces).encode(chance.choice(["utf-8"] * 8 + ["utf-16", "cp1252"]), errors="replace")


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", READERS)
def test_damaged_files_give_finite_data_or_an_input_error(tmp_path, name):
    read, text = READERS[name]
    write_scenario(tmp_path)
    for other, content in {**TABLES, name: text}.items():
        (tmp_path / other).write_text(content, encoding="utf-8")
    read(tmp_path / name)
    chance = random.Random(name)
    for _ in range(TRIALS):
        (tmp_path / name).write_bytes(damaged(text, chance))
        with suppress(InputError):
            assert np.isfinite(read(tmp_path / name)).all()


UNDER_A_CAP = """
import resource, sys, time
import openpyxl, pandas  # the cap is for data, not for libraries that load on first use
from hvactwin.core.errors import InputError
from hvactwin.scenarios.inputs.loading import load_case
from hvactwin.scenarios.inputs.settings import parse_overrides
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 200 * 2**20,) * 2)
for assignment in sys.argv[1:]:
    start = time.process_time()
    try:
        load_case(".", parse_overrides([assignment]))
    except InputError as error:
        print(round(time.process_time() - start, 2), error.problems[0])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory through /proc and setrlimit")
def test_limits_are_refused_quickly_in_little_memory(tmp_path, monkeypatch):
    # Each further thread of a library reserves address space, which the cap would count as data.
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    write_scenario(tmp_path)
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    megabyte = b"0" * 2**20
    (tmp_path / "bomb.gz").write_bytes(gzip.compress(megabyte) * 2000)
    with (
        zipfile.ZipFile(tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book,
        book.open("a", "w") as sheet,
    ):
        sheet.writelines([megabyte] * 257)
    (tmp_path / "many.csv").write_text(FLEET + FLEET.splitlines(keepends=True)[1] * (limits.BUILDINGS + 1000))
    (tmp_path / "wide.csv").write_text("time" + "," * (limits.TABLE_CELLS + 1))
    (tmp_path / "big.m").write_text(CASE.replace("mpc.bus = [", "mpc.bus = [" + "1 1 0 0 0 0 1;\n" * 20_000))
    expected = {
        "weather.file=huge.csv": "limit of 256 MB",
        "weather.file=bomb.gz": "limit of 256 MB",
        "weather.file=bomb.xlsx": "limit of 256 MB",
        "load.file=wide.csv": "limit of 32,000,000 cells",
        "fleets.homes.file=many.csv": "limit of 1,000,000 rows",
        "fleets.homes={bus=3,preset='houses',buildings=1000000000}": "less than or equal to 1000000",
        "grid.case=big.m": "limit of 5,000",
        "time.days=100000": "less than or equal to 366",
        "dispatch.scenarios=100000": "less than or equal to 100",
    }
    done = subprocess.run([sys.executable, "-c", UNDER_A_CAP, *expected], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for line, cause in zip(done.stdout.splitlines(), expected.values(), strict=True):
        assert cause in line and float(line.split()[0]) < 5
