"""Whole runs, streamed through mosaik to a real influxd."""

import base64
import json
import os
import subprocess
import sys

import pytest
from builders import OPERATED, SMALL
from influx_server import TOKEN, assert_holds_run, wait_until

import hvactwin
from hvactwin.core.errors import InputError


@pytest.mark.slow
@pytest.mark.parametrize("keys", [SMALL, OPERATED | {"comparison.without_fleets": True}])
def test_a_streamed_run_equals_its_folder(influxd, tmp_path, monkeypatch, keys):
    monkeypatch.setenv("INFLUX_TOKEN", TOKEN)
    database = influxd.new_database()
    influx = {"influx.url": influxd.url, "influx.bucket": database}
    run = hvactwin.run("houses", tmp_path / "run", keys | influx)
    assert not [warning for warning in run.summary["warnings"] if "InfluxDB" in warning]
    assert_holds_run(influxd, database, run.folder)
    streamed = influxd.points(database)
    assert hvactwin.push(run, influxd.url) == streamed == influxd.points(database)


def test_a_wrong_bucket_stops_the_run_before_anything_is_written(influxd, tmp_path, monkeypatch):
    monkeypatch.setenv("INFLUX_TOKEN", TOKEN)
    with pytest.raises(InputError, match=r"influx\.bucket"):
        hvactwin.run("houses", tmp_path / "run", SMALL | {"influx.url": influxd.url, "influx.bucket": "absent"})
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_a_live_run_outlasts_its_server_and_push_completes_it(influxd, tmp_path):
    database, folder, log = influxd.new_database(), tmp_path / "run", tmp_path / "log"
    settings = [f"--set={key}={value}" for key, value in (SMALL | {"influx.bucket": database}).items()]
    live = ["--influx-url", influxd.url, "--speed", "15000", "--shift-to-now"]
    command = [sys.executable, "-m", "hvactwin"]
    with log.open("w") as output:
        options = {"env": {**os.environ, "INFLUX_TOKEN": TOKEN}, "stdout": output, "stderr": output}
        with subprocess.Popen([*command, "run", "houses", "--out", folder, *settings, *live], **options) as run:
            wait_until(lambda: run.poll() is not None or len(influxd.table(database, "system")), seconds=300)
            # The run sends a request only after the one before is confirmed, so newer rows prove that these are safe.
            first_rows = len(influxd.table(database, "system"))
            wait_until(lambda: run.poll() is not None or len(influxd.table(database, "system")) > first_rows)
            influxd.kill()
        assert run.returncode == 0, log.read_text()
        influxd.start()
        assert 0 < len(influxd.table(database, "system")) < 288
        subprocess.run([*command, "push", folder, "--influx-url", influxd.url], check=True, **options)

    summary = json.loads((folder / "summary.json").read_text())
    assert any(f"hvactwin push {folder}" in warning for warning in summary["warnings"])
    assert f"/d/hvactwin-grid?var-run={summary['run_id']}&from=" in log.read_text()
    ((midnight_ns, started_ns),) = json.loads((folder / "influx.json").read_text())["anchors"]
    assert_holds_run(influxd, database, folder, lambda ns: started_ns + (ns - midnight_ns) // 15000)
    secrets = (TOKEN.split(":")[1].encode(), base64.b64encode(TOKEN.encode()))
    for path in filter(lambda path: path.is_file(), tmp_path.rglob("*")):
        assert not any(secret in path.read_bytes() for secret in secrets), path
