"""Earlier work is built on only if nothing that it depends on has changed."""

import json
import shutil
from dataclasses import replace

import joblib
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from builders import TINY, assert_same_tables, certain_outlook, files_in, offer_settings, warnings_of
from needs import RELEASE
from scipy import stats
from worst_cases import split_matrix, worst_cases

import hvactwin
from hvactwin.controllers.aggregator.methods import cache
from hvactwin.controllers.aggregator.methods.affine_fit import Fitter
from hvactwin.controllers.aggregator.offer import aggregate
from hvactwin.results.tables import table_files
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.presets import preset_fleet

OPERATOR = """
from hvactwin.extend import LookAheadOperator
from {name}_settings import SHARE

class Doubting(LookAheadOperator):
    def forecast(self, step, reading):
        wind_mw, load_mw = super().forecast(step, reading)
        wind_mw[1:] *= SHARE
        return wind_mw, load_mw
"""


def cut_short(folder, **changes):
    """Leave a finished run as a kill after its first day would have."""
    first, second = sorted(folder.glob("days/*"))
    shutil.rmtree(second)
    for table in table_files(folder, hvactwin.open_run(folder).summary)[:-1]:
        header, *rows = table.read_bytes().splitlines(keepends=True)
        (first / table.name).write_bytes(b"".join([header, *rows[: len(rows) // 2]]))
    buildings = pq.read_table(folder / "buildings.parquet")
    pq.write_table(buildings[: len(buildings) // 2], first / "buildings.parquet")
    summary = json.loads((folder / "summary.json").read_text())
    (folder / "summary.json").write_text(json.dumps(summary | {"status": "incomplete"} | changes))


def with_operator(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    (tmp_path / f"{name}.py").write_text(OPERATOR.format(name=name))
    (tmp_path / f"{name}_settings.py").write_text("SHARE = 1.0")
    return TINY | {"plugins.operator": f"{name}:Doubting"}


def test_resume_notices_an_edit_to_a_plug_in_or_to_what_it_imports(tmp_path, monkeypatch):
    keys = with_operator(tmp_path, monkeypatch, "resumed") | {"time.days": 2}
    cut_short(hvactwin.run("houses", "run", keys).folder)
    (tmp_path / "resumed_settings.py").write_text("SHARE = 0.25")
    with pytest.raises(hvactwin.InputError, match=r"started with another plugins\.operator"):
        hvactwin.run("houses", "run", keys, resume=True)
    (tmp_path / "resumed_settings.py").write_text("SHARE = 1.0  # a comment changes nothing")
    assert hvactwin.run("houses", "run", keys, resume=True).summary["status"] == "complete"


def test_resume_notices_an_edit_to_the_folders_own_inputs(tmp_path):
    folder = hvactwin.run("houses", tmp_path / "run", TINY | {"time.days": 2}).folder
    cut_short(folder)
    (folder / "fleet.csv").write_text((folder / "fleet.csv").read_text().replace("1500.0", "1000.0"))
    with pytest.raises(hvactwin.InputError, match=r"started with another fleet\.csv"):
        hvactwin.run(folder, folder, resume=True)


@pytest.mark.slow
@pytest.mark.parametrize("version", ["0.1.0", "0.0.9"])
def test_a_run_of_another_version_begins_again_and_says_so(tmp_path, version):
    folder = shutil.copytree(RELEASE / "run", tmp_path / "run")
    cut_short(folder, versions=hvactwin.open_run(folder).summary["versions"] | {"hvactwin": version})
    resumed = hvactwin.run(RELEASE / "scenario", folder, resume=True)
    assert f"started with hvactwin {version}" in warnings_of(resumed)
    assert resumed.summary["run_id"] == hvactwin.open_run(RELEASE / "run").summary["run_id"]
    assert_same_tables(resumed, hvactwin.run(RELEASE / "scenario", tmp_path / "unbroken"))


@pytest.mark.slow
def test_a_sweep_runs_again_what_a_changed_file_touches_and_keeps_the_old(tiny_run, tmp_path):
    for name in ("a", "b"):
        shutil.copy(tiny_run / "fleet.csv", tmp_path / f"{name}.csv")
    keys = {key: value for key, value in TINY.items() if not key.startswith("fleets")}
    axes = {"fleets.houses.file": [str(tmp_path / "a.csv"), str(tmp_path / "b.csv")]}
    first = hvactwin.sweep("houses", axes, tmp_path / "sweep", keys, cores=1)
    old = files_in(tmp_path / "sweep/members" / first.member[1])
    (tmp_path / "b.csv").write_text((tmp_path / "b.csv").read_text().replace("1500.0", "500.0"))
    second = hvactwin.sweep("houses", axes, tmp_path / "sweep", keys, cores=1)
    assert second["aggregation.buildings"].tolist() == [4500, 1500]
    assert second["timings_s.total"][0] == first["timings_s.total"][0]
    assert files_in(tmp_path / "sweep/members/superseded" / first.member[1]) == old
    assert "because fleet.csv had changed" in second.attrs["page"].read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_sweep_in_one_process_takes_up_an_edited_plug_in(tmp_path, monkeypatch):
    keys = with_operator(tmp_path, monkeypatch, "swept") | {"time.start": "2020-07-15"}
    first = hvactwin.sweep("houses", {"seed": [0]}, "sweep", keys, cores=1)
    (tmp_path / "swept_settings.py").write_text("SHARE = 0.001")
    second = hvactwin.sweep("houses", {"seed": [0]}, "sweep", keys, cores=1)
    assert abs(second["cost_usd.total"][0] - first["cost_usd.total"][0]) > 1


def cost_interval(table):
    return pd.read_csv(table.attrs["page"].with_name("differences.csv")).iloc[0]


@pytest.mark.long
def test_seeds_of_one_date_count_as_one_sample(tmp_path):
    keys, dates = TINY | {"aggregation.method": "none"}, ["2020-07-10", "2020-07-11", "2020-07-18"]
    table = hvactwin.sweep("houses", {"time.start": dates, "seed": [0, 1]}, tmp_path, keys, cores=1)
    expected = stats.ttest_1samp(table.groupby("time.start")["cost_usd.total"].mean(), 0).confidence_interval()
    found = cost_interval(table)
    assert (found.pairs, found.low, found.high) == pytest.approx((6, *expected))
    alone = cost_interval(hvactwin.sweep("houses", {"time.start": dates[:1], "seed": [0, 1]}, tmp_path, keys, cores=1))
    assert alone.over == "seeds of one date"


@pytest.mark.slow
def test_runs_that_share_a_day_count_as_one_sample(tmp_path):
    keys = TINY | {"aggregation.method": "none", "time.days": 2}
    table = hvactwin.sweep(
        "houses", {"time.start": ["2020-07-10", "2020-07-11", "2020-07-13"]}, tmp_path, keys, cores=1
    )
    first, second, third = table["cost_usd.total"]
    found = cost_interval(table)
    assert (found.low, found.high) == pytest.approx(
        stats.ttest_1samp([(first + second) / 2, third], 0).confidence_interval()
    )


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("HVACTWIN_CACHE", str(tmp_path / "cache"))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["affine", "affine-lp"])
def test_a_damaged_cache_changes_no_result_and_is_named(own_cache, tmp_path, method):
    keys = TINY | {"aggregation.method": method, "comfort.feedback": False, "weather.sigma_k": 0}
    first = hvactwin.run("houses", tmp_path / "first", keys, cores=1)
    for path in cache.folder().rglob("output.pkl"):
        content = bytearray(path.read_bytes())
        content[len(content) // 2] ^= 1
        path.write_bytes(content)
    second = hvactwin.run("houses", tmp_path / "second", keys, cores=1)
    assert_same_tables(first, second)
    before, after = ([notice["code"] for notice in run.summary["notices"]] for run in (first, second))
    assert "cache" in after and "cache" not in before


def test_the_cache_serves_the_same_inputs_alone(own_cache, monkeypatch):
    fleet, outlook, fitted = preset_fleet("houses", 3), certain_outlook(step_minutes=30, period_minutes=240), []
    suggest = Fitter.suggest
    monkeypatch.setattr(Fitter, "suggest", lambda *arguments: fitted.append(1) or suggest(*arguments))

    def offer(fleet):
        return aggregate(fleet, outlook, offer_settings(), Workers(1)).offer.change_mw.toarray()

    first = offer(fleet)
    assert np.array_equal(offer(fleet), first) and len(fitted) == 3
    next(cache.folder().rglob("output.pkl")).write_bytes(b"damaged")
    assert np.array_equal(offer(fleet), first) and len(fitted) == 6
    assert not np.array_equal(offer(replace(fleet, band_k=fleet.band_k + 0.1)), first) and len(fitted) == 9


def test_the_cache_drops_what_is_beyond_its_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_LIMIT_BYTES", 20_000)
    for number in range(6):
        cache.cached(tmp_path, [number], lambda: np.random.default_rng(0).random(1000))
    assert 1 < len(list(tmp_path.rglob("output.pkl"))) <= 3


@pytest.mark.parametrize("method", ["affine", "affine-lp"])
def test_even_nonsense_that_passes_the_checksum_keeps_every_band(own_cache, monkeypatch, method):
    fleet, outlook = preset_fleet("houses", 3), certain_outlook(step_minutes=30, period_minutes=240)
    honest = aggregate(fleet, outlook, offer_settings(method), Workers(1)).offer.change_mw.toarray()
    for path in cache.folder().rglob("output.pkl"):
        values = joblib.load(path)
        joblib.dump(3 * values + np.random.default_rng(0).normal(0, 0.05, values.shape).astype(values.dtype), path)
    aggregation = aggregate(fleet, outlook, offer_settings(method), Workers(1))
    assert not np.allclose(aggregation.offer.change_mw.toarray(), honest)
    for air_k, thermostat_k, power in worst_cases(aggregation, every=1):
        assert power < 1e-4 and air_k.max() < max(thermostat_k.max(), 0) + 1e-4
    later = outlook.basis.first_period[:, None] < aggregation.offer.first_period
    assert not split_matrix(aggregation)[:, later].any()
