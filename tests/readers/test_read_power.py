"""Wind, load and prices on the simulation's steps."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from needs import shared_data
from scenario_files import WIND, load, refusal, rows

from hvactwin.core.day import Day
from hvactwin.core.errors import InputError
from hvactwin.readers.findings import Findings
from hvactwin.readers.series.description import Description
from hvactwin.readers.series.prices import read_daily_prices

HEADER = "time,forecast_mw,actual_mw"
DAY = Day(date(2021, 7, 15))


@pytest.mark.parametrize("minutes", [1, 2, 5, 15, 60, 180])
def test_any_step_gives_the_mean_of_the_held_values(tmp_path, minutes):
    values = np.random.default_rng(minutes).uniform(100, 200, 1440 // minutes)
    table = rows(HEADER, lambda row: f"150,{values[row]}", count=len(values), minutes=minutes)
    by_minute = np.repeat(values, minutes)
    assert load(tmp_path, load=table).days[0].load_actual_mw[:, 0] == pytest.approx(
        by_minute.reshape(-1, 5).mean(axis=1)
    )


def test_an_hourly_forecast_beside_five_minute_actuals_has_no_gaps(tmp_path):
    table = rows(
        "time,forecast_kw,actual_mw",
        lambda row: f"{'' if row % 12 else 1000 * row},-{row}",
        count=288,
        minutes=5,
    )
    case = load(tmp_path, load=table)
    assert (case.days[0].load_forecast_mw[23, 0], case.days[0].load_actual_mw[23, 0]) == (12, -23)
    assert not any("gap" in warning for warning in case.warnings)


@pytest.mark.parametrize("earlier_days", [0, 10])
def test_afternoon_actuals_change_nothing_before_noon(tmp_path, earlier_days):
    def case(afternoon_mw):
        def cells(row):
            hour = row - 24 * earlier_days
            return f"30,{afternoon_mw if hour >= 12 else '' if hour in (0, 10, 11) else 20 + row % 7}"

        start = f"2021-07-{15 - earlier_days:02}T00:00"
        return load(tmp_path, wind=rows(HEADER, cells, start, 24 * (earlier_days + 1)))

    calm, gale = case(0), case(100)
    assert np.array_equal(calm.days[0].wind_actual_mw[:144], gale.days[0].wind_actual_mw[:144])
    assert np.array_equal(calm.days[0].wind_errors_mw, gale.days[0].wind_errors_mw)
    assert calm.wind_capacity_mw == gale.wind_capacity_mw == 30
    assert gale.days[0].wind_actual_mw[144] == 100


def test_errors_are_the_latest_whole_days_before_each_day(tmp_path):
    # The error is the day's number. Day 35 lacks its afternoon.
    wind = rows(HEADER, lambda row: f"5,{'' if row // 12 == 71 else 5 + row // 24}", "2021-06-05T00:00", 24 * 42)
    two_days = {
        "weather": rows("time,outdoor_c", lambda row: 20, count=48),
        "load": rows(HEADER, lambda row: "99,99", count=48),
    }
    first, second = load(tmp_path, {"time.days": 2}, wind=wind, **two_days).days
    assert first.wind_errors_mw[:, 100, 0].tolist() == [day for day in range(9, 40) if day != 35]
    assert second.wind_errors_mw[:, 100, 0].tolist() == [day for day in range(10, 41) if day != 35]


@pytest.mark.parametrize(("first_hour", "days"), [(0, 10), (3, 10), (4, 9), (23, 9)])
def test_the_day_that_a_file_begins_on_is_history_if_its_gap_can_be_filled(tmp_path, first_hour, days):
    wind = rows(HEADER, lambda row: "5,6", f"2021-07-05T{first_hour:02}:00", 24 * 11 - first_hour)
    assert len(load(tmp_path, wind=wind).days[0].wind_errors_mw) == days


def test_without_history_a_seeded_model_stands_in_and_says_so(tmp_path):
    steady = rows(HEADER, lambda hour: "50,51")
    settings = {"wind.capacity_mw": 100, "dispatch.scenarios": 100}
    case = load(tmp_path, settings, wind=steady)
    errors_mw = case.days[0].wind_errors_mw
    assert any("error model" in warning for warning in case.warnings)
    assert errors_mw.std() == pytest.approx(20, abs=2.5) and np.abs(errors_mw).max() <= 50
    assert np.array_equal(errors_mw, load(tmp_path, settings, wind=steady).days[0].wind_errors_mw)
    assert not np.array_equal(errors_mw, load(tmp_path, settings | {"seed": 1}, wind=steady).days[0].wind_errors_mw)


@pytest.mark.parametrize(("day", "hours"), [("2021-03-14", 23), ("2021-11-07", 25)])
@pytest.mark.parametrize("clock", ["%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M%z"])
def test_days_of_23_and_25_hours(tmp_path, day, hours, clock):
    midnight = pd.Timestamp(day, tz="America/New_York")
    lines = [f"{midnight + pd.Timedelta(hours=hour):{clock}},{hour % 50}" for hour in range(-240, 50)]
    power = "\n".join([HEADER, *(f"{line},60" for line in lines)])
    settings = {"time.start": day, "time.timezone": "America/New_York", "time.days": 2}
    odd, after = load(tmp_path, settings, weather="\n".join(["time,outdoor_c", *lines]), wind=power, load=power).days
    assert odd.outdoor_forecast_c[::12].tolist() == list(range(hours + 1))
    assert odd.load_forecast_mw[::12, 0].tolist() == list(range(hours))
    assert (odd.wind_errors_mw.shape, after.wind_errors_mw.shape) == ((10, 12 * hours, 1), (11, 288, 1))
    assert after.wind_errors_mw[-1, [0, -1], 0].tolist() == [60, 61 - hours]


def test_a_file_in_standard_time_needs_its_zone_named(tmp_path):
    weather = rows("time,outdoor_c", lambda hour: hour, "2021-03-14T00:00", 48)
    settings = {"time.timezone": "America/New_York", "weather.start": "2021-03-15"}
    assert "row 4, column time: '2021-03-14T02:00' is skipped by daylight saving" in refusal(
        tmp_path, settings, weather=weather
    )
    case = load(tmp_path, settings | {"weather.timezone": "UTC-05:00"}, weather=weather)
    assert case.days[0].outdoor_forecast_c[0] == 23


def test_farms_side_by_side_or_row_by_row(tmp_path):
    wide = rows("time,North forecast (MW),North actual (MW),south_forecast_mw,south_actual_mw", lambda hour: "1,2,3,4")
    by_farm = "".join(rows("time,farm,forecast_mw,actual_mw", lambda _, c=c: c) for c in ("south,3,4", "north,1,2"))
    by_bus = by_farm.replace("farm", "bus").replace("north", "2").replace("south", "6")
    placed = {"wind.buses": {"north": 2, "south": 6}}
    for wind, settings in ((wide, placed), (by_farm, placed), (by_bus, {})):
        case = load(tmp_path, settings, wind=wind)
        assert case.wind_bus.tolist() == [1, 5]
        assert (case.days[0].wind_forecast_mw[0].tolist(), case.days[0].wind_actual_mw[0].tolist()) == (
            [1, 3],
            [2, 4],
        )
    assert "Did you mean north?" in refusal(tmp_path, {"wind.buses": {"nort": 2}}, wind=wide)


def test_load_zones_keep_the_grids_shares_within_them(tmp_path):
    table = rows("time,east_forecast_mw,east_actual_mw,west_forecast_mw,west_actual_mw", lambda hour: "90,90,10,10")
    case = load(tmp_path, {"load.zones": {"east": [3, 4], "west": [1, 2]}}, load=table)
    assert case.load_shares @ case.days[0].load_forecast_mw[0] == pytest.approx([5, 5, 30, 60, 0, 0])
    summed = load(tmp_path, load=table)
    assert summed.load_shares @ summed.days[0].load_forecast_mw[0] == pytest.approx([0, 0, 20, 40, 40, 0])


@pytest.mark.parametrize(
    ("wind", "cause"),
    [
        (rows(HEADER, lambda hour: "50000,60000"), "Give MW, or set wind.scale"),
        (rows(HEADER, lambda hour: "50,60000"), "differ in size"),
        (WIND.replace(",12,", ",-12,"), "row 4, column forecast_mw: '-12' is negative"),
        (WIND.replace("actual_mw", "actul_mw"), "Did you mean actual_mw?"),
        (WIND.replace("_mw", "_pu"), "no unit of power"),
        (rows("time,speed,direction", lambda hour: "5,270"), "which of speed, direction"),
    ],
)
def test_power_faults_are_named(tmp_path, wind, cause):
    assert cause in refusal(tmp_path, {"ask_in_doubt": False}, wind=wind)


def test_rts_gmlc_as_published(tmp_path):
    folder = shared_data("rts_gmlc")
    settings = {
        "grid.case": folder,
        "fleets.homes.bus": 101,
        "wind.buses": {"309_WIND_1": 309, "122_WIND_1": 122},
        "time.timezone": "America/Los_Angeles",
    }
    for kind, name in (("wind", "wind"), ("load", "regional_Load")):
        settings[f"{kind}.file"], settings[f"{kind}.actual_file"] = (
            folder / f"{run}_{name}.csv" for run in ("DAY_AHEAD", "REAL_TIME")
        )
        settings[f"{kind}.start"] = "2020-07-15"
    case = load(tmp_path, settings)
    # Periods 13 and 146 start at 12:00 and 12:05 standard time.
    day, step = case.days[0], 13 * 12 + 1
    assert (day.wind_forecast_mw[step].tolist(), day.wind_actual_mw[step].tolist()) == (
        [38.7, 111.1],
        [16, 45],
    )
    assert day.load_actual_mw[step].tolist() == [2223.836614, 2215.522388, 2001.006606]
    assert case.load_shares[case.grid.buses.index(101)] == pytest.approx([108 / 2850, 0, 0])
    units = case.grid.generators
    assert (len(case.grid.buses), len(case.grid.branches), units.name[0], units.ramp_mw_per_h[0]) == (
        73,
        120,
        "101_CT_1",
        180,
    )
    assert units.cost_points[0][:2, 1] == pytest.approx(np.cumsum([8 * 13.114, 4 * 9.456]) * 10.3494)


def prices(tmp_path, text, findings=None):
    (tmp_path / "prices.csv").write_text(text)
    return read_daily_prices(tmp_path / "prices.csv", [DAY], Description(), findings or Findings())[0]


def test_prices_hold_until_the_next_row(tmp_path):
    tariff = "time,Price ($/MWh)\n2021-07-15T00:00,-5\n2021-07-15T07:00,$80.50\n2021-07-15T16:30,(2)\n"
    assert prices(tmp_path, tariff).tolist() == [-5] * 84 + [80.5] * 114 + [-2] * 90
    assert prices(tmp_path, rows("time,price_usd_per_kwh", lambda hour: hour / 8))[18] == 125


def test_prices_of_another_day_or_half_a_day_are_refused(tmp_path):
    header = "time,price_usd_per_mwh"
    for text in (
        rows(header, str, count=12),
        rows(header, str, "2021-07-14T00:00"),
        f"{header}\n2021-07-14,5",
    ):
        with pytest.raises(InputError, match="2021-07-15T"):
            prices(tmp_path, text)
    findings = Findings()
    assert prices(tmp_path, rows(header, lambda hour: "" if hour == 5 else hour), findings)[5 * 12] == 4
    assert "short gap" in findings.warnings[0]
