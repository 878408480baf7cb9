"""What a watcher sees of a run: its marker, its pace and its saving."""

import json
import shutil
import time
from email.utils import formatdate

import numpy as np
import pytest
from builders import TINY
from influx_server import TOKEN, Influxd, serving, target_at
from needs import ROOT

import hvactwin
from hvactwin.core.errors import InputError
from hvactwin.results.influx.clock import Clock
from hvactwin.results.influx.connection import Connection, WriteError
from hvactwin.runtime import pace
from hvactwin.scenarios.cosim import planning
from hvactwin.sims.influx import InfluxStream

GRID = json.loads((ROOT / "docker/grafana/dashboards/grid.json").read_text(encoding="utf-8"))


@pytest.fixture(autouse=True)
def _token(monkeypatch):
    monkeypatch.setenv("INFLUX_TOKEN", TOKEN)


def streamed(influxd, options=""):
    return TINY | {"influx.url": influxd.url, "influx.bucket": influxd.new_database(options)}


@pytest.mark.parametrize("options", [{}, {"shift_to_now": True}, {"shift_to_now": True, "speed": 1e6}])
def test_the_dashboard_finds_a_run_and_its_stage_while_it_is_planned(influxd, tmp_path, monkeypatch, options):
    keys, plan_day, seen = streamed(influxd), planning.plan_day, []
    span = "time > now() - 15m" if options else "time >= '2020-07-21T04:00:00Z' AND time <= '2020-07-22T04:00:00Z'"

    def ask(query):
        query = query.replace("$timeFilter", span).replace("${run:regex}", ".*")
        return [row[1] for series in influxd.query(query, keys["influx.bucket"]) for row in series["values"]]

    def watched(*arguments):
        seen.append(ask(GRID["templating"]["list"][0]["query"]))
        for _ in range(200):
            if (stage := ask(GRID["panels"][0]["targets"][0]["query"])) == ["2020-07-21 committing units"]:
                break
            time.sleep(0.05)
        seen.append(stage)
        return plan_day(*arguments)

    monkeypatch.setattr(planning, "plan_day", watched)
    run = hvactwin.run("houses", tmp_path, keys, **options)
    assert seen == [[run.summary["run_id"]], ["2020-07-21 committing units"]]
    assert ask(GRID["panels"][0]["targets"][0]["query"]) == ["simulated"]


def test_a_short_retention_is_found_before_the_solve_and_shifting_cures_it(influxd, tiny_run, tmp_path, monkeypatch):
    keys = streamed(influxd, "WITH DURATION 3d")
    monkeypatch.setattr(planning, "plan", pytest.fail)
    with pytest.raises(InputError, match=r"drops points as old .* Add --shift-to-now"):
        hvactwin.run("houses", tmp_path / "run", keys)
    assert not (tmp_path / "run").exists()
    where = shutil.copytree(tiny_run, tmp_path / "copy"), influxd.url, keys["influx.bucket"]
    with pytest.raises(InputError, match="Add --shift-to-now"):
        hvactwin.push(*where)
    assert hvactwin.push(*where, shift_to_now=True) == hvactwin.push(*where) == influxd.points(where[2])


def test_influxdb_2s_answer_to_old_points_is_understood(tmp_path):
    refusal = '{"code":"unprocessable entity","message":"partial write: points beyond retention policy dropped=1"}'
    with (
        serving(lambda *request: (422, refusal) if request[3] else (204, "")) as url,
        pytest.raises(InputError, match="--shift-to-now"),
    ):
        hvactwin.run("houses", tmp_path, TINY | {"influx.url": url})


@pytest.mark.parametrize("header", [lambda: "2", lambda: formatdate(time.time() + 3, usegmt=True)])
@pytest.mark.parametrize("way", ["push", "stream"])
def test_retry_after_is_honoured(tmp_path, header, way):
    asked_s = []

    def busy_once(*request):
        asked_s.append(time.monotonic())
        return (429, "slow down", {"Retry-After": header()}) if len(asked_s) == 1 else (204, "")

    with serving(busy_once) as url:
        if way == "push":
            with Connection(target_at(url)) as connection:
                connection.write(["system a=1 0"])
        else:
            with InfluxStream(target_at(url), tmp_path, "run", "name", Clock()) as stream:
                stream.send([{"system": {"time": ["2020-07-15T00:00:00+00:00"], "load_mw": [1.0]}}])
            assert stream.delivered_points == 1
    assert len(asked_s) == 2 and asked_s[1] - asked_s[0] > 1.9


def test_a_passing_fault_is_tried_again_but_not_by_the_first_check():
    replies = iter([(404, ""), (500, "down"), (502, "down"), (204, ""), (400, "bad line")])
    with serving(lambda *_: next(replies)) as url, Connection(target_at(url)) as connection:
        with pytest.raises(InputError, match=r"no InfluxDB answers .*HTTP 500"):
            connection.check()
        connection.write(["system a=1 0"])
        with pytest.raises(WriteError, match="bad line"):
            connection.write(["system a=1 0"])


def test_a_request_that_is_too_large_is_split(tiny_run, tmp_path):
    with Influxd(tmp_path, "max-body-size = 4000") as small:
        database = small.new_database()
        assert hvactwin.push(tiny_run, small.url, database) == small.points(database) > 500
    assert " 413 " in (tmp_path / "influxd.log").read_text()


@pytest.mark.slow
def test_the_saving_so_far_is_streamed_and_ends_at_the_summarys(influxd, tmp_path):
    keys = streamed(influxd) | {"comparison.without_fleets": True, "time.days": 2}
    run = hvactwin.run("houses", tmp_path, keys)
    saving, summary = influxd.table(keys["influx.bucket"], "saving"), run.summary["saving"]
    without = hvactwin.open_run(tmp_path / "without-fleets").table("system")
    assert saving["without_thermal_mw"].tolist() == pytest.approx(without["thermal_mw"].tolist())
    assert saving["production_usd"].iloc[-1] == pytest.approx(summary["production_usd"], abs=1e-3)
    assert saving["net_usd"].iloc[-1] == pytest.approx(
        summary["net_usd"] - summary["parts_usd"]["borrowed_heat"], abs=1e-3
    )


@pytest.mark.long
def test_a_paced_run_plays_on_while_tomorrow_is_planned(influxd, tmp_path, monkeypatch):
    keys, plan, stored = streamed(influxd) | {"time.days": 2}, planning.plan, []

    def slowly(*arguments):
        stored.append(len(influxd.table(keys["influx.bucket"], "system")))
        time.sleep(2)
        stored.append(len(influxd.table(keys["influx.bucket"], "system")))
        return plan(*arguments)

    monkeypatch.setattr(planning, "plan", slowly)
    run = hvactwin.run("houses", tmp_path, keys, speed=7200, shift_to_now=True)
    assert stored[2] < stored[3] < 24
    assert np.diff(influxd.table(keys["influx.bucket"], "system")["time"]) / 1e9 == pytest.approx(0.5, abs=0.01)
    assert not [warning for warning in run.summary["warnings"] if "pace" in warning]


def test_a_paced_run_says_when_it_falls_behind_or_pauses(tmp_path, monkeypatch):
    monkeypatch.setattr(pace, "NOTICED_LAG_S", 0.0)
    said = " ".join(hvactwin.run("houses", tmp_path, TINY | {"time.days": 2}, speed=1e9).summary["warnings"])
    assert "behind --speed 1e+09" in said and "paused for" in said
