"""One command at a time writes to a folder, and one that is stopped leaves nothing in the way."""

import os
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil
import pytest
from builders import TINY, files_in, started, wait_for
from influx_server import serving, wait_until

import hvactwin
from hvactwin.runtime import workers
from hvactwin.scenarios.cosim import planning
from hvactwin.workflows import batch

IN_USE = "another hvactwin command is writing there"
ENDLESS_POOL = """
import os, threading
from hvactwin.runtime.workers import Workers
def work():
    print(os.getpid(), flush=True)
    threading.Event().wait()
list(Workers(2).map(work, [()] * 2))
"""


@pytest.fixture
def folder(tiny_run, tmp_path):
    return shutil.copytree(tiny_run, tmp_path / "run")


@pytest.fixture
def prices(tmp_path):
    (tmp_path / "prices.csv").write_text("time,price_usd_per_mwh\n2020-07-21T00:00,30\n2020-07-21T16:00,180\n")
    return tmp_path / "prices.csv"


def meanwhile(monkeypatch, do):
    """Call ``do`` once, when the next run begins to plan."""

    def plan(*arguments):
        monkeypatch.undo()
        do()
        return planning.plan(*arguments)

    monkeypatch.setattr(planning, "plan", plan)


def test_no_command_writes_to_the_folder_of_a_run_under_way(folder, prices, monkeypatch):
    def try_them_all():
        before = files_in(folder)
        with serving(lambda *_: (204, "")) as url:
            for command in (
                lambda: hvactwin.run("houses", folder, TINY, overwrite=True),
                lambda: hvactwin.run("houses", folder, TINY | {"seed": 1}, resume=True),
                lambda: hvactwin.schedule("houses", prices, folder, TINY, overwrite=True),
                lambda: hvactwin.sweep("houses", {"seed": [0]}, folder, TINY),
                lambda: hvactwin.study("methods", folder),
                lambda: hvactwin.calibrate("example-logs", folder),
                lambda: hvactwin.validate(folder, 2),
                lambda: hvactwin.report(folder),
                lambda: hvactwin.report(folder / "unfinished-run"),
                lambda: hvactwin.init(folder),
                lambda: hvactwin.push(folder, url, shift_to_now=True),
            ):
                with pytest.raises(hvactwin.InputError, match=IN_USE):
                    command()
            assert hvactwin.push(folder, url) > 0
        assert files_in(folder) == before

    before = files_in(folder)
    meanwhile(monkeypatch, try_them_all)
    hvactwin.run("houses", folder, TINY | {"seed": 1}, overwrite=True)
    assert files_in(folder).keys() == before.keys() and "seed = 1" in (folder / "scenario.toml").read_text()


def test_a_sweep_holds_its_folder(tmp_path, monkeypatch):
    def again():
        with pytest.raises(hvactwin.InputError, match=IN_USE):
            hvactwin.sweep("houses", {"seed": [0]}, tmp_path, TINY)

    meanwhile(monkeypatch, again)
    assert hvactwin.sweep("houses", {"seed": [0]}, tmp_path, TINY).status.tolist() == ["complete"]


def test_commands_that_choose_a_name_at_the_same_moment_get_a_folder_each(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mkdir, both, met = Path.mkdir, threading.Barrier(2), set()

    def make_together(path, *arguments, **options):
        if path.name == "houses" and threading.get_ident() not in met:
            met.add(threading.get_ident())
            both.wait(60)
        mkdir(path, *arguments, **options)

    monkeypatch.setattr(Path, "mkdir", make_together)
    monkeypatch.setattr(batch, "_run_member", lambda *_: {"status": "failed", "error": "left out"})
    with ThreadPoolExecutor(2) as threads:
        tables = threads.map(lambda seed: hvactwin.sweep("houses", {"seed": [seed]}, None, TINY), (0, 1))
        assert {table.attrs["page"].parent.name for table in tables} == {"houses", "houses-2"}


def test_a_refused_command_leaves_no_folder(tmp_path):
    with pytest.raises(hvactwin.InputError, match="no such file"):
        hvactwin.init(tmp_path / "copy", "absent")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_a_killed_run_holds_no_lock_and_is_to_be_resumed(tiny_run, tmp_path):
    with started(tmp_path, TINY, "--speed", "1") as process:
        try:
            wait_for(tmp_path / "scenario.toml", process)
            with pytest.raises(hvactwin.InputError, match=IN_USE):
                hvactwin.run("houses", tmp_path, TINY, overwrite=True)
        finally:
            process.kill()
    with pytest.raises(hvactwin.InputError, match=r"unfinished run\. Add --resume"):
        hvactwin.run("houses", tmp_path, TINY)
    assert hvactwin.run("houses", tmp_path, TINY, resume=True).summary["status"] == "complete"
    assert files_in(tmp_path).keys() == files_in(tiny_run).keys()


def test_the_advice_for_a_taken_folder_fits_what_it_holds(folder, prices, tmp_path):
    with pytest.raises(hvactwin.InputError, match=r"Choose another folder, or pass --overwrite\.$"):
        hvactwin.run("houses", folder, TINY)
    with pytest.raises(hvactwin.InputError, match="or empty it"):
        hvactwin.sweep("houses", {"seed": [0]}, folder, TINY)
    shutil.copytree(folder, folder / "unfinished-run")
    with pytest.raises(hvactwin.InputError, match="Add --resume"):
        hvactwin.run("houses", folder, TINY)
    (tmp_path / "summary.json").write_text("mine")
    with pytest.raises(hvactwin.InputError, match="or empty it"):
        hvactwin.run("houses", tmp_path, TINY)
    hvactwin.schedule("houses", prices, tmp_path / "schedule", TINY)
    with pytest.raises(hvactwin.InputError, match="written by `hvactwin schedule`"):
        hvactwin.run("houses", tmp_path / "schedule", TINY, resume=True)


def test_ctrl_c_never_takes_a_row_from_a_sweeps_table(tmp_path, monkeypatch):
    run_member = batch._run_member

    def interrupted_at(seed):
        def member(scenario, overrides, *others):
            if overrides["seed"] == seed:
                raise KeyboardInterrupt
            return run_member(scenario, overrides, *others)

        monkeypatch.setattr(batch, "_run_member", member)
        with pytest.raises(KeyboardInterrupt):
            hvactwin.sweep("houses", {"seed": [0, 1, 2]}, tmp_path, TINY, cores=1)
        return pd.read_csv(tmp_path / "results.csv").status.tolist()

    hvactwin.sweep("houses", {"seed": [0]}, tmp_path, TINY)
    before = files_in(tmp_path)
    assert interrupted_at(0) == ["complete"] and files_in(tmp_path) == before
    assert interrupted_at(2) == interrupted_at(1) == ["complete", "complete", "not run"]


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def assert_takes_its_children_along(process, how):
    children = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(how)
    try:
        assert len(children) >= 2
        wait_until(lambda: all(map(has_ended, children)), seconds=30)
    finally:
        for child in children:
            with suppress(psutil.NoSuchProcess):
                child.kill()


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
def test_workers_end_with_the_process_that_started_them(how):
    with subprocess.Popen([sys.executable, "-c", ENDLESS_POOL], stdout=subprocess.PIPE) as process:
        for _ in range(2):
            process.stdout.readline()
        assert_takes_its_children_along(process, how)


@pytest.mark.slow
def test_a_killed_run_takes_its_comparison_and_its_simulators_along(tmp_path):
    keys = TINY | {"comparison.without_fleets": True, "plugins.separate_processes": ["buildings", "aggregator"]}
    with started(tmp_path, keys, "--speed", "1", "--cores", "2") as process:
        wait_for(tmp_path / "days/2020-07-21/system.csv", process)
        wait_until(lambda: len((tmp_path / "days/2020-07-21/system.csv").read_text().splitlines()) > 1)
        assert_takes_its_children_along(process, signal.SIGKILL)


@pytest.mark.slow
def test_a_second_process_that_is_done_gives_its_memory_back_while_the_first_goes_on(monkeypatch):
    monkeypatch.setattr(workers, "_IDLE_S", 1)
    with workers.in_another_process(os.getpid) as call:
        wait_until(lambda: not psutil.pid_exists(call.result()), seconds=30)
    assert call.result() != os.getpid()
