"""Runs an example that couples our homes to another simulator, and says what a call must do in it."""

import runpy

from needs import ROOT


def example(name):
    path = ROOT / "examples" / name
    assert len(path.read_text().splitlines()) < 60
    return runpy.run_path(path)["table"]


def assert_call_and_rebound(table):
    call, rebound = (table.between_time(f"{hour}:00", f"{hour}:55").mean() for hour in (16, 17))
    assert call["power_kw"] < 0.2 * call["baseline_kw"] and rebound["power_kw"] > 1.2 * rebound["baseline_kw"]
    return call, rebound
