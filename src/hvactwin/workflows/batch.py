"""Many runs at once, each in a folder of its own. One that fails does not stop the others."""

import hashlib
import json
import logging
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hvactwin.core import files
from hvactwin.core.errors import cause_of
from hvactwin.results.destination import free_name
from hvactwin.results.folder import read_json, read_summary, write_json
from hvactwin.results.lock import locked
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.inputs.fingerprint import changed_inputs, changed_software, fingerprint
from hvactwin.scenarios.inputs.loading import load_case

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class BatchRun:
    """One run of a batch, in a folder under ``members/``. ``keys`` are the overrides that only this run has."""

    keys: Mapping[str, Any]

    @property
    def name(self) -> str:
        """A readable folder name that depends only on the keys."""
        digest = hashlib.sha256(json.dumps(self.keys, sort_keys=True, default=str).encode()).hexdigest()
        words = re.sub(r"[^\w.-]+", "_", "_".join(map(str, self.keys.values()))).strip("._-")
        return f"{words[:60]}-{digest[:8]}".lstrip("-")


def _run_member(
    scenario: str, overrides: dict[str, Any], folder: Path, kept: dict[str, Any], working_folder: Path
) -> dict[str, Any]:
    """Run one member and return its summary. ``kept``, an earlier summary, is reused if complete and up to date."""
    from hvactwin.workflows.run import run

    # Relative paths and plug-ins must mean on a worker what they meant to the user.
    if working_folder.is_dir():
        os.chdir(working_folder)
    try:
        now = fingerprint(load_case(scenario, overrides))
        if kept.get("status") == "complete" and not _changes(now, kept):
            return kept
        # A folder that another command is writing must not be moved away.
        with locked(folder):
            earlier = dict(read_summary(folder)) if (folder / files.SUMMARY).exists() else {}
        if changes := _changes(now, earlier):
            (folder.parent / "superseded").mkdir(exist_ok=True)
            folder.rename(free_name(folder.parent / "superseded" / folder.name))
        summary = run(scenario, folder, overrides, resume=True, cores=1).summary
        return {**summary, "run_again_for": changes or _changes(now, kept)}
    except Exception as error:
        return {"status": "failed", "error": cause_of(error)}


def _changes(now: dict[str, str], summary: dict[str, Any]) -> list[str]:
    """The inputs or software that have changed since a run; empty for a member that failed before it began."""
    if "run_id" not in summary:
        return []
    return ["the software"] if changed_software(summary) else changed_inputs(now, summary)


def run_batch(
    scenario: str | Path,
    overrides: Mapping[str, Any],
    members: Sequence[BatchRun],
    folder: Path,
    workers: Workers,
) -> Iterator[tuple[BatchRun, dict[str, Any]]]:
    """Run the members and yield each with its summary, whose ``run_again_for`` says why earlier results were stale."""
    (folder / "members").mkdir(exist_ok=True)
    # Summaries are kept here as well, because a cluster's workers may not share this disk.
    kept_in = [folder.resolve() / "members" / f"{member.name}.json" for member in members]
    jobs = [
        (str(scenario), {**overrides, **member.keys}, file.with_name(member.name), _kept(file), Path.cwd())
        for member, file in zip(members, kept_in, strict=True)
    ]
    for member, file, summary in zip(members, kept_in, workers.map(_run_member, jobs), strict=True):
        write_json(file, {key: value for key, value in summary.items() if key != "run_again_for"})
        _log.info("%s: %s", member.name, summary["status"])
        yield member, summary


def run_before(folder: Path) -> set[str]:
    """The names of the members that already have a summary in this folder."""
    return {file.stem for file in folder.glob("members/*.json")}


def _kept(file: Path) -> dict[str, Any]:
    return read_json(file, "Delete it to run this member again.") if file.exists() else {}
