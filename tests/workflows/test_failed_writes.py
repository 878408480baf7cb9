"""A full disk or a read-only folder ends in a plain error, loses nothing, and can be recovered from."""

import os
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from builders import TINY, assert_same_tables, files_in
from disks import full_beyond, read_only
from influx_server import serving
from needs import ROOT

import hvactwin
from hvactwin.controllers.aggregator.methods import cache
from hvactwin.scenarios.cosim import planning
from hvactwin.workflows import opening, runner

# Of a tiny run's files, only a page is larger.
BELOW_A_PAGE = 2**20
# These write true_fleet.csv, the last of the inputs.
DRAWN = TINY | {"twin.parameter_error": 0.1}
COMPILES = """
import contextlib, pathlib, numpy as np
from disks import full_beyond, read_only
here = pathlib.Path.cwd()
with {disk}:
    import hvactwin.workflows.calibrate, hvactwin.workflows.run
    from hvactwin.controllers.aggregator.flexibility import weather_margins
    assert pathlib.Path(weather_margins.__file__).is_relative_to(here)
    weather_margins._variances(np.ones((1, 10)), np.ones((2, 1)), False, *np.zeros((3, 2, 2)))
"""


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return hvactwin.run("houses", tmp_path_factory.mktemp("unbroken"), DRAWN)


@pytest.fixture
def folder(tiny_run, tmp_path):
    return shutil.copytree(tiny_run, tmp_path / "run")


@pytest.mark.parametrize(
    "command",
    [
        pytest.param(lambda folder: hvactwin.report(folder), id="report"),
        pytest.param(lambda folder: hvactwin.validate(folder, 2, cores=1), id="validate"),
        pytest.param(lambda folder: hvactwin.run("houses", folder / "days/empty", TINY), id="run"),
        pytest.param(lambda folder: hvactwin.sweep("houses", {"seed": [0]}, folder / "days/empty", TINY), id="sweep"),
        pytest.param(lambda folder: hvactwin.study("methods", folder / "days/empty"), id="study"),
    ],
)
def test_a_read_only_folder_is_refused(folder, command):
    (folder / "days/empty").mkdir()
    with read_only(folder), pytest.raises(hvactwin.InputError, match=r"cannot be written \(Permission denied\)"):
        command(folder)


def test_a_read_only_run_is_pushed_but_not_shifted(folder):
    written = []
    with serving(lambda *request: written.extend(request[-1].splitlines()) or (204, "")) as url, read_only(folder):
        with pytest.raises(hvactwin.InputError, match="cannot be written"):
            hvactwin.push(folder, url, shift_to_now=True)
        assert written == []
        assert hvactwin.push(folder, url) == len(written)


def test_a_full_disk_leaves_the_earlier_report_and_no_draft(folder):
    before = files_in(folder)
    for command in (hvactwin.report, lambda folder: hvactwin.validate(folder, 2, cores=1)):
        with full_beyond(BELOW_A_PAGE), pytest.raises(hvactwin.RunError, match=r"could not be written .* Make room"):
            command(folder)
    after = files_in(folder)
    assert after.pop("validation.json") and after == before


@pytest.mark.slow
def test_a_full_disk_leaves_an_earlier_calibration_whole(tmp_path):
    before = dict.fromkeys(("fleet.csv", "fits.csv", "report.html"), b"earlier")
    for name, content in before.items():
        (tmp_path / name).write_bytes(content)
    log = min((ROOT / "scenarios/bundled/example-logs").iterdir())
    with full_beyond(BELOW_A_PAGE), pytest.raises(hvactwin.RunError, match="could not be written"):
        hvactwin.calibrate(log, tmp_path, overwrite=True)
    assert files_in(tmp_path) == before


def test_a_full_disk_stops_a_schedule_and_a_sweep_plainly(tmp_path):
    prices = tmp_path / "prices.csv"
    prices.write_text("time,price_usd_per_mwh\n2020-07-21T00:00,30\n2020-07-21T16:00,180\n")
    keys = TINY | {"aggregation.method": "none", "fleets.houses.buildings": 500, "time.step_minutes": 15}
    with full_beyond(300_000), pytest.raises(hvactwin.RunError, match="could not be written"):
        hvactwin.schedule("houses", prices, tmp_path / "schedule", keys)
    with full_beyond(BELOW_A_PAGE), pytest.raises(hvactwin.RunError, match="could not be written"):
        hvactwin.sweep("houses", {"seed": [0]}, tmp_path / "sweep", TINY)
    table = hvactwin.sweep("houses", {"seed": [0]}, tmp_path / "sweep", TINY)
    assert (tmp_path / "sweep/members" / table.member[0] / "report.html").exists()


@pytest.mark.parametrize(
    ("module", "name", "room_bytes"),
    [
        (opening, "_write_simulated_homes", 0),
        (planning, "plan", 0),
        (planning, "plan", 6000),
        (runner, "join_tables", 500),
        (runner, "write_report", BELOW_A_PAGE),
    ],
)
def test_a_run_whose_disk_fills_is_completed_by_resuming(unbroken, tmp_path, monkeypatch, module, name, room_bytes):
    def fill_the_disk(*arguments):
        monkeypatch.undo()
        disk.enter_context(full_beyond(room_bytes))
        return getattr(module, name)(*arguments)

    monkeypatch.setattr(module, name, fill_the_disk)
    with pytest.raises(hvactwin.RunError, match="continue with --resume"), ExitStack() as disk:
        hvactwin.run("houses", tmp_path, DRAWN)
    resumed = hvactwin.run("houses", tmp_path, DRAWN, resume=True)
    assert_same_tables(resumed, unbroken)
    assert files_in(resumed.folder).keys() == files_in(unbroken.folder).keys()
    assert resumed.summary["status"] == "complete"


def test_a_full_standard_output_gives_no_traceback():
    with Path("/dev/full").open("w") as full:
        command = [sys.executable, "-m", "hvactwin", "--version"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode and done.stderr.startswith("Error: ") and "Traceback" not in done.stderr


@pytest.mark.filterwarnings("error")
def test_the_cache_of_fits_needs_no_room_and_no_home(tmp_path, monkeypatch):
    with full_beyond(100):
        assert cache.cached(tmp_path, ["first"], lambda: np.ones(100)).sum() == 100
    assert cache.cached(tmp_path, ["first"], lambda: np.full(100, 2.0)).sum() == 200
    for disk in (full_beyond(100), read_only(tmp_path)):
        with disk:
            assert cache.cached(tmp_path, ["first"], pytest.fail).sum() == 200
            for where in (tmp_path, tmp_path / "new"):
                assert cache.cached(where, ["second"], lambda: np.ones(100)).sum() == 100
    for name in ("HVACTWIN_CACHE", "XDG_CACHE_HOME", "HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(os, "getuid", lambda: 2**31 - 7)
    assert cache.folder() is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("disk", "is_kept"), [("read_only(here)", False), ("full_beyond(4000)", False), ("contextlib.nullcontext()", True)]
)
def test_code_is_compiled_whether_or_not_it_can_be_kept(tmp_path, disk, is_kept):
    """The copy stands for an install, and its folder for the user's home."""
    sources = shutil.ignore_patterns("__pycache__", "bundled")
    shutil.copytree(ROOT / "src/hvactwin", tmp_path / "hvactwin", ignore=sources)
    for package in ("sims", "controllers", "scenarios"):
        shutil.copytree(ROOT / package, tmp_path / "hvactwin" / package, ignore=sources)
    environment = {name: value for name, value in os.environ.items() if not name.endswith(("CACHE_DIR", "CACHE_HOME"))}
    environment |= {"HOME": str(tmp_path), "PYTHONPATH": str(ROOT / "tests/support")}
    command = [sys.executable, "-c", COMPILES.format(disk=disk)]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert any(tmp_path.rglob("*.nbc")) == is_kept
