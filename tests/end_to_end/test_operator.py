"""The default operator, in closed loop. Every run here has also passed the audit."""

import shutil

import numpy as np
import pandas as pd
import pytest
from builders import OPERATED, TINY, assert_same_tables, warnings_of
from influx_server import serving
from scenario_files import rows as hourly_rows
from scenario_files import write_scenario

import hvactwin
from hvactwin.controllers.operator.real_time import commitment_search
from hvactwin.results.audit.recheck import audit_run
from hvactwin.results.tables import COLUMNS
from hvactwin.scenarios.inputs.loading import load_case
from hvactwin.scenarios.schema import PAPER_RULES

NO_FLEET = OPERATED | {"aggregation.method": "none"}
# For cases whose commitment is hard to prove.
COARSE_DAY = {"time.period_minutes": 240, "time.step_minutes": 60, "aggregation.basis": "step", "dispatch.scenarios": 1}
COARSE_DAY |= {"dispatch.recommit_minutes": 240, "dispatch.look_ahead_hours": 6}
NOON = pd.Timestamp("2020-07-21T12:00-04:00")


@pytest.fixture
def mine(tmp_path):
    folder = hvactwin.init(tmp_path / "mine", "houses").parent
    fleet = pd.read_csv(folder / "fleet.csv").head(3).assign(count=3000)
    fleet.to_csv(folder / "fleet.csv", index=False)
    return folder


def run_mine(folder, name, keys=NO_FLEET):
    own = {key: value for key, value in keys.items() if not key.startswith("fleets.")}
    return hvactwin.run(folder, folder.parent / name, own)


def edit(path, change):
    rows = pd.read_csv(path)
    change(rows, pd.to_datetime(rows["time"], utc=True) if "time" in rows else None)
    rows.to_csv(path, index=False)


def set_from(path, start, **columns):
    def change(rows, times):
        for column, value in columns.items():
            rows.loc[times >= start, column] = value(rows[column]) if callable(value) else value

    edit(path, change)


def with_columns(folder, **columns):
    path = folder / "grid/generators.csv"
    pd.read_csv(path).assign(**columns).to_csv(path, index=False)


def by_unit(run, column):
    return run.table("generators").pivot(index="time", columns="generator", values=column)


def surge(folder, start=NOON):
    """Unforeseen, the load climbs by 70 MW in two hours: more than the large unit can give."""

    def change(rows, times):
        rows["actual_mw"] += 70 * ((times - start) / pd.Timedelta(hours=2)).clip(0, 1)

    edit(folder / "load.csv", change)


@pytest.mark.slow
def test_nothing_that_is_decided_depends_on_the_coming_step_or_on_tomorrows_outcome(mine):
    keys = OPERATED | {"prices.reserve_capacity_usd_per_mwh": 0.1, "prices.reserve_deployment_usd_per_mwh": 0.1}
    first = run_mine(mine, "first", keys)
    set_from(mine / "wind.csv", NOON, actual_mw=0.0)
    set_from(mine / "load.csv", NOON, actual_mw=lambda mw: mw + 45)
    second = run_mine(mine, "second", keys)
    assert_same_tables(first, second, ["plan", "offers"])
    for table, columns in (
        ("generators", ["online_share", "set_point_mw", "next_start_h", "reserve_up_mw"]),
        ("fleets", ["called_mw", "power_mw"]),
        ("buses", ["price_usd_per_mwh"]),
    ):
        one, other = (run.table(table).set_index("time")[columns] for run in (first, second))
        pd.testing.assert_frame_equal(one[:NOON], other[:NOON], check_exact=True)
        assert not one.equals(other)
    assert first.table("fleets").set_index("time")[:NOON].called_mw.abs().max() > 0.1
    assert first.system.set_index("time").thermal_mw[NOON] < second.system.set_index("time").thermal_mw[NOON]
    assert not by_unit(first, "on").equals(by_unit(second, "on"))


@pytest.mark.slow
def test_units_are_started_when_the_forecast_fails_but_not_before_their_notice(mine):
    surge(mine)
    fixed, free = (run_mine(mine, f"{m}", NO_FLEET | {"dispatch.recommit_minutes": m}) for m in (0, 60))
    with_columns(mine, startup_notice_h=[0, 3, 0])
    slow = run_mine(mine, "slow")
    fixed_mwh, free_mwh, slow_mwh = (run.summary["energy_mwh"]["shed"] for run in (fixed, free, slow))
    assert free_mwh < 0.1 * fixed_mwh and free_mwh + 10 < slow_mwh < fixed_mwh
    assert by_unit(fixed, "online_share").equals(by_unit(fixed, "planned_online_share"))
    started = by_unit(slow, "online_share").G2[NOON:].gt(0).idxmax()
    assert NOON + pd.Timedelta(hours=3) <= started <= NOON + pd.Timedelta(hours=5)

    generators = slow.folder / "generators.csv"
    edit(generators, lambda rows, _: rows.__setitem__("next_start_h", -1))
    assert any(problem.startswith("start-up notice: generator G2") for problem in audit_run(slow.folder))


@pytest.mark.slow
def test_a_unit_whose_notice_outlasts_the_look_ahead_keeps_to_each_days_plan(mine):
    with_columns(mine, startup_notice_h=[0, 12, 0])
    run = run_mine(mine, "run", NO_FLEET | {"time.days": 2, "load.scale": 1.2})
    share = by_unit(run, "online_share").G2
    pd.testing.assert_series_equal(share, by_unit(run, "planned_online_share").G2)
    assert share["2020-07-22"].diff().gt(0).any()


@pytest.mark.slow
def test_it_prepares_for_tomorrow_and_a_resumed_run_takes_up_a_start_under_way(mine):
    midnight = pd.Timestamp("2020-07-22T00:00-04:00")

    def climb(rows, times):
        for column in ("forecast_mw", "actual_mw"):
            rows[column] += 130 * ((times - midnight) / pd.Timedelta(minutes=15)).clip(0, 1)

    edit(mine / "load.csv", climb)
    whole = run_mine(mine, "whole", NO_FLEET | {"time.days": 2})
    before = midnight - pd.Timedelta(minutes=15)
    assert by_unit(whole, "online_share").G2[before] > by_unit(whole, "planned_online_share").G2[before]

    cut = shutil.copytree(whole.folder, mine.parent / "cut")
    one_day = run_mine(mine, "one day")
    shutil.rmtree(cut / "days/2020-07-22")
    for table in one_day.folder.glob("*.*"):
        if table.stem in (*COLUMNS, "buildings"):
            shutil.copy(table, cut / "days/2020-07-21")
    (cut / "summary.json").write_text((cut / "summary.json").read_text().replace('"complete"', '"incomplete"'))
    assert_same_tables(whole, hvactwin.run(cut, cut, resume=True))


@pytest.mark.slow
def test_a_run_starts_without_a_burst_of_curtailment(mine):
    with_columns(mine, initial_p_mw=[220, 60, 20], initial_on_h=1)
    keys = NO_FLEET | {"time.start": "2020-07-15", "time.step_minutes": 30}
    with pytest.raises(hvactwin.RunError, match="Check initial_p_mw"):
        run_mine(mine, "given", keys | {"dispatch.initial_state": "given"})
    run = run_mine(mine, "settled", keys)
    assert run.summary["initial_state"]["power_mw"] == pytest.approx([100, 0, 0])
    assert run.system.thermal_mw[:2].tolist() == pytest.approx([100, 100])


@pytest.mark.slow
def test_regulation_prices_co2_and_the_headline(mine):
    with_columns(mine, co2_t_per_mwh=[0.9, 0.5, None], cost_quadratic_usd_per_mw2h=0)
    run = run_mine(mine, "run", NO_FLEET | {"operating_reserve.from_errors": False, "time.start": "2020-07-03"})
    system, power_mw, summary = run.system, by_unit(run, "power_mw"), run.summary
    assert (
        power_mw - by_unit(run, "set_point_mw")
    ).abs().max().max() > 0.5 and system.imbalance_mw.abs().median() < 1e-6
    prices = run.table("buses").groupby("bus").price_usd_per_mwh.median()
    assert prices.tolist() == pytest.approx([13.51476154] * 6, abs=1e-5)
    assert summary["co2_t"] == pytest.approx((0.9 * power_mw.G1 + 0.5 * power_mw.G2).sum() / 4)
    assert "no co2_t_per_mwh for G3" in warnings_of(run)
    units = pd.read_csv(mine / "grid/generators.csv").set_index("name")
    fuel_usd = power_mw @ units.cost_linear_usd_per_mwh + by_unit(run, "online_share") @ units.cost_fixed_usd_per_h
    assert summary["production_cost_usd"]["fuel"] == pytest.approx(fuel_usd.sum() / 4) == summary["cost_usd"]["fuel"]
    assert summary["production_cost_usd"]["unserved"] == pytest.approx(5000 * summary["energy_mwh"]["shed"])


@pytest.mark.slow
def test_a_full_line_parts_the_prices_by_its_shift_factors(mine):
    with_columns(mine, cost_quadratic_usd_per_mw2h=0, ramp_mw_per_h=None, p_min_mw=0)
    edit(mine / "grid/branches.csv", lambda rows, _: rows.__setitem__("limit_mw", [200, 60, 100, 100, 100, 200, 100]))
    run = run_mine(mine, "run", NO_FLEET | {"operating_reserve.from_errors": False, "time.start": "2020-07-03"})
    prices = run.table("buses").set_index("time").price_usd_per_mwh["2020-07-03T16:00-04:00"].to_numpy()
    # Both G1 and G2 are between their limits, so each sets the price at its own bus.
    factors = load_case(run.folder).grid.shift_factors[1]
    np.testing.assert_allclose(prices, 13.51476154 + (32.63061346 - 13.51476154) * factors / factors[1], atol=1e-4)


@pytest.mark.slow
def test_a_users_rule_and_series_replace_the_default_sizing(mine):
    (mine / "reserve.csv").write_text("time,up_mw\n" + "".join(f"2020-07-21T{h:02}:00,{h}\n" for h in range(24)))
    keys = {"operating_reserve.file": mine / "reserve.csv", "operating_reserve.down_mw": 3}
    run = run_mine(mine, "run", NO_FLEET | keys | {"operating_reserve.regulation_from_errors": True})
    assert run.system.reserve_regulation_required_mw.min() > 0
    assert run.system.reserve_up_required_mw.tolist() == run.system.time.dt.hour.tolist()
    assert (run.system.reserve_down_required_mw == 3).all()
    assert_same_tables(run, hvactwin.run(run.folder, mine.parent / "again"))
    (mine / "reserve.csv").write_text("time,down_mw\n2020-07-21T00:00,-4\n")
    with pytest.raises(hvactwin.InputError, match=r"reserve.csv.*row 2.*down_mw.*at least 0"):
        run_mine(mine, "bad", NO_FLEET | keys)
    (mine / "reserve.csv").write_text("time,down_mw,up_10_mn_mw\n2020-07-21T00:00,4,4\n")
    with pytest.raises(hvactwin.InputError, match=r"up_10_mn_mw.* is unknown"):
        run_mine(mine, "bad", NO_FLEET | keys)


@pytest.mark.slow
def test_a_fleet_counts_as_reserve_only_for_as_long_as_it_can_sustain_it(tmp_path):
    keys = OPERATED | {"operating_reserve.up_mw": 40, "prices.reserve_capacity_usd_per_mwh": 0.5}
    brief, long = (
        hvactwin.run("houses", tmp_path / f"{minutes}", keys | {"operating_reserve.sustain_minutes": minutes})
        .table("fleets")
        .reserve_up_mw.mean()
        for minutes in (15, 480)
    )
    assert brief > 3 and 0 < long < 0.7 * brief


@pytest.mark.slow
def test_a_fleet_is_paid_only_for_what_was_there(tmp_path):
    keys = OPERATED | {"plugins.aggregator": "plugins:Boasts", "time.start": "2020-07-15"}
    run = hvactwin.run(
        "houses",
        tmp_path,
        keys | {"prices.reserve_deployment_usd_per_mwh": 1, "prices.reserve_capacity_usd_per_mwh": 0.1},
    )
    reserve, cost = run.summary["reserve"], run.summary["cost_usd"]
    assert reserve["called_mwh"] > 10 and reserve["effect_mwh"] == 0 and reserve["available_share"] < 0.5
    assert cost["reserve_deployment"] == cost["reserve_capacity"] == 0
    assert reserve["forfeited_usd"] == pytest.approx(reserve["delivered_mwh"] + 0.1 * reserve["available_mwh"])


@pytest.mark.slow
@pytest.mark.parametrize(("name", "recommits"), [("RebuildsItsDispatch", False), ("TrustsTheForecast", True)])
def test_a_released_operator_plug_in_keeps_working(tmp_path, name, recommits):
    sent = []
    run = hvactwin.run("houses", tmp_path, OPERATED | {"plugins.operator": f"plugins:{name}", "time.days": 2})
    assert (
        bool(run.summary["dispatch"]["recommitments"])
        == recommits
        != ("day-ahead commitment all day" in warnings_of(run))
    )
    assert run.table("buses").price_usd_per_mwh.notna().all() == recommits
    with serving(lambda *request: sent.append(request[-1]) or (204, "")) as url:
        hvactwin.push(run, url)
    assert (b",price_usd_per_mwh" in b"".join(sent)) == recommits and b"=nan" not in b"".join(sent)


RULED_KEYS = [f"{section}.{key}" for section, keys in PAPER_RULES.items() for key in keys]


@pytest.mark.slow
@pytest.mark.parametrize("key", [key for key in RULED_KEYS if not key.endswith(("mwh", "without_fleets", "assets"))])
@pytest.mark.parametrize("rules", ["paper", "operated"])
def test_every_key_of_the_rules_works_alone_under_the_others(tmp_path, rules, key):
    section, name = key.split(".")
    value = getattr(getattr(load_case("houses" if rules == "paper" else "six-bus").scenario, section), name)
    keys = TINY | {"rules": rules, "comparison.without_fleets": False, "time.start": "2020-07-14", "time.days": 2}
    assert hvactwin.run("houses", tmp_path, keys | {key: value}).summary["audit"]["passed"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"aggregation.basis": "step"},
        {"comfort.feedback": False, "weather.sigma_k": 0.1},
        {"time.step_minutes": 20},
        {"time.step_minutes": 60},
        {"wind": None},
        {"fleets": None},
        {"plugins.separate_processes": ["operator", "grid"]},
    ],
)
def test_it_runs_in_other_settings(tmp_path, keys):
    assert hvactwin.run("houses", tmp_path, OPERATED | {"time.start": "2020-07-15"} | keys).summary["audit"]["passed"]


@pytest.mark.slow
def test_fewer_points_in_the_later_hours_cost_less_than_the_gap(tmp_path):
    keys = OPERATED | {"time.start": "2020-07-15", "prices.reserve_capacity_usd_per_mwh": 0.5}
    keys |= {"prices.reserve_deployment_usd_per_mwh": 1}
    ours, every_step = (
        hvactwin.run("houses", tmp_path / name, keys | plugin).summary
        for name, plugin in (("ours", {}), ("every step", {"plugins.operator": "plugins:EveryStep"}))
    )
    assert ours["reserve"]["called_mwh"] > 1
    assert ours["cost_usd"]["total"] == pytest.approx(every_step["cost_usd"]["total"], rel=1e-3)


@pytest.mark.slow
def test_an_eleventh_unit_changes_the_algorithm_and_not_the_answer(mine):
    units, costs_usd = pd.read_csv(mine / "grid/generators.csv"), []
    tiny = {"p_min_mw": 0, "p_max_mw": 0.001, "cost_fixed_usd_per_h": 0, "initial_on_h": 2, "initial_p_mw": 0}
    for count in (10, 11):
        added = [units.tail(1).assign(name=f"tiny-{number}", **tiny) for number in range(count - 3)]
        pd.concat([units, *added]).to_csv(mine / "grid/generators.csv", index=False)
        run = run_mine(mine, str(count), NO_FLEET | {"time.start": "2020-07-10", "dispatch.gap": 0.001})
        costs_usd.append(run.summary["production_cost_usd"]["total"])
    assert costs_usd[1] == pytest.approx(costs_usd[0], rel=1e-4)


@pytest.mark.slow
def test_an_overloaded_day_sheds_no_more_than_it_must(mine):
    edit(mine / "grid/branches.csv", lambda rows, _: rows.__setitem__("limit_mw", None))
    with_columns(mine, ramp_mw_per_h=None)
    system = run_mine(mine, "run", NO_FLEET | {"load.scale": 2}).system
    lacking_mw = (system.load_mw + system.hvac_mw - system.wind_mw - 340).clip(0)
    assert lacking_mw.sum() > 100
    np.testing.assert_allclose(system.shed_mw - system.imbalance_mw, lacking_mw, atol=1e-4)


@pytest.mark.slow
def test_regulation_and_reserve_keep_to_a_full_line_and_the_audit_sees_if_not(mine):
    edit(mine / "grid/branches.csv", lambda rows, _: rows.__setitem__("limit_mw", [200, 70, 100, 100, 100, 200, 100]))
    run = run_mine(mine, "run", NO_FLEET | {"operating_reserve.up_mw": 3})
    assert run.summary["peak_loading_pct"] == pytest.approx(100) and not run.summary["dispatch"]["relaxed_steps"]
    # G1 has room, but only as much of its reserve counts as the line could carry.
    buses, grid = run.table("buses"), load_case(run.folder).grid
    dispatched_mw, held_mw = (buses[column].to_numpy().reshape(-1, 6) for column in ("dispatched_mw", "reserve_up_mw"))
    deployed_mw = grid.flows_mw(dispatched_mw + held_mw - np.outer(held_mw.sum(axis=1), grid.load_share))[:, 1]
    assert deployed_mw.max() == pytest.approx(70) and by_unit(run, "power_mw").G1.max() < 210
    assert (held_mw.sum(axis=1) > 3 - 1e-4).mean() > 0.9

    buses.loc[6 * deployed_mw.argmax(), "reserve_up_mw"] += 1
    buses.assign(time=pd.read_csv(run.folder / "buses.csv").time).to_csv(run.folder / "buses.csv", index=False)
    assert any("with the upward reserve deployed" in problem for problem in audit_run(run.folder))
    edit(run.folder / "grid/branches.csv", lambda rows, _: rows.__setitem__("limit_mw", 0.995 * rows.limit_mw))
    assert any("L2" in problem and ": the flow is" in problem for problem in audit_run(run.folder))


@pytest.mark.slow
def test_quick_reserve_needs_more_units_than_slow_and_the_audit_knows_its_time(mine):
    """G1 alone reaches 4.6 MW in 5 minutes, and 18.3 in 20."""
    runs = {}
    for minutes, firm in ((20, True), (5, True), (5, False)):
        (mine / "reserve.csv").write_text(hourly_rows(f"time,Up {minutes} min (MW)", lambda _: 4.8, "2020-07-04T00:00"))
        keys = {"time.start": "2020-07-04", "wind": None, "operating_reserve.firm": firm} | COARSE_DAY
        runs[minutes, firm] = run_mine(
            mine, f"{minutes} {firm}", NO_FLEET | keys | {"operating_reserve.file": mine / "reserve.csv"}
        )
    fewest_units = {case: by_unit(run, "on").sum(axis=1).min() for case, run in runs.items()}
    assert fewest_units == {(20, True): 1, (5, True): 2, (5, False): 1}
    stored = runs[20, True].folder / "operating_reserve.csv"
    stored.write_text(stored.read_text().replace("up_20_minutes_mw", "up_5_minutes_mw"))
    assert any("within 5 minutes" in problem for problem in audit_run(stored.parent))


@pytest.mark.slow
def test_many_units_are_committed_again_too(tmp_path):
    keys = {
        "rules": "operated",
        "fleets": None,
        "time.step_minutes": 60,
        "time.period_minutes": 240,
        "dispatch.scenarios": 1,
    }
    keys |= {"dispatch.gap": 0.01, "dispatch.recommit_minutes": 480, "aggregation.basis": "step"}
    run = hvactwin.run("ieee118", tmp_path, keys)
    assert (
        run.summary["dispatch"]["recommitments"] >= 3
        and run.summary["energy_mwh"]["shed"] < 0.01 * run.summary["energy_mwh"]["load"]
    )


@pytest.mark.slow
def test_a_commitment_that_runs_out_of_time_leaves_the_orders_and_says_so(tmp_path):
    keys = NO_FLEET | {"dispatch.recommit_time_limit_s": 1e-9, "dispatch.initial_state": "given"}
    run = hvactwin.run("houses", tmp_path, keys)
    assert "dispatch.recommit_time_limit_s" in warnings_of(run) and "the last one was kept" in warnings_of(run)
    assert by_unit(run, "online_share").equals(by_unit(run, "planned_online_share"))


@pytest.mark.slow
def test_files_of_one_day_run_on_stand_ins_that_are_named(tmp_path):
    keys = {"rules": "operated", "time.step_minutes": 30, "dispatch.scenarios": 3, "comparison.without_fleets": False}
    run = hvactwin.run(write_scenario(tmp_path / "mine"), tmp_path / "run", keys)
    for text in (
        "wind.file: holds 0",
        "load.file: holds 0",
        "wind.file and load.file: the day after the run is missing",
    ):
        assert text in warnings_of(run)
    assert run.summary["energy_mwh"]["shed"] < 0.01
    assert_same_tables(run, hvactwin.run(run.folder, tmp_path / "again"))


@pytest.mark.long
@pytest.mark.parametrize("baseline", ["continuous", "daily"])
def test_homes_do_not_rebound_unforeseen_at_midnight(tmp_path, baseline):
    fleet = {"fleets.heat-pumps.buildings": 5, "fleets.heat-pumps.count": 2000, "aggregation.baseline": baseline}
    keys = {"time.start": "2020-02-07", "time.days": 2, "dispatch.scenarios": 3, "aggregation.refine": False}
    cheap = {"prices.reserve_capacity_usd_per_mwh": 0.5, "prices.reserve_deployment_usd_per_mwh": 1}
    compared = {"comparison.without_fleets": baseline == "continuous", "weather.sigma_k": 0}
    run = hvactwin.run("heat-pumps", tmp_path, fleet | keys | cheap | compared)
    around = run.system.set_index("time")["2020-02-07 23:30":"2020-02-08 00:30"]
    assert run.summary["reserve"]["called_mwh"] > 10
    assert (around.shed_mw + around.imbalance_mw.abs()).max() < 1
    if baseline == "continuous":
        without = hvactwin.open_run(tmp_path / "without-fleets")
        np.testing.assert_allclose(run.system.hvac_baseline_mw, without.system.hvac_mw, atol=1e-5)
        # In the weather of the run itself, a replay that starts each day as the run did delivers the same.
        replayed = hvactwin.validate(run, 1, cores=1).summary["delivered_share"]["value"]
        assert replayed == pytest.approx(run.summary["reserve"]["delivered_share"], abs=1e-6)


def test_the_gap_of_a_new_commitment_is_a_share_of_its_cost_however_dear_a_start_is(mine, monkeypatch):
    costs_usd, prove = [], commitment_search.close_gap_by_highs
    monkeypatch.setattr(
        commitment_search,
        "close_gap_by_highs",
        lambda search, gap: [prove(search, gap), costs_usd.append(search.best_usd)],
    )
    with_columns(mine, startup_cost_usd=100_000)
    run = run_mine(mine, "dear", NO_FLEET | COARSE_DAY)
    assert len(costs_usd) > 6 and min(costs_usd) > run.summary["fuel_burnt_usd"] / 24
