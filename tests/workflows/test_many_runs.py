import json
import re
import threading
from datetime import date

import distributed
import numpy as np
import pandas as pd
import psutil
import pytest
from builders import QUICK, certain_outlook, offer_settings
from scipy import stats

import hvactwin
from hvactwin.controllers.aggregator.methods import affine
from hvactwin.controllers.aggregator.offer import aggregate
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.presets import preset_fleet
from hvactwin.workflows.sweep import parse_axes

pytestmark = pytest.mark.slow

LIGHT = QUICK | {"time.period_minutes": 120, "time.step_minutes": 30, "fleets.houses.buildings": 3}
# The bundled data ends with July, so the last date fails.
AXES = {
    "time.start": ["2020-07-10", "2020-07-15", "2020-07-18", "2020-09-01"],
    "aggregation.method": ["none", "affine"],
}


@pytest.fixture(scope="module")
def cluster():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options, worker_dashboard_address="127.0.0.1:0") as running:
        yield running


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    return hvactwin.sweep("houses", AXES, tmp_path_factory.mktemp("sweep"), LIGHT, cores=2)


def test_a_sweep_records_failures_and_pairs_the_rest(local):
    assert local.status.tolist() == ["complete"] * 6 + ["failed"] * 2 and "2020-09-01" in local.error.iloc[-1]
    cost_usd = local["cost_usd.total"].to_numpy()[:6]
    expected = stats.ttest_rel(cost_usd[1::2], cost_usd[::2]).confidence_interval()
    found = pd.read_csv(local.attrs["page"].with_name("differences.csv")).iloc[0]
    assert (found.pairs, found.low, found.high) == pytest.approx((3, expected.low, expected.high))


def test_a_sweep_resumes_and_refuses_another_sweeps_folder(local):
    folder = local.attrs["page"].parent
    again = hvactwin.sweep("houses", AXES, folder, LIGHT, cores=1)
    pd.testing.assert_frame_equal(again, local)
    with pytest.raises(hvactwin.InputError, match="another scenario or other --set"):
        hvactwin.sweep("houses", AXES, folder, LIGHT | {"seed": 3})
    with pytest.raises(hvactwin.InputError, match="Did you mean method"):
        hvactwin.sweep("houses", {"aggregation.metod": ["none"]}, folder / "typo", LIGHT)


@pytest.mark.long
def test_a_sweep_on_dask_equals_the_local_one(local, cluster, tmp_path):
    remote = hvactwin.sweep("houses", AXES, tmp_path, LIGHT, scheduler=cluster.scheduler_address)
    untimed = [column for column in local if not column.startswith("timings_s")]
    pd.testing.assert_frame_equal(remote[untimed], local[untimed], check_exact=True)


@pytest.mark.long
def test_samples_on_dask_give_the_answers_of_one_core(cluster, tmp_path):
    few = {"fleets.houses.buildings": 3, "time.period_minutes": 240, "time.step_minutes": 15}
    year = {"time.start": "2020-07-20", "time.days": 10, "fleets.homes.buildings": 20, "fleets.homes.count": 1000}
    year |= {"adequacy.sizes": [], "adequacy.replayed_days": 2, "twin.most_homes": 100}
    run, found = hvactwin.run("houses", tmp_path / "run", LIGHT), []
    for name, where in (("here", {"cores": 1}), ("there", {"scheduler": cluster.scheduler_address})):
        bids = hvactwin.bid("houses", out=tmp_path / name / "bids", overrides=few, **where).table()
        firm = hvactwin.adequacy("rts-year", tmp_path / name / "firm", year, **where).table("elcc")
        found.append([bids.to_dict(), firm.to_dict(), hvactwin.validate(run, 20, **where).summary])
    assert found[0] == found[1]


def test_dask_fits_the_same_homes(cluster, tmp_path):
    here = hvactwin.calibrate("example-logs", tmp_path / "here")
    there = hvactwin.calibrate("example-logs", tmp_path / "there", scheduler=cluster.scheduler_address)
    pd.testing.assert_frame_equal(there.fits, here.fits)


def test_dask_gives_the_local_offer_even_if_a_worker_is_killed(cluster, monkeypatch):
    monkeypatch.setattr(affine, "CHUNK", 10)
    arguments = preset_fleet("houses", 240), certain_outlook(period_minutes=120), offer_settings(cache=False)
    victim, killed = psutil.Process(next(iter(cluster.workers.values())).pid), threading.Event()

    def kill_midway(rows):
        if not killed.is_set():
            killed.set()
            victim.kill()

    here = aggregate(*arguments, Workers(1)).offer.change_mw.toarray()
    for workers in (Workers(2), Workers(2, threads=True), Workers(scheduler=cluster.scheduler_address)):
        np.testing.assert_array_equal(aggregate(*arguments, workers).offer.change_mw.toarray(), here)
    there = aggregate(*arguments, Workers(scheduler=cluster.scheduler_address), kill_midway).offer
    np.testing.assert_array_equal(there.change_mw.toarray(), here)
    assert killed.is_set() and not victim.is_running()


def test_axes_from_the_command_line():
    axes = parse_axes(["comfort.risk=0.01, 0.05", "aggregation.method=none,affine"], "2020-07-30..2020-08-01", "1,4..5")
    assert axes == {
        "time.start": [date(2020, 7, 30), date(2020, 7, 31), date(2020, 8, 1)],
        "seed": [1, 4, 5],
        "comfort.risk": [0.01, 0.05],
        "aggregation.method": ["none", "affine"],
    }
    with pytest.raises(hvactwin.InputError, match="no range"):
        parse_axes([], None, "5..1")


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "cases"), [("methods", 7), ("heterogeneity", 24), ("continuous-time", 4), ("uncertainty", 5), ("scale", 5)]
)
def test_every_study_runs(name, cases, tmp_path):
    fleets = ["group-1", "group-2", "group-3"] if name == "scale" else ["units"]
    keys = {"time.period_minutes": 240, "time.step_minutes": 60, "dispatch.scenarios": 2, "dispatch.gap": 0.02}
    keys |= {f"fleets.{fleet}.{key}": value for fleet in fleets for key, value in (("buildings", 3), ("count", 13))}
    keys |= {} if name == "methods" else {"aggregation.refine": False}
    table = hvactwin.study(name, tmp_path, keys, cores=1)
    assert len(pd.read_csv(tmp_path / "table.csv")) == cases and table.expected_cost_usd.nunique() > 1
    page = table.attrs["page"].read_text(encoding="utf-8")
    drawn = [json.loads(text)["data"] for text in re.findall(r'<script type="application/json">(.*?)</script>', page)]
    assert len(drawn) >= 2 and all(traces and all(trace["y"] for trace in traces) for traces in drawn)
    assert all(f"{usd:,.0f}" in page for usd in table.expected_cost_usd)
