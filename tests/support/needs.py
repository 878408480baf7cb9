"""What a test needs from outside the project: skipped where it is missing, failed in CI."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
RELEASES = {number: ROOT / "tests" / "release" / f"format-{number}" for number in (1, 2)}
RELEASE = RELEASES[1]
SHARED_DATA = ROOT.parent / "shared" / "data"


def missing(what):
    if os.environ.get("CI") == "true":
        pytest.fail(f"{what} is required in CI")
    pytest.skip(f"{what} is missing")


def shared_data(relative):
    path = SHARED_DATA / relative
    if not path.exists():
        missing(f"../shared/data/{relative}")
    return path


def program(name):
    return shutil.which(name) or missing(f"the program {name}")
