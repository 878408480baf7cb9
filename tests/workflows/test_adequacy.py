"""Indices of adequacy, the fleets' firm capacity, and a home's value."""

import json
from itertools import pairwise, product

import numpy as np
import pandas as pd
import pytest
from builders import OPERATED, cli
from needs import shared_data
from scipy import integrate

import hvactwin
from hvactwin import InputError
from hvactwin.core.outages import CapacityTable, FailingUnits, spells_out_h
from hvactwin.readers.findings import Findings
from hvactwin.readers.grid.failing_units import read_failing_units
from hvactwin.scenarios.inputs.loading import load_fleet_case
from hvactwin.workflows.adequacy import weather
from hvactwin.workflows.adequacy.relief import EventLimits, changes_mw, on_thermostats

SCENARIO = """
[time]
start = 2021-07-01
days = 4
timezone = "UTC"
[weather]
file = "weather.csv"
[grid]
case = "units.csv"
[load]
file = "load.csv"
[adequacy]
sizes = []
replayed_days = 3
"""
UNITS = "p_max_mw,forced_outage_rate,mean_repair_h\n" + "".join(f"{mw},0.05,10\n" for mw in range(60, 200, 7))
# At 33 °C each draws 1 kW, and all draw 100 MW.
FLEET = """\
id,ua_kw_per_k,hm_kw_per_k,ca_kwh_per_k,cm_kwh_per_k,cop,p_max_kw,setpoint_c,band_k,count,mass_fraction,p_min_kw
a,0.3,1.0,1.0,3.0,3,3,23,1.1,100000,0,0
"""
HOURS = pd.date_range("2020-01-01", "2022-01-01", freq="h")


def write(path, times=HOURS, **columns):
    pd.DataFrame({"time": times, **columns}).to_csv(path, index=False)


@pytest.fixture
def system(tmp_path):
    for name, text in {"scenario.toml": SCENARIO, "units.csv": UNITS, "fleet.csv": FLEET}.items():
        (tmp_path / name).write_text(text)
    july = HOURS[HOURS >= "2021-07-01"][:300]
    write(tmp_path / "weather.csv", july, outdoor_c=33, ghi_w_per_m2=0)
    write(tmp_path / "load.csv", july, load_mw=1800 - 300 * np.cos((july.hour - 4) * np.pi / 12))
    return tmp_path


def studied(folder, keys=None, fleet=None, **options):
    if fleet:
        (folder / "fleet.csv").write_text(fleet)
    keys = ({"fleets.homes.file": folder / "fleet.csv"} if fleet else {}) | {"adequacy.samples": 20_000} | (keys or {})
    return hvactwin.adequacy(folder, folder / "out", keys, overwrite=True, cores=1, **options)


def warnings_of(summary):
    """But for that on a span of less than a season, which must be there."""
    others = [text for text in summary["warnings"] if "a whole year's risk" not in text]
    assert len(others) == len(summary["warnings"]) - 1
    return others


def assert_published(summary, published):
    found = summary["without_fleets"]
    for name, text in zip(("lolh", "lole_days", "eue_mwh"), published, strict=True):
        assert f"{found[name]:.{len(text.partition('.')[2])}f}" == text
        assert found["sampled"][name]["low"] < found[name] < found["sampled"][name]["high"] < 1.4 * found[name]
        assert summary["with_fleets"][name] == found[name]
    assert summary["elcc_mw"] == summary["per_home"]["firm_kw"] == 0


def test_unnamed_units_keep_the_numbers_of_their_rows_as_in_a_run(tmp_path):
    (path := tmp_path / "units.csv").write_text("p_max_mw,forced_outage_rate\n50,0.1\n0,0.1\n20,0.1\n")
    assert read_failing_units(path, None, Findings()).name == ("G1", "G3")


def test_rts_79_has_its_published_indices_and_no_fleet_adds_nothing(system):
    load_mw = pd.read_csv(shared_data("adequacy/rts79_load.csv"))["load_mw"]
    write(system / "load.csv", HOURS[: len(load_mw)], load_mw=load_mw)
    write(system / "weather.csv", HOURS[:9000], outdoor_c=20)
    keys = {"time.start": "2020-01-01", "time.days": 364, "grid.case": shared_data("adequacy/rts79_units.csv")}
    summary = studied(system, keys | {"adequacy.samples": 2000, "adequacy.lole_days_per_year": 0}).summary
    assert_published(summary, ("9.394175", "1.368863", "1176.3"))
    (warning,) = summary["warnings"]
    assert "no mean_repair_h" in warning


def test_the_bundled_year_has_the_published_indices_of_rts_gmlc(tmp_path):
    keys = {"fleets": None, "adequacy.samples": 5000}
    found = hvactwin.adequacy("rts-year", tmp_path, keys, cores=1)
    assert_published(found.summary, ("0.236470", "0.100005", "36.85"))
    assert not found.summary["warnings"] and found.table()["lolp_without_fleets"].sum() == pytest.approx(0.23647, 1e-5)
    theirs = pd.read_csv(shared_data("adequacy/rts_gmlc_hours.csv")).drop(columns="time")
    assert found.table()["net_load_mw"].to_numpy() == pytest.approx(theirs @ [1, -1, -1, -1, -1], abs=0.1)


@pytest.mark.parametrize("seed", range(4))
def test_the_convolution_agrees_with_a_list_of_every_state(seed):
    random = np.random.default_rng(seed)
    size_mw, rate = random.uniform(1, 60, 7).round(seed), random.uniform(0, 0.3, 7) * (np.arange(7) > 0)
    states = np.array(list(product((0, 1), repeat=7)))
    chance, capacity_mw = np.where(states, 1 - rate, rate).prod(axis=1), (states @ size_mw).round(6)
    load_mw = np.r_[capacity_mw[::9], random.uniform(-5, 400, 20)]
    lolp, shortfall_mw = CapacityTable.of(FailingUnits((), size_mw, rate, rate)).risk(load_mw)
    assert lolp == pytest.approx((capacity_mw < load_mw[:, None]) @ chance)
    assert shortfall_mw == pytest.approx((load_mw[:, None] - capacity_mw).clip(0) @ chance)


def test_spells_have_their_rate_and_their_length_from_the_first_hour_on():
    spells = spells_out_h(0.1, 30, 3e6, np.random.default_rng(0))
    assert np.diff(spells).mean() == pytest.approx(30, rel=0.03) and spells[-1, 1] >= 3e6
    assert np.diff(spells).sum() / spells[-1, 1] == pytest.approx(0.1, rel=0.04)
    shorter = spells_out_h(0.1, 30, 500, np.random.default_rng(0))
    assert np.array_equal(shorter, spells[: len(shorter)])
    starts_out = [spells_out_h(0.1, 30, 1, np.random.default_rng(seed))[0, 0] == 0 for seed in range(2000)]
    assert np.mean(starts_out) == pytest.approx(0.1, abs=0.02)


def test_homes_that_never_tire_are_a_perfect_unit_and_others_count_for_less_the_more_there_are(system):
    perfect = studied(system, fleet=FLEET.replace("1.0,1.0,3.0", "30,90,300").replace(",1.1,", ",8,")).summary
    assert perfect["elcc_mw"] == pytest.approx(100, rel=0.01) and perfect["elcc_mw"] <= perfect["fleets_peak_mw"] + 0.1
    assert perfect["at_elcc"]["lole_days"] == pytest.approx(0.1, abs=0.005)
    found = studied(system, {"adequacy.sizes": [0.2, 4, 1000]}, FLEET)
    sizes, summary = found.table("elcc"), found.summary
    assert sizes["size"].tolist() == [0.2, 1, 4] and sizes["elcc_mw"].is_monotonic_increasing
    assert (np.diff(sizes["firm_kw_per_home"]) < -0.01).all() and 5 < summary["elcc_mw"] < 60
    assert 0 < summary["with_fleets"]["eue_mwh"] < summary["without_fleets"]["eue_mwh"]
    assert summary["replayed"]["delivered_share"]["value"] > 0.95 and not warnings_of(summary)
    limited = studied(system, {"adequacy.hours_per_event": 1, "adequacy.replayed_days": 0}, FLEET).summary
    assert limited["elcc_mw"] < 0.8 * summary["elcc_mw"]
    assert limited["with_fleets"]["called_hours"] == limited["with_fleets"]["events"] > 0


def test_idle_homes_and_a_tracker_that_does_nothing_are_worth_nothing(system):
    assert studied(system, fleet=FLEET.replace(",23,", ",35,")).summary["elcc_mw"] == 0
    (system / "deaf.py").write_text(
        "from hvactwin.extend import Commands\nclass Deaf:\n    def __init__(self, *given): pass\n"
        "    def command(self, *given): return Commands()\n"
    )
    assert studied(system, {"plugins.tracker": "deaf:Deaf"}, FLEET).summary["elcc_mw"] == 0


def test_a_cut_tires_and_is_paid_back_as_an_integrator_says_and_within_the_limits(system):
    keys = {"grid": None, "load": None, "time.step_minutes": 60, "fleets.homes.file": system / "fleet.csv"}
    reach, day = on_thermostats(load_fleet_case(system, keys))[1], np.arange(96) // 24
    spare_mw = np.full((1, 96), 1e4)
    spare_mw[0, [10, 11, 12, 13, 15, 40, 41, 70]], spare_mw[0, 14] = -500, 1
    change_mw = changes_mw(reach, spare_mw, day, EventLimits())[0, :, 0]
    offsets_k = [np.zeros(2)]
    for kw in change_mw[10:30] / 100:

        def rates(_, state, kw=kw):
            return [-3 * kw - 0.3 * state[0] + state[1] - state[0], (state[0] - state[1]) / 3]

        offsets_k.append(integrate.solve_ivp(rates, (0, 1), offsets_k[-1], rtol=1e-8).y[:, -1])
    air_k = np.array(offsets_k)[1:, 0]
    assert air_k[:4] == pytest.approx(1, abs=0.01) and (np.diff(change_mw[10:14]) > 0).all() and abs(air_k[-1]) < 0.01
    assert change_mw[14] <= 1 and change_mw[16:30].min() > 0
    called = np.flatnonzero(changes_mw(reach, spare_mw, day, EventLimits(2.0, 3.0))[0, :, 0] < -10)
    assert called.tolist() == [10, 11, 12, 40, 41]


def test_weather_that_is_unrelated_to_the_load_is_named_and_pairing_mends_it(system):
    random, times = np.random.default_rng(0), HOURS[HOURS >= "2021-07-01"][: 24 * 41]
    daily = np.sin(times.hour * np.pi / 24) ** 2
    write(system / "weather.csv", times, outdoor_c=26 + daily * random.uniform(0, 9, 41).repeat(24), ghi_w_per_m2=0)
    write(system / "load.csv", times, load_mw=1500 + daily * random.uniform(200, 700, 41).repeat(24))
    keys = {"time.days": 40, "adequacy.samples": 4000, "adequacy.replayed_days": 0}
    apart, paired = (studied(system, keys | {"adequacy.pair_weather": on}, FLEET).summary for on in (False, True))
    assert "seems unrelated" in warnings_of(apart)[0] and not warnings_of(paired)
    assert paired["weather_correlation"] > 0.8
    assert weather.correlation(np.arange(10.0), np.arange(10.0)) is None


def test_pairing_gives_the_highest_loads_the_hottest_days_of_summer_and_the_coldest_of_winter():
    case = load_fleet_case("peak-season", {"time.start": "2020-01-01", "time.days": 366, "time.step_minutes": 60})
    peaks_mw = np.random.default_rng(0).random(366)
    days = weather.as_it_came(case, peaks_mw).days
    table = pd.DataFrame({"load": peaks_mw, "outdoor": [one.outdoor_actual_c[6:].mean() for one in days]})
    by_month = table.groupby([one.day.date.month for one in days]).corr("spearman")["load"][:, "outdoor"]
    assert (by_month[[6, 7, 8, 9]] > 0.9).all() and (by_month[[1, 2, 12]] < -0.9).all()
    assert all(a.outdoor_actual_c[-1] == pytest.approx(b.outdoor_actual_c[0]) for a, b in pairwise(days))


def test_a_load_that_leaves_the_fleets_out_gets_them_added(system):
    added = studied(system, {"load.includes_fleets": False, "adequacy.replayed_days": 0}, FLEET)
    assert added.summary["peak_load_mw"] == pytest.approx(2200, abs=0.1)


def test_a_system_that_never_loses_load_says_so_and_gives_no_elcc(system):
    (system / "units.csv").write_text("p_max_mw,forced_outage_rate,mean_repair_h\n3000,0,\n100,0.1,5\n")
    found = studied(system, fleet=FLEET)
    assert found.summary["elcc_mw"] is None and found.summary["per_home"]["firm_kw"] is None
    (warning,) = warnings_of(found.summary)
    assert "never loses load" in warning and found.summary["with_fleets"]["lolh"] == 0


@pytest.mark.parametrize(
    ("units", "said"),
    [
        ("p_max_mw\n100\n", "gives no forced_outage_rate"),
        ("p_max_mw,forced_outage_rate\n100,8\n", "row 2, column forced_outage_rate.*Write 8% as 0.08"),
        ("p_max_mw,forced_outage_rate\n100,0.1\n50,\n", "row 3, column forced_outage_rate"),
        ("forced_outage_rate\n0.1\n", "p_max_mw"),
    ],
)
def test_a_faulty_table_of_units_is_refused(system, units, said):
    (system / "units.csv").write_text(units)
    with pytest.raises(InputError, match=said):
        studied(system)
    assert not (system / "out").exists()


def test_a_grid_without_rates_is_refused_and_a_table_alone_is_no_grid_to_run(system):
    with pytest.raises(InputError, match="gives no forced_outage_rate for G1"):
        hvactwin.adequacy("houses", system / "out")
    with pytest.raises(InputError, match="but for `hvactwin adequacy`"):
        hvactwin.run(system, system / "out")
    assert hvactwin.check(system)["units"]["count"] == 20


def test_the_command_values_a_home_with_a_runs_saving_and_its_folder_gives_the_same_again(system):
    keys = OPERATED | {"comparison.without_fleets": True}
    small_run = hvactwin.run("houses", system / "run", keys, cores=1)
    keys = {"fleets.homes.file": system / "fleet.csv", "adequacy.samples": 2000, "adequacy.saving_days": 90}
    settings = [part for key, value in keys.items() for part in ("--set", f"{key}={value}")]
    done = cli("adequacy", system, *settings, "--run", small_run.folder, "--out", system / "out", "--cores", 1)
    summary = json.loads((system / "out/summary.json").read_text())
    home, run = summary["per_home"], small_run.summary
    assert done.stdout.startswith(f"The 100,000 homes stand for {summary['elcc_mw']:.0f} MW of firm capacity")
    assert "333 USD/MW-day" in done.stdout
    assert home["capacity_usd"] == pytest.approx(summary["elcc_mw"] * 333 * 365 / 100_000)
    a_day_usd = (
        run["saving"]["production_usd"] / run["aggregation"]["buildings"] / small_run.system["time"].dt.date.nunique()
    )
    assert home["net_usd"] == pytest.approx(home["capacity_usd"] + 90 * a_day_usd - 18)
    again = hvactwin.adequacy(hvactwin.init(system / "copy", system / "out"), system / "again", cores=1)
    assert again.summary["elcc_mw"] == summary["elcc_mw"]
    assert f"{summary['elcc_mw']:.1f} MW" in hvactwin.report(again.folder).read_text()
