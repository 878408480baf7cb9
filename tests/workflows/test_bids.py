"""Bids, their test, their revenue, and the virtual battery."""

import runpy

import numpy as np
import pandas as pd
import parts
import pytest
from builders import cli, files_in
from needs import ROOT
from scipy import integrate

import hvactwin
from hvactwin import InputError
from hvactwin.scenarios.fleet_day.samples import Walk, only_forecast, sample_of_case
from hvactwin.scenarios.inputs.loading import load_fleet_case
from hvactwin.workflows.bid.aftermath import Aftermath
from hvactwin.workflows.bid.calls import CallableFleet
from hvactwin.workflows.bid.regression import Regression
from hvactwin.workflows.bid.sizing import BidCurves
from hvactwin.workflows.bid.trials import _largest_met_mw, own_model

SCENARIO = """
[time]
start = 2021-07-15
timezone = "UTC"
step_minutes = 15
[weather]
file = "weather.csv"
sigma_k = 0
[fleets.homes]
file = "fleet.csv"
"""
# At 33 °C each draws 1 kW, and can draw 3.
FLEET = """\
id,ua_kw_per_k,hm_kw_per_k,ca_kwh_per_k,cm_kwh_per_k,cop,p_max_kw,setpoint_c,band_k,count,mass_fraction,p_min_kw
a,0.3,1.0,1.0,3.0,3,3,23,1.1,1000,0,0
"""
HOURS = pd.date_range("2021-07-15", periods=24, freq="h", tz="UTC")
HOUSES = {"time.step_minutes": 15, "fleets.houses.buildings": 20, "fleets.houses.count": 500}


@pytest.fixture
def steady(tmp_path):
    (tmp_path / "scenario.toml").write_text(SCENARIO)
    (tmp_path / "fleet.csv").write_text(FLEET)
    times = pd.date_range("2021-07-15", periods=49, freq="h", tz="UTC")
    pd.DataFrame({"time": times, "outdoor_c": 33, "ghi_w_per_m2": 0}).to_csv(tmp_path / "weather.csv", index=False)
    return tmp_path


def scored(folder, hours, lower_mw=0, raise_mw=0, keys=None, samples=2, **options):
    pd.DataFrame({"time": HOURS[hours], "lower_mw": lower_mw, "raise_mw": raise_mw}).to_csv(folder / "mine.csv")
    options |= {"test": folder / "mine.csv", "samples": samples, "overwrite": True, "cores": 1}
    return hvactwin.bid(folder, None, folder / "out", keys, **options)


def holdable_kw(hours):
    """By an integrator: the cut that takes the air just to the guard, 1 K above its set point."""

    def rates(_, offsets_k):
        air_k, mass_k = offsets_k
        return [3 - 0.3 * air_k + (mass_k - air_k), (air_k - mass_k) / 3]

    return min(1 / integrate.solve_ivp(rates, (0, hours), [0, 0], rtol=1e-8).y[0, -1], 1)


def test_the_capacity_that_trials_find_is_that_of_the_physics(steady):
    fleet = CallableFleet.of(only_forecast(load_fleet_case(steady, {"time.step_minutes": 5}), "homes"))
    found_mw = _largest_met_mw(fleet, fleet.walk("x", 0), -10.0, (4, 4, 4, 2, 8, 8, 16, 16), 0)
    np.testing.assert_allclose(found_mw, [holdable_kw(hours) / 0.95 for hours in (0.25, 0.5, 1, 2, 4)], rtol=0.1)


def test_a_first_step_that_comes_late_limits_the_capacity_of_every_duration(steady):
    """A smaller call gets no more in that step, so it is judged step by step."""
    keys = {"time.step_minutes": 5, "thermostats.delay_minutes": 1.5, "fleets.homes.control": "setpoint"}
    fleet = CallableFleet.of(
        only_forecast(load_fleet_case(steady, keys | {"twin.most_homes": 50, "comfort.risk": 0.4}), "homes")
    )
    walk = fleet.walk("x", 0)
    walk.rest_until(24)
    found_mw = _largest_met_mw(fleet, walk, -10.0, (4,), 0)[0]
    shares = [fleet.deliver(walk.branch(), -mw, 1).mean() / mw for mw in (0.97 * found_mw, 1.1 * found_mw)]
    assert shares[0] >= 0.95 > shares[1] and found_mw < 0.95 * fleet.deliver(walk, -10.0, 1).mean() / 0.95


def test_a_test_meets_what_the_physics_allows_and_gives_a_low_score_to_the_rest(steady):
    most_mw, alone = holdable_kw(1), {"bids.earlier_call": False}
    found = scored(steady, [4, 5, 6, 23], [0.9 * most_mw, 1.2 * most_mw, 1e9, 0.9 * most_mw], keys=alone)
    table = found.table()
    assert table.lower_met_share.tolist() == [1, 0, 0, 1] and (table.raise_met_share == 1).all()
    assert table.time.tolist() == HOURS[[4, 5, 6, 23]].tolist() and (table.fleet == "homes").all()
    assert found.summary["met_share"]["value"] == 0.5 and found.summary["met_share_by_mw"]["value"] < 1e-6
    assert scored(steady, [4], 0.9 * most_mw, keys=alone, minutes=120).summary["met_share"]["value"] == 0


def test_an_earlier_call_uses_up_room_unless_the_key_says_otherwise(steady):
    shares = [
        scored(steady, [9, 12], 0.9 * holdable_kw(1), keys=keys).table().lower_met_share.tolist()
        for keys in ({}, {"bids.earlier_call": False})
    ]
    assert shares == [[1, 0], [1, 1]]


def test_a_plug_in_hears_the_bid_itself_two_hours_after_the_earlier_one(steady):
    parts.Shares.heard.clear()
    scored(steady, [9, 12], [0.1, 0.2], keys={"plugins.tracker": "parts:Shares"}, samples=1)
    *_, earlier, tested = np.reshape([one for one in parts.Shares.heard if one[1]], (-1, 4, 2))
    assert (earlier[:, 1] == -0.1).all() and (tested[:, 1] == -0.2).all()
    assert 48 <= tested[0, 0] < 52 and tested[0, 0] - (earlier[-1, 0] + 1) == 8


@pytest.mark.parametrize(
    ("tracker", "mw", "met"), [("Shares", 0.2, 1), ("Idle", 0.2, 0), ("FallsShort", 0.2, 0), ("Shares", 0.9, 0)]
)
def test_a_call_is_missed_by_doing_nothing_by_falling_short_and_by_overheating(steady, tracker, mw, met):
    found = scored(steady, [12], mw, keys={"plugins.tracker": f"parts:{tracker}"})
    assert found.summary["met_share"]["value"] == met


def test_bids_of_zero_earn_no_score(steady):
    found = scored(steady, [1, 2])
    assert found.summary["met_share"] is None and "nothing to test" in (found.folder / "report.html").read_text()


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2021-07-15T01:00,homes,-1,0", "row 3, column lower_mw.*negative"),
        ("2021-07-15T01:00,homes,1,", "row 3, column raise_mw.*no value"),
        ("2021-07-15T01:00,homes,1,lots", "row 3, column raise_mw.*not a number"),
        ("2021-07-15T01:00,homes,inf,1", "row 3, column lower_mw.*finite"),
        ("2021-07-15T01:00,others,1,1", "row 3, column fleet.*none of the fleets"),
        ("2021-07-15T01:30,homes,1,1", "row 3, column time.*does not start a period"),
        ("2021-07-16T00:00,homes,1,1", "row 3, column time.*time.days"),
        ("2021-07-15T00:00,homes,2,2", "row 3, column time.*earlier row"),
    ],
)
def test_a_faulty_table_is_refused_by_row_before_anything_is_written(steady, row, message):
    (steady / "mine.csv").write_text(f"time,fleet,lower_mw,raise_mw\n2021-07-15T00:00,homes,1,1\n{row}\n")
    with pytest.raises(InputError, match=message):
        hvactwin.bid(steady, out=steady / "out", test=steady / "mine.csv")
    assert not (steady / "out").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"confidence": 95}, "--confidence"),
        ({"confidence": float("nan")}, "--confidence"),
        ({"minutes": 20}, "whole quarter hours"),
        ({"samples": 5}, "goes with --test"),
        ({"overrides": {"time.step_minutes": 10}}, "quarter hour"),
    ],
)
def test_bad_options_are_explained(steady, options, message):
    with pytest.raises(InputError, match=message):
        hvactwin.bid(steady, **options)


def test_no_input_is_replaced_by_the_answer_to_it(steady):
    folder = scored(steady, [3], 0.1).folder
    before = (folder / "tested.csv").read_bytes()
    with pytest.raises(InputError, match="csv is an input, and would be replaced"):
        hvactwin.bid(steady, None, folder, test=folder / "tested.csv", overwrite=True)
    assert (folder / "tested.csv").read_bytes() == before


def test_homes_that_cannot_take_part_are_named(steady):
    (steady / "fleet.csv").write_text(FLEET + "rigid,0.3,1.0,1.0,3.0,3,3,23,0,1000,0,0\n")
    assert "(rigid) stay on their thermostats" in " ".join(scored(steady, [3], 0.1).summary["warnings"])


def test_the_making_knows_no_outcome_no_true_building_and_no_coming_outage(steady):
    weather = pd.read_csv(steady / "weather.csv").rename(columns={"outdoor_c": "forecast_c"}).assign(actual_c=40)
    weather.to_csv(steady / "weather.csv", index=False)
    (steady / "true.csv").write_text(FLEET.replace("0.3,", "0.6,"))
    keys = {"twin.true_file": steady / "true.csv", "twin.outages": [{"start": "2021-07-15T00:00:00", "hours": 9}]}
    case = only_forecast(load_fleet_case(steady, keys), "homes")
    walks = [Walk(sample_of_case(one, "x", 0), None) for one in (own_model(case, 10), case)]
    assert [walk.advance()["baseline_mw"] for walk in walks] == pytest.approx([1, 2])
    assert [walk.loop.homes.link.online.all() for walk in walks] == [True, False]


def test_a_branch_goes_on_as_its_trunk_would_and_leaves_it_alone():
    keys = {"fleets.homes.buildings": 10, "fleets.homes.count": 5, "time.step_minutes": 15}
    fleet = CallableFleet.of(only_forecast(load_fleet_case("smart-thermostats", keys), "homes"))
    trunk, untouched = fleet.walk("x", 0), fleet.walk("x", 0)
    for walk in (trunk, untouched):
        walk.rest_until(92)
    walks = trunk.branch(), trunk, untouched, fleet.walk("y", 0)
    walks[-1].rest_until(92)
    branch_mw, trunk_mw, untouched_mw, other_mw = (fleet.deliver(walk, 0.02, 8).mean(axis=1).tolist() for walk in walks)
    assert branch_mw == trunk_mw == untouched_mw != other_mw and min(branch_mw) > 0


def test_the_regression_recovers_a_known_function_and_its_noise():
    random = np.random.default_rng(0)
    causes, linearly = random.uniform(-3, 3, (200, 2)), random.uniform(0, 2, 200)
    fit = Regression(causes, linearly, np.sin(causes[:, 0]) - 0.3 * linearly + random.normal(0, 0.05, 200))
    others = random.uniform(-2.5, 2.5, (50, 2))
    values, slopes = fit.at(others)
    assert np.abs(values - np.sin(others[:, 0])).max() < 0.08 and np.abs(slopes + 0.3).max() < 0.06
    assert 0.04 < fit.left_out_errors.std() < 0.07


def test_bids_between_the_tabled_terms_never_rise():
    random = np.random.default_rng(0)
    tabled_mw = np.minimum.accumulate(np.minimum.accumulate(random.uniform(-0.02, 1, (7, 5, 50)).clip(0)), axis=1)
    curves = BidCurves(np.ones(50), {"lower": tabled_mw, "raise": tabled_mw})
    found_mw = [[curves.at(p, minutes)["lower"] for minutes in range(15, 241, 15)] for p in np.linspace(0.5, 0.99, 40)]
    assert max(np.diff(found_mw, axis=axis).max() for axis in (0, 1)) < 1e-12
    assert curves.at(0.95, 60)["lower"].tolist() == tabled_mw[4, 2].tolist()


def test_moved_energy_costs_the_prices_of_when_it_is_drawn():
    after = Aftermath(np.array([-1, 0.5, 0.25]), borrowed_h=0.25)
    assert after.cost_usd(np.array([100.0, 20, 40, 40]), range(0, 4, 3), 1).tolist() == [-67.5, 27.5]
    assert after.snap_back(1, 1) == 0.5


@pytest.fixture(scope="module")
def bids(tmp_path_factory):
    folder, times = tmp_path_factory.mktemp("bids"), pd.date_range("2020-07-15", periods=24, freq="h")
    prices = {"time": times, "up_usd_per_mwh": np.arange(24), "down_usd_per_mwh": 2, "price_usd_per_mwh": 40}
    pd.DataFrame(prices).to_csv(folder / "prices.csv", index=False)
    return hvactwin.bid("houses", folder / "prices.csv", folder / "out", HOUSES, cores=1)


@pytest.mark.slow
def test_our_bids_are_met_and_larger_ones_are_not(bids, tmp_path):
    larger = bids.table().eval("lower_mw = 1.3 * lower_mw\nraise_mw = 1.3 * raise_mw")
    larger.to_csv(tmp_path / "larger.csv", index=False)
    ours, theirs = (
        hvactwin.bid("houses", None, tmp_path / path.stem, HOUSES, test=path, samples=samples, cores=1).summary
        for path, samples in ((bids.folder / "bids.csv", 20), (tmp_path / "larger.csv", 5))
    )
    assert ours["met_share"]["value"] >= 0.93 and theirs["met_share_by_mw"]["value"] < 0.8


@pytest.mark.slow
def test_bids_fall_with_duration_and_confidence_and_stay_under_the_baseline(bids):
    curves = bids.table("bid_curves")
    for fixed, varied in (("confidence == 0.95", "minutes"), ("minutes == 60", "confidence")):
        changes_mw = curves.query(fixed).sort_values(varied).groupby("time")[["lower_mw", "raise_mw"]].diff()
        assert (changes_mw.max() <= 0).all() and (changes_mw.min() < -0.5).all()
    assert (curves.lower_mw <= curves.baseline_mw).all() and (curves[["lower_mw", "raise_mw"]] >= 0).all(axis=None)


@pytest.mark.slow
def test_the_headline_and_the_revenue_follow_from_the_table(bids):
    table, peak, revenue = bids.table(), bids.summary["peak"], bids.summary["revenue"]
    assert table.columns.tolist() == ["time", "fleet", "baseline_mw", "lower_mw", "raise_mw"]
    row = table.loc[table.baseline_mw.idxmax()]
    assert peak["time"] == row.time.isoformat() and peak["lower_kw_per_home"] == pytest.approx(row.lower_mw / 10)
    assert revenue["lower_usd"] == pytest.approx(table.lower_mw @ np.arange(24))
    assert revenue["raise_usd"] == pytest.approx(2 * table.raise_mw.sum())
    # At one price only what leaks costs or saves, which is a part of the energy that is called.
    assert 0 < abs(revenue["energy_usd"]) < 0.05 * 40 * table[["lower_mw", "raise_mw"]].sum().max()
    assert f"{peak['lower_mw']:.2f} MW" in hvactwin.report(bids.folder).read_text()
    with pytest.raises(InputError, match="written by `hvactwin bid`"):
        hvactwin.validate(bids.folder)


@pytest.mark.slow
def test_the_homes_deliver_what_pypsa_schedules_for_their_virtual_battery(bids, tmp_path):
    replayed = runpy.run_path(str(ROOT / "examples/virtual_battery.py"))["replayed"]
    battery = bids.table("battery")
    found = replayed("houses", battery, tmp_path, HOUSES)
    assert found["reserve"]["called_mwh"] > 20 and found["reserve"]["delivered_share"] >= 0.9
    assert found["comfort"]["excess_rate"] <= 0.05
    battery[["lower_mw", "raise_mw", "lower_mwh", "raise_mwh"]] *= 3
    (tmp_path / "larger").mkdir()
    assert replayed("houses", battery, tmp_path / "larger", HOUSES)["reserve"]["delivered_share"] < 0.9


@pytest.mark.slow
def test_the_command_opens_with_the_score_and_replaces_only_its_own_files(steady):
    out = scored(steady, [12], 0.2).folder
    (out / "notes.txt").write_text("mine")
    before = set(files_in(out))
    done = cli("bid", steady, "--test", steady / "mine.csv", "--samples", 1, "--out", out, "--overwrite")
    assert done.stdout.startswith("The bids were met in 100.0%") and set(files_in(out)) == before
