import gc
import os

import pytest
from builders import PAPER, SMALL, TINY
from influx_server import Influxd

import hvactwin


def pytest_collection_finish():
    # Every simulated day ends in a full collection, which need not walk all that the tests import.
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def _own_environment(tmp_path_factory):
    for name in ("INFLUX_URL", "INFLUX_TOKEN"):
        os.environ.pop(name, None)
    os.environ["HVACTWIN_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def small_run(tmp_path_factory):
    """A finished run's folder, with many calls on the fleet. Copy it before changing it."""
    return hvactwin.run("houses", tmp_path_factory.mktemp("small") / "run", SMALL | PAPER).folder


@pytest.fixture(scope="session")
def tiny_run(tmp_path_factory):
    return hvactwin.run("houses", tmp_path_factory.mktemp("tiny") / "run", TINY).folder


@pytest.fixture(scope="module")
def influxd(tmp_path_factory):
    with Influxd(tmp_path_factory.mktemp("influxd")) as server:
        yield server
