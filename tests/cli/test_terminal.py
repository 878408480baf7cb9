"""The command line on an awkward terminal, and under Ctrl-C."""

import os
import signal
import subprocess
import sys
import threading

import highspy
import numpy as np
import pytest
from builders import TINY, as_options, heed_ctrl_c, started, wait_for
from influx_server import wait_until
from scipy import sparse

import hvactwin

# Each wait below would otherwise last an hour or more, so this is no measure of speed.
PATIENCE_S = 30
# The solver's call stands still, and says when it does.
ENDLESS_SOLVE = """
import hashlib, pathlib, sys, highspy
from hvactwin.cli import main
def run(highs):
    pathlib.Path("solving").write_text("now")
    hashlib.pbkdf2_hmac("sha256", b"", b"", 2**31 - 1, 4096)
highspy.Highs.run = run
main()
"""
# Ctrl-C comes while Python is in code that drops it. The command then waits for an hour.
DROPS_CTRL_C = """
import ctypes, signal, threading, weakref, hvactwin
from hvactwin.cli import main
def press(*_):
    signal.raise_signal(signal.SIGINT)
def in_a_finaliser():
    weakref.finalize(threading.Event(), press)
def in_a_callback_from_c():
    ctypes.CFUNCTYPE(None)(press)()
def under_a_bare_except():
    try:
        press()
    except:
        pass
def run(*_, **__):
    try:
        {place}()
        threading.Event().wait(3600)
    finally:
        threading.Event().wait(0.5)
        print("cleaned up")
hvactwin.run = run
main()
"""


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["cp932", "ascii"])
def test_a_code_page_that_lacks_our_letters_or_the_users(tmp_path, encoding):
    for words in (["run", "houses", "--out", "Łódź", *as_options(TINY)], ["validate", "Łódź", "--samples", "2"]):
        done = subprocess.run(
            [sys.executable, "-m", "hvactwin", *words],
            cwd=tmp_path,
            capture_output=True,
            env=os.environ | {"PYTHONIOENCODING": encoding},
        )
        assert done.returncode == 0 and b"report.html" in done.stdout, done.stderr


def interrupt(process):
    process.send_signal(signal.SIGINT)
    try:
        assert "Traceback" not in process.communicate(timeout=PATIENCE_S)[1] and process.returncode == 130
    finally:
        process.kill()


@pytest.mark.slow
def test_ctrl_c_ends_a_paced_steps_sleep(tmp_path):
    with started(tmp_path, TINY, "--speed", "1") as process:
        wait_for(tmp_path / "days/2020-07-21/buildings.parquet", process)
        threading.Event().wait(2)
        interrupt(process)
    assert hvactwin.open_run(tmp_path).summary["steps"] == 1


@pytest.mark.slow
@pytest.mark.parametrize(("rules", "strategy"), [("paper", "auto"), ("paper", "plain"), ("operated", "auto")])
def test_ctrl_c_ends_a_solve(tmp_path, rules, strategy):
    """By default the first solve is that for the initial state, here made too large to be done at once."""
    keys = {"rules": rules, "aggregation.method": "none", "dispatch.strategy": strategy}
    keys["dispatch.fuel_segments"] = 50 if rules == "operated" else 4
    with subprocess.Popen(
        [sys.executable, "-c", ENDLESS_SOLVE, "run", "houses", "--out", "run", *as_options(keys)],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=heed_ctrl_c,
    ) as process:
        wait_for(tmp_path / "solving", process)
        interrupt(process)
    assert "Interrupted" in hvactwin.open_run(tmp_path / "run").summary["error"]


@pytest.mark.parametrize("place", ["in_a_finaliser", "in_a_callback_from_c", "under_a_bare_except", "press"])
def test_one_ctrl_c_is_enough_wherever_it_lands_and_spares_the_clean_up(place):
    done = subprocess.run(
        [sys.executable, "-c", DROPS_CTRL_C.format(place=place), "run"],
        capture_output=True,
        text=True,
        timeout=PATIENCE_S,
        preexec_fn=heed_ctrl_c,
    )
    assert (done.returncode, done.stdout, done.stderr.strip()) == (130, "cleaned up\n", "")


def test_highs_itself_stops_at_ctrl_c():
    from hvactwin.core import lp
    from hvactwin.core.interrupts import solver_left_running

    random = np.random.default_rng(0)
    rows = sparse.random_array((6000, 6000), density=0.01, random_state=random)
    highs = lp.load(-random.random(6000), (np.zeros(6000), np.ones(6000)), rows, (np.zeros(6000), np.ones(6000)))
    highs.cbSimplexInterrupt.subscribe(lambda event: sent or sent.append(signal.raise_signal(signal.SIGALRM)))
    sent, before = [], signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            lp.solve(highs)
    finally:
        signal.signal(signal.SIGALRM, before)
    wait_until(lambda: not solver_left_running())
    assert highs.getModelStatus() == highspy.HighsModelStatus.kTimeLimit
