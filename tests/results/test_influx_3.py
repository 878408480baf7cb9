"""InfluxDB 3 takes every write, so the database and its retention period are looked up first. Against a mock."""

import shutil

import pytest
from builders import TINY
from influx_server import TOKEN, serving, v3_routes

import hvactwin

WEEK_NS = 7 * 86400 * 10**9


@pytest.fixture(autouse=True)
def _token(monkeypatch):
    monkeypatch.setenv("INFLUX_TOKEN", TOKEN)


@pytest.mark.parametrize(
    ("bucket", "refusal"),
    [("hvactwim", "has no database 'hvactwim'"), ("week", r"drops points as old .*7 days.* Add --shift-to-now")],
)
def test_a_mistyped_database_or_a_short_retention_stops_run_and_push(tiny_run, tmp_path, bucket, refusal):
    databases, written = {"hvactwin": None, "week": WEEK_NS}, []
    with serving(v3_routes(databases, written)) as url:
        with pytest.raises(hvactwin.InputError, match=refusal):
            hvactwin.run("houses", tmp_path / "run", TINY | {"influx.url": url, "influx.bucket": bucket})
        with pytest.raises(hvactwin.InputError, match=refusal):
            hvactwin.push(tiny_run, url, bucket)
    assert list(databases) == ["hvactwin", "week"] and written == [] and not (tmp_path / "run").exists()


@pytest.mark.parametrize(("kept_ns", "shift_to_now"), [(None, False), (WEEK_NS, True)])
def test_points_that_the_database_keeps_are_sent(tiny_run, tmp_path, kept_ns, shift_to_now):
    written, folder = [], shutil.copytree(tiny_run, tmp_path / "run")
    with serving(v3_routes({"hvactwin": kept_ns}, written)) as url:
        assert hvactwin.push(folder, url, shift_to_now=shift_to_now) == len(written) > 500


def test_a_token_that_may_only_write_is_told_what_was_not_checked(tiny_run, caplog):
    written = []
    with serving(v3_routes({"hvactwin": None}, written, may_list=False)) as url:
        assert hvactwin.push(tiny_run, url) == len(written)
    assert "does not list its databases" in caplog.text
