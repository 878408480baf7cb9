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
    """``keys`` are what sets it apart from the others. Its folder is under ``members/``."""

    keys: Mapping[str, Any]

    @property
    def name(self) -> str:
        """Readable, safe as a folder name, and the same whenever the keys are."""
        digest = hashlib.sha256(json.dumps(self.keys, sort_keys=True, default=str).encode()).hexdigest()
        words = re.sub(r"[^\w.-]+", "_", "_".join(map(str, self.keys.values()))).strip("._-")
        return f"{words[:60]}-{digest[:8]}".lstrip("-")


def _run_member(
    scenario: str, overrides: dict[str, Any], folder: Path, kept: dict[str, Any], working_folder: Path
) -> dict[str, Any]:
    """``kept`` is its summary from an earlier sweep, or empty. It stands if it is complete and still current."""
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
    """What has changed since a run. A member that failed before it began has nothing to compare."""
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
    """Each member with its summary. Its ``run_again_for`` names what made earlier results stale, if anything did."""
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
    """The names of the members that any batch in this folder has a summary of."""
    return {file.stem for file in folder.glob("members/*.json")}


def _kept(file: Path) -> dict[str, Any]:
    return read_json(file, "Delete it to run this member again.") if file.exists() else {}
