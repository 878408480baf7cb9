"""CI runs on the versions that users get."""

import tomllib

from needs import ROOT
from packaging.requirements import Requirement
from packaging.version import Version

PINS = dict(line.split("==") for line in (ROOT / "constraints.txt").read_text().split())


def test_no_peer_holds_pandas_back():
    assert Version(PINS["pandas"]).major >= 3


def test_every_dependency_is_pinned_within_its_range():
    for needed in map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]):
        assert PINS[needed.name] in needed.specifier
