"""Dropouts and spikes are gaps. What the weather and the markets really do is not."""

import re

import numpy as np
import pandas as pd
import pytest
from needs import shared_data
from scenario_files import assert_same, load, refusal, rows

import hvactwin
from hvactwin.readers.findings import Findings
from hvactwin.scenarios.inputs.loading import load_case
from hvactwin.scenarios.inputs.prices import load_prices
from hvactwin.scenarios.inputs.writing import write_case

DAY = "2020-07-15"


@pytest.fixture
def copy(tmp_path):
    return hvactwin.init(tmp_path / "copy", "houses").parent


def edit(folder, name, column, first, hours, change):
    """Returns the rows that changed, as a spreadsheet numbers them."""
    table = pd.read_csv(folder / f"{name}.csv", dtype={column: float})
    times = pd.to_datetime(table["time"].str[:16])
    chosen = (times >= first) & (times < pd.Timestamp(first) + pd.Timedelta(hours=hours))
    table.loc[chosen, column] = change(table.loc[chosen, column])
    table.to_csv(folder / f"{name}.csv", index=False)
    return np.flatnonzero(chosen) + 2


def outliers_in(folder, overrides=None):
    return [text for text in hvactwin.check(folder, overrides)["warnings"] if "a dropout or a spike" in text]


FAULTS = {
    "zeros in the load's history": ("load", "actual_mw", "2020-07-10T14:00", 1, lambda mw: 0 * mw),
    "a day of zeros there": ("load", "actual_mw", "2020-07-10T00:00", 24, lambda mw: 0 * mw),
    "a lost decimal point": ("load", "actual_mw", f"{DAY}T12:00", 0.05, lambda mw: 100 * mw),
    "a slipped one": ("load", "forecast_mw", f"{DAY}T12:00", 0.05, lambda mw: mw / 10),
    "a doubled hour": ("load", "actual_mw", f"{DAY}T18:00", 1, lambda mw: 2 * mw),
    "a wrong sign": ("load", "actual_mw", f"{DAY}T03:00", 0.05, lambda mw: -mw),
    "more wind than a farm gives": ("wind", "actual_mw", "2020-07-10T14:00", 0.05, lambda mw: 0 * mw + 550),
    "a frozen July": ("weather", "outdoor_c", f"{DAY}T13:00", 2, lambda c: 0 * c),
    "a mistyped temperature": ("weather", "outdoor_c", f"{DAY}T04:00", 1, lambda c: c + 30),
    "a dark noon": ("weather", "ghi_w_per_m2", f"{DAY}T13:00", 1, lambda sun: 0 * sun),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_reads_as_if_its_cells_were_blank_and_its_rows_are_named(copy, tmp_path, fault):
    *place, change = FAULTS[fault]
    changed = edit(copy, *place, change)
    case, (warning,) = load_case(copy), outliers_in(copy)
    assert (f"row {changed[0]} " if len(changed) == 1 else f"rows {changed[0]} to {changed[-1]} ") in warning
    assert not outliers_in(copy, {f"{place[0]}.keep_outliers": True})
    edit(copy, *place, lambda values: np.nan * values)
    assert_same(case, load_case(copy))
    write_case(case, tmp_path / "run")
    assert_same(case, load_case(tmp_path / "run"))


def test_a_dropout_too_long_to_fill_is_refused_by_its_rows(copy):
    changed = edit(copy, "load", "actual_mw", f"{DAY}T08:00", 5, lambda mw: 0 * mw)
    with pytest.raises(hvactwin.InputError, match=f"rows {changed[0]} to {changed[-1]} .* load.keep_outliers = true"):
        load_case(copy)


def power(values, hours=24):
    return rows("time,forecast_mw,actual_mw", lambda hour: f"{values(hour)},{values(hour)}", count=hours)


@pytest.mark.parametrize(
    ("section", "values", "hours"),
    [
        ("wind", lambda hour: max(abs(hour - 12) * 10 - 20, 0), 24),  # it fades to a calm, and returns
        ("wind", lambda hour: 80 * (not 6 <= hour < 14), 24),  # a storm stops the farm
        ("wind", lambda hour: 0, 24),
        ("load", lambda hour: 90 * np.cos(hour * np.pi / 12) + 40, 24),  # rooftops take it below zero
        ("load", lambda hour: 60 + 90 * (hour % 24 in (1, 2)), 120),  # a depot charges every night
        ("load", lambda hour: 100 + 80 * (hour > 11), 24),  # a smelter starts
    ],
)
def test_what_really_happens_stays(tmp_path, section, values, hours):
    day = load(tmp_path, {"time.step_minutes": 60}, **{section: power(values, hours)}).days[0]
    assert getattr(day, f"{section}_actual_mw")[:, 0] == pytest.approx([values(hour) for hour in range(24)])


def test_an_hour_of_zeros_in_a_gale_is_a_dropout_and_one_of_a_short_file_is_found_too(tmp_path):
    wind = rows("time,forecast_mw,actual_mw", lambda hour: f"80,{85 * (hour != 9)}")
    case = load(tmp_path, wind=wind, load=power(lambda hour: 17612 if hour == 23 else 176.12))
    assert set(case.days[0].wind_actual_mw.ravel()) == {85} and case.days[0].load_actual_mw.max() == 176.12
    assert "load.keep_outliers" in refusal(tmp_path, load=power(lambda hour: 150 * (hour < 18)))


def test_a_cold_front_a_thaw_and_a_price_spike_stay(tmp_path):
    outdoor_c = [18] * 6 + [4, 2, 0, 0, 0, 0, 1] + [3] * 11
    case = load(tmp_path, {"time.step_minutes": 60}, weather=rows("time,outdoor_c", outdoor_c.__getitem__))
    assert case.days[0].outdoor_forecast_c[:-1].tolist() == outdoor_c
    prices = [9000 if hour == 17 else 0 if hour == 3 else 30 for hour in range(24)]
    (path := tmp_path / "prices.csv").write_text(rows("time,price_usd_per_mwh", prices.__getitem__))
    assert load_prices(case, path, Findings())[0].tolist() == prices


@pytest.mark.parametrize(
    ("name", "found"), [("chicago_tmy3.epw", []), ("723170TYA.CSV", []), ("pvgis_45N_8E.epw", ["1843", "6885"])]
)
def test_a_year_of_real_weather_has_no_outlier_but_two_dark_noons(tmp_path, name, found):
    keys = {
        "time": {"start": "2021-01-02", "days": 360, "timezone": "UTC", "step_minutes": 60},
        "weather.file": shared_data(f"weather/{name}"),
        "weather.errors": shared_data("temperature_forecast/nyc_day_ahead.csv"),
    }
    case = load(tmp_path, keys | {"wind": None}, load=rows("hour,load_mw", lambda _: 150).replace("2021-07-15T", ""))
    assert re.findall(r"rows? (\d+)", "".join(one.text for one in case.notices if one.code == "outlier")) == found
