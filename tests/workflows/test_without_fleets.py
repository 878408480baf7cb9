"""The second run, the saving that it gives, and the audit's hold on both."""

import json
import shutil
import signal

import numpy as np
import pandas as pd
import psutil
import pytest
from builders import OPERATED, assert_same_tables, files_in, started, wait_for
from influx_server import wait_until
from scipy import stats

import hvactwin
from hvactwin.cli.output import of_result
from hvactwin.results.audit.recheck import audit_run
from hvactwin.results.saving import _is_clear, interval_over_seeds_usd
from hvactwin.results.summary_types import Saving

pytestmark = pytest.mark.slow

COMPARED = OPERATED | {"comparison.without_fleets": True, "time.start": "2020-07-14", "time.step_minutes": 30}
CHEAP = {"prices.reserve_capacity_usd_per_mwh": 0.5, "prices.reserve_deployment_usd_per_mwh": 1}


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    return hvactwin.run("houses", tmp_path_factory.mktemp("compared"), COMPARED | CHEAP | {"time.days": 3})


def test_the_saving_is_the_difference_of_two_whole_runs_from_one_state(compared, tmp_path):
    without, ours = hvactwin.open_run(compared.folder / "without-fleets"), compared.summary
    keys = COMPARED | CHEAP | {"time.days": 3, "aggregation.method": "none"}
    alone = hvactwin.run("houses", tmp_path, keys)
    assert_same_tables(without, alone)
    assert "saving" not in alone.summary and ours["initial_state"] == alone.summary["initial_state"]
    assert ours["saving"].keys() == Saving.__annotations__.keys()
    saving, cost = ours["saving"], ours["cost_usd"]
    production_usd = alone.summary["production_cost_usd"]["total"] - ours["production_cost_usd"]["total"]
    paid_usd = cost["reserve_capacity"] + cost["reserve_deployment"]
    assert saving["production_usd"] == pytest.approx(production_usd) and abs(production_usd) > 1 and paid_usd > 1
    assert saving["net_usd"] == pytest.approx(production_usd - paid_usd - cost["borrowed_heat"], abs=1e-4)
    assert saving["net_usd"] == pytest.approx(sum(saving["parts_usd"].values()))
    assert ours["per_home"]["earnings_usd"] == pytest.approx(paid_usd / 4500)

    def daily_usd(folder):
        days = (json.loads(path.read_text())["totals"] for path in sorted(folder.glob("days/*/day.json")))
        return [day["fuel_burnt_usd"] + day["cost_usd.start_stop"] + day["cost_usd.shedding"] for day in days]

    interval = stats.ttest_rel(daily_usd(without.folder), daily_usd(compared.folder)).confidence_interval()
    assert saving["other_days_interval_usd"] == pytest.approx(3 * np.array(interval))
    for text in (of_result("", ours, compared.folder), (compared.folder / "report.html").read_text(encoding="utf-8")):
        assert "95% interval" in text and "s gap is" in text and "prices of the run without fleets" in text
        assert ("cannot be told from zero" in text) != (saving["production_is_clear"] and saving["net_is_clear"])


@pytest.mark.parametrize(
    ("scenario", "keys"),
    [
        ("smart-thermostats", {"fleets.homes.buildings": 5, "twin.most_homes": 50, "time.days": 2}),
        ("houses", {"fleets.houses.buildings": 3, "rules": "paper"}),
    ],
)
def test_an_aggregator_that_does_nothing_saves_nothing(tmp_path, scenario, keys):
    shared = {key: value for key, value in COMPARED.items() if not key.startswith("fleets.")}
    run = hvactwin.run(scenario, tmp_path, shared | keys | {"plugins.aggregator": "plugins:Idle"}, cores=1)
    saving = run.summary["saving"]
    assert (saving["production_usd"], saving["net_usd"], saving["at_prices_usd"]) == (0, 0, 0) and saving[
        "prices_agree"
    ]
    assert_same_tables(run, hvactwin.open_run(tmp_path / "without-fleets"), ("system", "generators"))


def test_what_an_aggregator_wastes_uncalled_is_booked_to_it(tmp_path):
    run = hvactwin.run("houses", tmp_path, COMPARED | {"plugins.aggregator": "plugins:Meddles"}, cores=1)
    assert run.summary["saving"]["production_usd"] < -100 and run.summary["saving"]["at_prices_usd"] < -100


def test_a_fleet_too_small_to_matter_keeps_the_commitment_and_is_worth_what_the_prices_say(tmp_path):
    run = hvactwin.run("houses", tmp_path, COMPARED | CHEAP | {"fleets.houses.count": 3, "load.scale": 1.1}, cores=1)
    ours, theirs = (one.table("generators") for one in (run, hvactwin.open_run(tmp_path / "without-fleets")))
    assert ours.online_share.equals(theirs.online_share) and ours.groupby("generator").on.std().any()
    assert 0 < abs(run.summary["saving"]["production_usd"]) < 5 and run.summary["saving"]["prices_agree"]


def test_a_start_that_the_fleet_avoids_is_booked_to_it_though_prices_miss_it(tmp_path):
    """The peak passes G1's 220 MW by less than the fleet can cut."""
    keys = {"time.start": "2020-07-04", "wind": None, "load.scale": 1.095, "operating_reserve.from_errors": False}
    keys |= {"weather.sigma_k": 0, "twin.exact_forecasts": True, "dispatch.metering": "mean", "dispatch.gap": 0.001}
    run = hvactwin.run("houses", tmp_path, COMPARED | CHEAP | keys, cores=1)
    ours_h, theirs_h = (
        one.table("generators").on.sum() / 2 for one in (run, hvactwin.open_run(tmp_path / "without-fleets"))
    )
    saving = run.summary["saving"]
    assert ours_h < theirs_h and saving["production_usd"] > 130 * (theirs_h - ours_h)
    assert not saving["prices_agree"] and "less than the saving" in of_result("", run.summary, tmp_path)


@pytest.mark.parametrize(
    ("daily_usd", "gap_usd", "clear"),
    [
        ([100, 110, 120], 50, True),
        ([100, 110, 120], 400, False),
        ([-100, 110, 120], 0, False),
        ([500], 0, False),
        ([-9, -10], 0, True),
    ],
)
def test_a_saving_is_clear_only_beyond_its_interval_and_the_gap(daily_usd, gap_usd, clear):
    assert _is_clear(interval_over_seeds_usd(np.array(daily_usd, float), None), gap_usd) == clear


def test_the_interval_covers_the_mean_over_seeds_and_is_narrower_than_that_over_days():
    """Made-up months: a few windy days hold most of the value, the weather scales each, and some starts flip."""
    random = np.random.default_rng(0)
    expected_usd, covered, widths_usd = 150 * random.exponential(size=31) ** 1.5, [], []
    for _ in range(1000):
        at_prices_usd = expected_usd * random.normal(1, 0.15, 31)
        daily_usd = at_prices_usd + random.normal(0, 180, 31) * (random.random(31) < 0.2)
        intervals_usd = [interval_over_seeds_usd(daily_usd, prices_usd) for prices_usd in (at_prices_usd, None)]
        covered.append(intervals_usd[0][0] < expected_usd.sum() < intervals_usd[0][1])
        widths_usd.append(np.ptp(intervals_usd, axis=1))
    ours_usd, over_days_usd = np.mean(widths_usd, axis=0)
    assert 0.93 < np.mean(covered) < 0.98 and ours_usd < 0.6 * over_days_usd


@pytest.mark.parametrize(
    ("key", "found"),
    [
        *(
            (f"saving.{key}", "saving")
            for key in ("production_usd", "net_usd", "net_interval_usd", "parts_usd.fuel", "peak_mw", "at_prices_usd")
        ),
        *((f"per_home.{key}", "saving") for key in ("earnings_usd", "extra_kwh")),
        *((f"production_cost_usd.{key}", "cost") for key in ("total", "fuel", "start_stop", "unserved")),
        *((key, "energy") for key in ("reserve.available_share", "reserve.tracking_error", "peak_mw")),
        ("operating_reserve_mwh.up_short", "energy"),
        ("initial_state.power_mw", "ramp"),
    ],
)
def test_the_audit_rechecks_each_figure(compared, tmp_path, key, found):
    folder = shutil.copytree(compared.folder, tmp_path / "run")
    summary = holder = json.loads((folder / "summary.json").read_text())
    *sections, name = key.split(".")
    for section in sections:
        holder = holder[section]
    holder[name] = (np.array(holder[name]) + (100 if name == "power_mw" else 5 if "usd" in key else 0.1)).tolist()
    (folder / "summary.json").write_text(json.dumps(summary))
    assert any(problem.startswith(found) for problem in audit_run(folder))


@pytest.mark.parametrize(
    ("table", "column", "added", "found"),
    [
        ("fleets", "lower_available_mw", 1, "availability"),
        ("fleets", "reserve_up_mw", 30, "operating reserve: fleet"),
        ("generators", "reserve_up_mw", 30, "operating reserve: generator"),
        ("system", "reserve_up_required_mw", 120, "operating reserve: the system"),
        ("buses", "price_usd_per_mwh", 1, "price"),
        ("without-fleets/system", "thermal_mw", 1, "without-fleets/"),
    ],
)
def test_the_audit_rechecks_each_table(compared, tmp_path, table, column, added, found):
    folder = shutil.copytree(compared.folder, tmp_path / "run")
    rows = pd.read_csv(folder / f"{table}.csv")
    rows.loc[rows.time.eq("2020-07-15T04:00:00-04:00").idxmax(), column] += added
    rows.to_csv(folder / f"{table}.csv", index=False)
    assert any(problem.startswith(found) for problem in audit_run(folder))


def test_one_core_gives_the_same_and_overwriting_takes_only_our_files(tmp_path):
    first = hvactwin.run("houses", tmp_path, COMPARED).summary
    assert "One day cannot tell" in of_result("", first, tmp_path)
    (tmp_path / "without-fleets/notes.txt").write_text("mine")
    assert hvactwin.run("houses", tmp_path, COMPARED, overwrite=True, cores=1).summary["saving"] == first["saving"]
    assert hvactwin.open_run(tmp_path / "without-fleets").summary["status"] == "complete"
    hvactwin.run("houses", tmp_path, OPERATED, overwrite=True)
    assert files_in(tmp_path / "without-fleets") == {"notes.txt": b"mine"}


@pytest.mark.parametrize("cores", [1, 2])
def test_a_failure_of_the_second_run_is_named_and_can_be_resumed(tmp_path, monkeypatch, cores):
    monkeypatch.chdir(tmp_path)
    keys = COMPARED | {"plugins.operator": "plugins:FailsWithoutReserve"}
    with pytest.raises(hvactwin.RunError, match=r"run without fleets failed.*on purpose.*--resume"):
        hvactwin.run("houses", "run", keys, cores=cores)
    assert hvactwin.open_run("run").summary["status"] == "failed"
    (tmp_path / "mended").touch()
    assert "saving" in hvactwin.run("houses", "run", keys, resume=True, cores=cores).summary


def second_process(first):
    def started_so_far():
        return [one for one in psutil.Process(first.pid).children() if "LokyProcess" in " ".join(one.cmdline())]

    wait_until(started_so_far)
    (child,) = started_so_far()
    return child


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGKILL])
def test_a_second_run_that_starts_after_the_first_has_stopped_ends_in_silence(tmp_path, sent):
    with started(tmp_path / "run", COMPARED | {"time.days": 15}, "--cores", "2") as process:
        child = second_process(process)
        process.send_signal(sent)
        assert "Traceback" not in process.stderr.read()
    wait_until(lambda: has_ended(child))


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGKILL])
def test_the_second_run_ends_with_the_first(tmp_path, sent):
    with started(tmp_path / "run", COMPARED | {"time.days": 15}, "--cores", "2") as process:
        wait_for(tmp_path / "run/without-fleets/scenario.toml", process)
        child = second_process(process)
        child.send_signal(signal.SIGINT)  # as a terminal would
        process.send_signal(sent)
        said = process.stderr.read()
    assert process.returncode == (130 if sent == signal.SIGINT else -sent) and "Traceback" not in said, said
    assert sent == signal.SIGKILL or "Warning" not in said, said
    # A process closes its standard error a moment before it counts as ended.
    wait_until(lambda: has_ended(child))
    assert hvactwin.open_run(tmp_path / "run/without-fleets").summary["status"] == "incomplete"


def test_the_death_of_the_second_run_is_named(tmp_path):
    with started(tmp_path / "run", COMPARED, "--cores", "2") as process:
        second_process(process).kill()
        said = process.stderr.read()
    assert process.returncode == 1 and "its process died" in said and "Traceback" not in said, said
