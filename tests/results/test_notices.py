"""A warning is a value with a code and a severity, and is shown once."""

import re
from typing import get_args

from builders import TINY
from needs import ROOT
from scenario_files import FLEET

import hvactwin
from hvactwin.cli import output
from hvactwin.core.notices import NoteCode, WarningCode


def test_what_every_day_says_is_shown_once_and_a_note_stays_in_the_report(tmp_path):
    (path := tmp_path / "fleet.csv").write_text(FLEET.replace(",24,1.5", ",24,0"))
    fleets = {name: {"bus": 3, "file": path, "count": 500} for name in ("north", "south")}
    keys = {key: value for key, value in TINY.items() if not key.startswith("fleets")}
    run = hvactwin.run("houses", tmp_path / "run", keys | {"fleets": fleets, "time.days": 3})
    rigid = [one for one in run.summary["notices"] if one["code"] == "no-room"]
    assert [(one["severity"], one["text"][:24]) for one in rigid] == [
        ("warning", f"2020-07-21: Fleet {name}:") for name in fleets
    ]
    assert rigid[0]["text"].endswith("Likewise on 2 more day(s), the last being 2020-07-23.")
    (note,) = (one["text"] for one in run.summary["notices"] if one["code"] == "renamed")
    assert run.summary["warnings"] == [one["text"] for one in run.summary["notices"] if one["severity"] == "warning"]
    terminal, page = (
        output.of_result(run.answer, run.summary, run.folder),
        (run.folder / "report.html").read_text(encoding="utf-8"),
    )
    assert [shown.count("band_k is 0") for shown in (terminal, page)] == [2, 2]
    assert [shown.count(note[:40]) for shown in (terminal, page)] == [0, 1]


def test_the_manual_lists_every_code():
    table = (
        (ROOT / "docs/run-folder.md").read_text(encoding="utf-8").split("### Warnings and notes")[1].split("\n## ")[0]
    )
    listed = {code for row in re.findall(r"(?m)^\|[^|]*\|([^|]*)\|", table) for code in re.findall(r"`(.*?)`", row)}
    assert listed == {*get_args(WarningCode), *get_args(NoteCode)}
