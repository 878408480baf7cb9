import os

import pytest
from builders import SMALL

import hvactwin


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    os.environ["HVACTWIN_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def small_run(tmp_path_factory):
    """A finished run's folder. Copy it before changing it."""
    return hvactwin.run("houses", tmp_path_factory.mktemp("small") / "run", SMALL).folder
