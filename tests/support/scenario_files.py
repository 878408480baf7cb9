"""Small input files with values that are easy to predict, and a comparison of cases."""

from dataclasses import fields, is_dataclass
from datetime import datetime, timedelta

import numpy as np
import pytest

from hvactwin.core.errors import InputError
from hvactwin.scenarios.inputs.loading import load_case

SCENARIO = """
rules = "paper"
[time]
start = 2021-07-15
timezone = "UTC"
[weather]
file = "weather.csv"
[grid]
case = "six-bus"
[wind]
file = "wind.csv"
bus = 5
[load]
file = "load.csv"
includes_fleets = false
[fleets.homes]
bus = 3
file = "fleet.csv"
"""
FLEET = """\
id,ua_kw_per_k,hm_kw_per_k,ca_kwh_per_k,cm_kwh_per_k,cop,mass_fraction,p_min_kw,p_max_kw,setpoint_c,band_k
a,0.3,4.8,0.56,2.3,3.5,0,0,4,24,1.5
b,0.5,4.1,0.61,2.1,3.1,0.1,0,6.5,23,2
"""
CASE = """\
function mpc = small  % it's 100% made up
mpc.version = '2';
mpc.baseMVA = 50;
mpc.bus = [
    3   3   60  0 0 0 1 1 0 230 1 1.1 0.9;
    5   1  -10  0 0 0 1 1 0 230 1 1.1 0.9;
    70  1   45  0 5 0 2 1 0 230 1 1.1 0.9;
    80  4   99  0 0 0 2 1 0 230 1 1.1 0.9;
];
mpc.gen = [
    3   0 0 Inf -Inf 1 100 1 200 20;
    5   0 0 Inf -Inf 1 100 0 500 0;
    70  0 0 Inf -Inf 1 100 1 0   0;
    70  0 0 Inf -Inf 1 100 1 90  10;
];
mpc.branch = [
    3  5  0 0.1 0 0   0 0 0    0 1;
    3  5  0 0.2 0 Inf 0 0 0    0 1;
    5  70 0 0.1 0 80  0 0 0.95 3 1;
    3  70 0 0.3 0 60  0 0 0    0 0;
    3, 70, 0, 0.4, 0, 60, ... continued
        0, 0, 0, 0, 1
    70 80 0 0.1 0 60  0 0 0    0 1;
];
mpc.gencost = [
    2 100 7 3 0.01 12 50 0 0 0;
    2 0   0 2 9 0 0 0 0 0;
    2 0   0 2 0 0 0 0 0 0;
    1 30  0 3 10 200 50 1000 90 2200;
];
mpc.bus_name = { 'a;b'; 'it''s]'; '50%'; 'd' };
"""


def rows(header, values, start="2021-07-15T00:00", count=24, minutes=60, suffix=""):
    """``values`` gives the cells after the time, from the row's number."""
    first = datetime.fromisoformat(start)
    stamps = ((first + timedelta(minutes=minutes * row)).isoformat(timespec="minutes") for row in range(count))
    return "\n".join([header, *(f"{stamp}{suffix},{values(row)}" for row, stamp in enumerate(stamps))]) + "\n"


WEATHER = rows("time,outdoor_c", lambda hour: 20 + hour / 2)
WIND = rows("time,forecast_mw,actual_mw", lambda hour: f"{10 + hour},{20 + hour}")
LOAD = rows("time,forecast_mw,actual_mw", lambda hour: f"{150 + hour},{160 + hour}")


def write_scenario(folder, **contents):
    """The standard files, with any replaced: ``weather=...`` is written to weather.csv."""
    folder.mkdir(exist_ok=True)
    (folder / "scenario.toml").write_text(SCENARIO)
    for name, content in ({"weather": WEATHER, "wind": WIND, "load": LOAD, "fleet": FLEET} | contents).items():
        (folder / f"{name}.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


def load(folder, overrides=None, **contents):
    return load_case(write_scenario(folder, **contents), overrides)


def refusal(folder, overrides=None, **contents):
    with pytest.raises(InputError) as caught:
        load(folder, overrides, **contents)
    return str(caught.value)


def assert_same(first, second):
    """Every array of two cases, to the bit."""
    if is_dataclass(first):
        about_the_source = ("scenario", "folder", "notices", "input_hashes", "weather_layout", "load_zones")
        for field in fields(first):
            if field.name not in (*about_the_source, "weather_history", "series"):
                assert_same(getattr(first, field.name), getattr(second, field.name))
    elif isinstance(first, dict):
        assert list(first) == list(second)
        assert_same(tuple(first.values()), tuple(second.values()))
    elif isinstance(first, tuple):
        for one, other in zip(first, second, strict=True):
            assert_same(one, other)
    else:
        np.testing.assert_array_equal(first, second, strict=True)
