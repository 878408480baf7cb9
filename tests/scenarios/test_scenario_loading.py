"""Scenario files, overrides, bundled scenarios, presets and the folders that are written."""

import json
import re
import subprocess
import sys
from datetime import date

import numpy as np
import pandas as pd
import pytest
from needs import ROOT, shared_data
from scenario_files import (
    CASE,
    FLEET,
    LOAD,
    SCENARIO,
    WEATHER,
    WIND,
    assert_same,
    load,
    refusal,
    rows,
    write_scenario,
)

from hvactwin.core.errors import InputError
from hvactwin.scenarios.inputs.loading import load_case, load_fleet_case
from hvactwin.scenarios.inputs.settings import bundled_names, keys_of, parse_overrides
from hvactwin.scenarios.inputs.writing import init_scenario, write_case
from hvactwin.scenarios.presets import preset_fleet
from hvactwin.scenarios.schema import Scenario
from hvactwin.workflows.check import describe


def test_overrides_are_toml_or_plain_text():
    texts = [
        "a=2",
        "b = false",
        "c=2020-07-01",
        "d=affine-lp",
        "e=run #2",
        "f='3'",
        "g={x=[1]}",
        "h=x=y",
        "i=1#2",
    ]
    values = [2, False, date(2020, 7, 1), "affine-lp", "run #2", "3", {"x": [1]}, "x=y", "1#2"]
    assert list(parse_overrides(texts).values()) == values
    with pytest.raises(InputError, match="key=value"):
        parse_overrides(["time.days"])


def test_override_paths_start_from_the_working_directory_and_displace_a_preset(tmp_path, monkeypatch):
    folder = write_scenario(tmp_path / "mine")
    monkeypatch.chdir(tmp_path)
    fleet = load_case("houses", {"fleets.houses.file": "mine/fleet.csv"}).fleets["houses"]
    assert (fleet.id.tolist(), fleet.count.tolist()) == (["a", "b"], [1, 1])
    case = load_case(folder, {"fleets.homes.buildings": np.int64(3), "fleets.homes.preset": "table-ii"})
    assert (len(case.fleets["homes"]), case.scenario.name) == (3, "mine")


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"weather.sigma": 1}, "weather.sigma: unknown. Did you mean sigma_k?"),
        ({"days": 2}, "Did you mean time.days?"),
        ({"time.timezone": "New York"}, "such as America/New_York"),
        ({"time.step_minutes": 7}, "must divide period_minutes"),
        ({"time.days": True}, "does not take true or false"),
        ({"time.start": "15.7.2021"}, "Write it like 2020-07-15"),
        ({"fleets.homes.bus": 9}, "fleets.homes.bus: the grid has no bus 9"),
        ({"fleets.homes.preset": "house"}, "Did you mean houses?"),
        ({"fleets.homes.buildings": 5}, "shape a preset"),
        ({"grid.case": "sixbus"}, "Did you mean six-bus?"),
        ({"wind.bus": None}, "wind.bus: missing"),
        ({"seed.x": 1}, "seed"),
    ],
)
def test_faulty_keys_are_named(tmp_path, overrides, cause):
    assert cause in refusal(tmp_path, overrides)


@pytest.mark.parametrize(
    "overrides",
    [
        {"influx.url": "http://me:hush@localhost"},
        {"influx.url": "http://localhost?p=hush"},
        {"influx.token": "hush"},
    ],
)
def test_credentials_are_refused_and_not_repeated(tmp_path, overrides):
    message = refusal(tmp_path, overrides)
    assert "INFLUX_TOKEN" in message and "hush" not in message


def test_a_newer_format_is_named_before_its_keys(tmp_path):
    (tmp_path / "new.toml").write_text("format = 4\nnovelty = 1\n" + SCENARIO)
    with pytest.raises(InputError, match=r"format 4 is newer .* Upgrade hvactwin\.$"):
        load_case(tmp_path / "new.toml")


def test_all_problems_come_at_once(tmp_path):
    message = refusal(
        tmp_path,
        {"comfort.risk": 2},
        fleet=FLEET.replace("a,0.3", "a,x").replace(",23,", ",230,"),
        weather=WEATHER.replace(",21.0", ",y"),
        wind=WIND.replace("07-15T05", "soon"),
        load=LOAD.replace("160,170", "160,z"),
    )
    assert "comfort.risk" in message
    assert sorted(re.findall(r"(\w+)\.csv, row (\d+), column (\w+)", message)) == [
        ("fleet", "2", "ua_kw_per_k"),
        ("fleet", "3", "setpoint_c"),
        ("load", "12", "actual_mw"),
        ("weather", "4", "outdoor_c"),
        ("wind", "7", "time"),
    ]


def test_describe(tmp_path):
    understood = json.loads(json.dumps(describe(load(tmp_path, {"fleets.homes.count": 2.5})), allow_nan=False))
    assert understood["outdoor_c"] == [20 + hour / 2 for hour in range(24)]
    assert (understood["fleet"]["rows"], understood["fleet"]["p_max_kw"]) == (2, 2.5 * 10.5)
    assert understood["grid"] == {"buses": 6, "branches": 7, "generators": 3, "capacity_mw": 340}


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(bundled_names()) - {"baseboards", "peak-season", "rts-year"}))
def test_a_bundled_scenario_has_its_whole_month_and_survives_both_copies(tmp_path, name):
    case = load_case(name)
    first = pd.Timestamp(case.scenario.time.start).replace(day=1)
    month = {"time.start": first.date(), "time.days": first.days_in_month}
    whole = load_case(name, month)
    assert not whole.warnings
    assert {len(day.wind_errors_mw) for day in whole.days} == {30}
    assert_same(whole, load_case(init_scenario(tmp_path / "copy", name), month))
    write_case(case, tmp_path / "run")
    assert_same(case, load_case(tmp_path / "run"))


@pytest.mark.parametrize("name", ["baseboards", "peak-season"])
def test_a_bundled_scenario_of_events_survives_a_copy(tmp_path, name):
    case, copy = load_fleet_case(name), load_fleet_case(init_scenario(tmp_path, name))
    assert_same(case, copy)
    assert copy.scenario.events == case.scenario.events != () and not case.warnings


def test_bundled_series_are_those_of_their_sources():
    day = load_case("houses", {"time.start": "2020-07-15"}).days[0]
    assert (day.wind_forecast_mw[145, 0], day.wind_actual_mw[145, 0]) == pytest.approx(
        np.array([191.9, 214.1]) * 110 / 799.1, abs=0.005
    )
    source = load_case("houses", {"time.start": "2020-07-15", "weather.file": shared_data("weather/723170TYA.CSV")})
    assert_same(day, source.days[0])


def test_an_awkward_case_is_written_to_the_bit_and_can_be_moved(tmp_path):
    chance = np.random.default_rng(0)

    def noise(header, start="2021-11-06T00:00", count=400):
        return rows(
            header,
            lambda _: ",".join(map(str, chance.uniform(0, 30, header.count(",")))),
            start,
            count,
            13,
            "Z",
        )

    (tmp_path / "case.m").write_text(CASE)
    ids = ["007", "NA", "1+1", '"a, ""b"""', "#1", "Total", "Мир"]
    case = load(
        tmp_path,
        {
            "name": 'say "hi"\\',
            "time": {"start": "2021-11-07", "timezone": "America/New_York", "days": 2},
            "grid.case": tmp_path / "case.m",
            "weather.errors": tmp_path / "errors.csv",
            "wind.buses": {"a": 70, "b": 5},
            "load.zones": {"a": [3, 5], "b": [70]},
            "load.scale": 1 / 3,
            "fleets.NA": {"bus": 70, "preset": "heat-pumps", "buildings": 3, "count": 0.7},
        },
        fleet=FLEET.splitlines()[0] + "".join(f"\n{name},0.3,4.8,0.56,2.3,3.5,0,0,4,24,1.5" for name in ids),
        weather=noise("time,outdoor_c,actual_c,ghi_w_per_m2"),
        errors=noise("time,forecast_c,actual_c"),
        wind=noise("time,a_forecast_mw,a_actual_mw,b_forecast_mw,b_actual_mw", "2021-10-31T00:00", 1100),
        load=noise("time,a_forecast_mw,a_actual_mw,b_forecast_mw,b_actual_mw"),
    )
    write_case(case, tmp_path / "run")
    for source in tmp_path.glob("*.*"):
        source.unlink()
    again = load_case((tmp_path / "run").rename(tmp_path / "moved"))
    assert_same(case, again)
    write_case(again, tmp_path / "twice")
    for path in (tmp_path / "twice").rglob("*.*"):
        assert path.read_bytes() == (tmp_path / "moved" / path.relative_to(tmp_path / "twice")).read_bytes()
    assert again.fleets["homes"].id.tolist() == ["007", "NA", "1+1", 'a, "b"', "#1", "Total", "Мир"]
    assert again.scenario.name == 'say "hi"\\' and again.days[0].outdoor_actual_c is not None


def test_no_wind_and_no_fleets(tmp_path):
    case = load(tmp_path, {"wind": None, "fleets": {}})
    assert case.days[0].wind_actual_mw.shape == (288, 0) and describe(case)["fleet"]["rows"] == 0
    write_case(case, tmp_path / "run")
    assert_same(case, load_case(tmp_path / "run"))


@pytest.mark.parametrize("name", ["houses", "ieee118"])
def test_plain_files_drop_into_a_copy_unscaled(tmp_path, name):
    text = init_scenario(tmp_path, name).read_text()
    write_scenario(tmp_path)
    (tmp_path / "scenario.toml").write_text(text)
    case = load_case(tmp_path, {"time.start": "2021-07-15"})
    day = case.days[0]
    assert (day.outdoor_forecast_c[0], day.wind_actual_mw[0].sum(), day.load_actual_mw[0].sum()) == (
        20,
        20,
        160,
    )
    ids = np.concatenate([fleet.id for fleet in case.fleets.values()])
    assert len(set(ids)) == len(ids) == 2 * len(case.fleets)


def test_nothing_is_overwritten(tmp_path):
    case = load(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for write in (init_scenario, lambda folder: write_case(case, folder)):
        with pytest.raises(InputError, match="Choose another folder"):
            write(tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_the_middle_house_is_gridlabds():
    reference = pd.read_csv(shared_data("etp/gridlabd_houses.csv"), index_col=0).loc["above_normal"]
    house = preset_fleet("houses", 1, heterogeneity=0)
    for column in ("ua_kw_per_k", "hm_kw_per_k", "ca_kwh_per_k", "cm_kwh_per_k"):
        assert getattr(house, column)[0] == pytest.approx(reference[column], abs=2e-4)
    assert house.p_max_kw[0] * house.cop[0] == pytest.approx(reference["cooling_capacity_kw_thermal"], abs=1e-3)


def test_presets_follow_the_papers_ranges_and_the_seed():
    units = preset_fleet("table-ii", 5000)
    assert (units.ca_kwh_per_k.min(), units.ca_kwh_per_k.max()) == pytest.approx((500, 3500), abs=5)
    wide = preset_fleet("table-ii", 5000, heterogeneity=1.6)
    assert wide.ca_kwh_per_k.min() > 0 and wide.band_k.min() > 0 and wide.setpoint_c.max() > 22.5
    assert_same(units.take(slice(40)), preset_fleet("table-ii"))

    def bands(**overrides):
        return load_case("six-bus", overrides).fleets["units"].band_k.tolist()

    assert bands(seed=1) == bands(**{"fleets.units.seed": 1}) != bands()


def test_every_key_is_documented():
    manual = (ROOT / "docs" / "scenario.md").read_text(encoding="utf-8")
    plants = ("wind", "solar", "rooftop", "hydro")
    sections = {"PLANTS": plants, "SERIES": (*plants, "load", "weather", "fleets.NAME.weather")}
    sections["WEATHER"] = sections["SERIES"][-2:]
    for kind, key in re.findall(r"`(PLANTS|SERIES|WEATHER)\.(\w+)`", manual):
        manual += "".join(f"`{section}.{key}`" for section in sections[kind])
    described = (
        *sections["SERIES"],
        "energy_prices",
        "reserve_prices",
        "replay",
        *(f"{name}.actuals" for name in (*plants, "load")),
    )
    of_files = (ROOT / "docs" / "series-files.md").read_text(encoding="utf-8").partition("## Keys")[2]
    for key in re.findall(r"`(\w+)`", "".join(re.findall(r"(?m)^\|.*?\|", of_files))):
        manual += "".join(f"`{section}.{key}`" for section in described)
    keys = set(keys_of(Scenario))
    leaves = keys - {key[:length] for key in keys for length in range(len(key))}
    assert [name for key in leaves if f"`{(name := '.'.join(key))}`" not in manual] == []


def test_loading_imports_no_heavy_library():
    code = "import sys, hvactwin.cli, hvactwin.scenarios.inputs.writing, hvactwin.workflows.check; print(*sys.modules)"
    imported = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"cvxpy", "numba", "mosaik", "plotly", "pandas", "scipy"} & set(imported.split())
