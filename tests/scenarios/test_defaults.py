"""What a scenario leaves unsaid is chosen so that the answer is right, or else asked for."""

import re

import numpy as np
import pandas as pd
import pytest
from builders import OPERATED, TINY, certain_outlook
from needs import shared_data
from scenario_files import FLEET, LOAD, WEATHER, WIND, assert_same, load, refusal, rows, write_scenario

import hvactwin
from hvactwin.controllers.aggregator.flexibility.weather_margins import thermostat_kw
from hvactwin.readers.weather.location import city_of
from hvactwin.scenarios.cosim.midnight import Midnight
from hvactwin.scenarios.cosim.planning import system_for
from hvactwin.scenarios.inputs.loading import load_case
from hvactwin.scenarios.inputs.writing import write_case


def fleet_with(**columns):
    cells = zip(*([name, *values] for name, values in columns.items()), strict=True)
    return "".join(f"{line},{','.join(map(str, more))}\n" for line, more in zip(FLEET.splitlines(), cells, strict=True))


def said(understood):
    return "\n".join(understood["warnings"])


def test_deleting_the_format_line_changes_nothing(tmp_path):
    path = hvactwin.init(tmp_path, "houses")
    whole = load_case(path).scenario
    path.write_text(re.sub(r"(?m)^(format|rules) = .*\n", "", path.read_text()))
    assert load_case(path).scenario == whole and whole.dispatch.costs == "production"


@pytest.mark.parametrize(("bundled", "other"), [("houses", "paper"), ("six-bus", "operated")])
def test_rules_are_chosen_by_name_even_where_a_run_folder_spells_out_their_keys(tmp_path, bundled, other):
    own = {"prices.shedding_usd_per_mwh": 9000}
    write_case(load_case(bundled, own), tmp_path / "run")
    hvactwin.init(tmp_path / "copy", tmp_path / "run")
    path = tmp_path / "copy" / "scenario.toml"
    path.write_text(re.sub(r"(?m)^rules = .*", f'rules = "{other}"', path.read_text()))
    expected = load_case(bundled, own | {"rules": other}).scenario
    assert expected.dispatch != load_case(bundled).scenario.dispatch
    for found in (load_case(tmp_path / "run", {"rules": other}), load_case(path)):
        for section in ("dispatch", "prices", "aggregation", "operating_reserve", "comparison"):
            assert getattr(found.scenario, section) == getattr(expected, section)
    assert load_case(bundled, own | {"format": 1 + (other == "operated")}).scenario.dispatch == expected.dispatch


@pytest.mark.parametrize("mode", ["cool", "heat"])
def test_a_fan_leaves_the_control_alone_and_is_drawn_all_the_same(tmp_path, mode):
    fleet, outlook = fleet_with(fan_kw=(0, 0.4), mode=(mode, mode)), certain_outlook(mean_c=32 if mode == "cool" else 8)
    case = load(tmp_path, fleet=fleet)
    by_power, by_minute = (
        one.fleets["homes"] for one in (case, load_case(tmp_path, {"fleets.homes.control": "setpoint"}))
    )
    assert by_power.is_ideal and not by_minute.is_ideal
    # The model of homes on set points has the fan as a part of its own.
    with_fan_kw, theirs_kw = (thermostat_kw(one, outlook).mean(axis=0) for one in (by_power, by_minute))
    no_fan_kw = thermostat_kw(load(tmp_path, fleet=fleet.replace("0.4,", "0,")).fleets["homes"], outlook).mean(axis=0)
    assert with_fan_kw == pytest.approx(theirs_kw, rel=0.003)
    assert with_fan_kw[0] == no_fan_kw[0] and with_fan_kw[1] > 1.03 * no_fan_kw[1]


@pytest.mark.parametrize(
    "detail",
    [
        {"schedule": ("", "08:00-17:00 +1")},
        {"curves": ("flat", "ochre")},
        {"backup_heat_kw": (0, 5), "mode": ("heat",) * 2},
    ],
)
def test_a_detail_that_needs_set_points_in_one_row_asks_for_the_key(tmp_path, detail):
    message = refusal(tmp_path, fleet=fleet_with(**detail))
    assert f"{next(iter(detail))} of b" in message and 'fleets.homes.control = "setpoint"' in message
    case = load_case(tmp_path, {"fleets.homes.control": "setpoint"})
    assert not case.fleets["homes"].take(np.array([0])).is_ideal
    write_case(case, tmp_path / "run")
    assert_same(case, load_case(tmp_path / "run"))


def test_equipment_that_cycles_takes_set_points_and_refuses_powers(tmp_path):
    assert not load(tmp_path, {"fleets.homes.equipment": "single-stage"}).fleets["homes"].is_ideal
    keys = {"fleets.homes.equipment": "two-stage", "fleets.homes.control": "power"}
    assert "cannot have the equipment of a, b" in refusal(tmp_path, keys)


def test_a_users_own_load_holds_the_homes_once(tmp_path):
    (path := tmp_path / "metered.csv").write_text(LOAD.replace("2021-07-15", "2020-07-21"))
    system = hvactwin.run("houses", tmp_path / "run", TINY | {"load.file": path}).system
    assert system.hvac_baseline_mw.mean() > 3
    assert (system.load_mw + system.hvac_baseline_mw).tolist() == pytest.approx(list(range(160, 184)), abs=1e-4)
    assert not load_case("houses").scenario.load.includes_fleets
    with pytest.raises(hvactwin.InputError, match=r"120,000 buildings .* taken to include them"):
        hvactwin.check("houses", TINY | {"load.file": path, "load.scale": 0.3, "fleets.houses.count": 40_000})


NO_ZONE = {"time.timezone": None}
OPEN_METEO = "latitude,longitude,elevation,utc_offset_seconds,timezone\n-33.9,151.2,38.0,36000,Australia/Sydney\n\n"


def hourly_c(suffix="", head="time,outdoor_c"):
    return rows(head, lambda hour: 20 + hour % 24 / 2, "2021-07-14T00:00", 72, suffix=suffix)


@pytest.mark.parametrize(
    ("weather", "keys", "zone"),
    [
        (hourly_c("-04:00"), {}, "Etc/GMT+4"),
        (hourly_c(), {"weather.timezone": "America/Denver"}, "America/Denver"),
        (OPEN_METEO + hourly_c(head="time,temperature_2m (°C)"), {}, "Australia/Sydney"),
    ],
)
def test_the_time_zone_is_the_one_that_the_weather_states(tmp_path, weather, keys, zone):
    understood = hvactwin.check(write_scenario(tmp_path, weather=weather), NO_ZONE | keys)
    assert understood["time"]["timezone"] == zone and understood["outdoor_c"][:2] == [20, 20.5]
    assert f"time.timezone: not given, so it is {zone}" in said(understood)


@pytest.mark.parametrize(("name", "zone"), [("chicago_tmy3.epw", "Etc/GMT+6"), ("723170TYA.CSV", "Etc/GMT+5")])
def test_a_typical_year_gives_its_stations_zone(tmp_path, name, zone):
    case = load(tmp_path, NO_ZONE | {"weather.file": shared_data(f"weather/{name}")})
    assert case.scenario.time.timezone == zone and 10 <= case.days[0].ghi_w_per_m2.argmax() / 12 <= 14


@pytest.mark.parametrize("weather", [WEATHER, hourly_c("Z"), hourly_c("+05:30")])
def test_otherwise_the_time_zone_is_asked_for(tmp_path, weather):
    assert re.search(r"time\.timezone: missing.* like America/New_York", refusal(tmp_path, NO_ZONE, weather=weather))


SUNLIT = fleet_with(solar_aperture_m2=(2, 3))


def test_the_estimated_sun_is_near_the_measured_one_over_a_month(tmp_path):
    july = {"time.start": "2020-07-01", "time.days": 31}
    hvactwin.init(tmp_path, "houses")
    measured = load_case(tmp_path, july)
    pd.read_csv(tmp_path / "weather.csv").drop(columns="ghi_w_per_m2").to_csv(tmp_path / "weather.csv", index=False)
    estimated = load_case(tmp_path, july | {"weather.latitude_deg": 36.1, "weather.longitude_deg": -79.95})
    ours, theirs = (np.array([day.ghi_w_per_m2 for day in case.days]) for case in (estimated, measured))
    assert ours.mean() == pytest.approx(theirs.mean(), rel=0.1)
    assert np.average(range(288), weights=ours.sum(axis=0)) == pytest.approx(
        np.average(range(288), weights=theirs.sum(axis=0)), abs=3
    )
    write_case(estimated, tmp_path / "run")
    assert_same(estimated, load_case(tmp_path / "run"))


@pytest.mark.parametrize(
    ("weather", "keys", "place"),
    [
        (WEATHER, {"time.timezone": "US/Eastern"}, "40.70 and longitude -74.00, the city of"),
        (WEATHER, {"weather.latitude_deg": 50, "weather.longitude_deg": 1}, "50.00 and longitude 1.00, as the keys"),
        (OPEN_METEO + hourly_c(head="time,temperature_2m (°C)"), NO_ZONE, "-33.90 and longitude 151.20, as the file"),
        (
            rows("time,outdoor_c,lat,lon", lambda hour: f"{20 + hour / 2},6.5,3.4"),
            {},
            "6.50 and longitude 3.40, as the",
        ),
    ],
)
def test_the_site_of_the_sun_is_named(tmp_path, weather, keys, place):
    understood = hvactwin.check(write_scenario(tmp_path, weather=weather, fleet=SUNLIT), keys)
    assert understood["weather"]["peak_ghi_w_per_m2"] > 250 and f"at latitude {place}" in said(understood)


def test_a_site_that_nothing_gives_is_asked_for_only_if_the_sun_matters(tmp_path):
    assert "Give weather.latitude_deg and weather.longitude_deg" in refusal(tmp_path, fleet=SUNLIT)
    assert not load(tmp_path).days[0].ghi_w_per_m2.any()
    assert city_of("EST") is None and city_of("America/Sao_Paulo") == pytest.approx((-23.53, -46.62), abs=0.01)


@pytest.mark.parametrize("lone", [True, False])
def test_the_operator_expects_errors_only_of_curves_that_have_them(tmp_path, lone):
    wind, sun, load_mw = (text if not lone else re.sub(r"(?m),[^,]*$", "", text) for text in (WIND, WIND, LOAD))
    keys = {"rules": "operated", "solar": {"file": tmp_path / "solar.csv", "bus": 4}}
    case = load(tmp_path, keys, wind=wind, solar=sun, load=load_mw)
    system = system_for(case, 0, Midnight.first(case))
    for errors_mw in (system.wind_errors_mw, system.background.load_errors_mw, system.profiles.errors_mw):
        assert errors_mw.any() != lone
    assert ("Gaussian" in said(hvactwin.check(tmp_path, keys))) != lone


def test_a_day_of_lone_curves_needs_less_reserve_than_one_with_errors(tmp_path):
    def required_mwh(name, actual):
        curves = {
            kind: rows("time,forecast_mw,actual_mw", lambda hour, mw=mw: f"{mw},{mw + actual * (hour == 23)}")
            for kind, mw in (("wind", 30), ("load", 150))
        }
        keys = {key: value for key, value in OPERATED.items() if not key.startswith(("fleets", "time.start"))}
        keys |= {"fleets": None, "rules": "operated"}
        run = hvactwin.run(write_scenario(tmp_path / name, **curves), tmp_path / name / "run", keys)
        return run.summary["operating_reserve_mwh"]["up_required"]

    assert required_mwh("lone", 0) == pytest.approx(0, abs=1e-6) and required_mwh("uncertain", 1) > 50


@pytest.mark.slow
def test_a_fleet_too_large_for_the_grid_is_named(tmp_path):
    keys = OPERATED | {"time.start": "2020-07-15", "fleets.houses.buildings": 10}
    with pytest.raises(hvactwin.RunError, match=r"too large .* fleets\.houses has 200,000 buildings, which draw up to"):
        hvactwin.run("houses", tmp_path / "lines", keys | {"fleets.houses.count": 20_000})
    for command in (hvactwin.check, lambda scenario, keys: hvactwin.run(scenario, tmp_path / "units", keys)):
        with pytest.raises(hvactwin.InputError, match="their 2,000,000 buildings draw a mean of about"):
            command("houses", keys | {"fleets.houses.count": 200_000})
    assert not (tmp_path / "units").exists()


def test_a_mild_day_is_blamed_on_the_weather(tmp_path):
    (path := tmp_path / "mild.csv").write_text(
        rows("time,outdoor_c,ghi_w_per_m2", lambda _: "17,0", "2020-07-21T00:00")
    )
    summary = hvactwin.run(
        "houses", tmp_path / "run", TINY | {"weather.file": path, "fleets.houses.buildings": 10}
    ).summary
    assert "draw nothing for most of this day" in said(summary)
    assert "clusters" not in said(summary) and "prices." not in said(summary)


@pytest.mark.parametrize("method", ["direct", "outer"])
def test_check_refuses_more_rows_than_a_method_takes(method):
    keys = {"aggregation.method": method, "fleets.houses.count": 1}
    assert hvactwin.check("houses", keys | {"fleets.houses.buildings": 500})["fleet"]["rows"] == 500
    with pytest.raises(hvactwin.InputError, match=r"at most 500 rows a fleet\. fleets\.houses has 501"):
        hvactwin.check("houses", keys | {"fleets.houses.buildings": 501})
