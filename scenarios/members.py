"""Many runs at once, each in a folder of its own. One that fails does not stop the others."""

import hashlib
import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hvactwin.core.errors import HvactwinError
from hvactwin.results.folder import read_json, write_json
from hvactwin.workers import Workers


@dataclass(frozen=True)
class Member:
    """``keys`` are what sets it apart from the other members."""

    keys: Mapping[str, Any]

    @property
    def name(self) -> str:
        """Readable, safe as a folder name, and the same whenever the keys are."""
        digest = hashlib.sha256(json.dumps(self.keys, sort_keys=True, default=str).encode()).hexdigest()
        words = re.sub(r"[^\w.-]+", "_", "_".join(map(str, self.keys.values()))).strip("._-")
        return f"{words[:60]}-{digest[:8]}".lstrip("-")


def _run_member(scenario: str, overrides: dict[str, Any], folder: Path, working_folder: Path) -> dict[str, Any]:
    from hvactwin.scenarios.runner import run

    # Relative paths and plug-ins must mean on a worker what they meant to the user.
    if working_folder.is_dir():
        os.chdir(working_folder)
    try:
        return run(scenario, folder, overrides, resume=True, cores=1).summary
    except Exception as error:
        cause = str(error) if isinstance(error, HvactwinError) else f"{type(error).__name__}: {error}"
        return {"status": "failed", "error": cause}


def run_members(
    scenario: str | Path,
    overrides: Mapping[str, Any],
    members: Sequence[Member],
    folder: Path,
    workers: Workers,
) -> Iterator[tuple[Member, dict[str, Any]]]:
    """Each member with its summary; first those that were complete already, which are not run again."""
    (folder / "members").mkdir(exist_ok=True)
    waiting = []
    for member in members:
        # Kept here as well, because a cluster's workers may not share this disk.
        kept = folder / "members" / f"{member.name}.json"
        summary = read_json(kept, "Delete it to run this member again.") if kept.exists() else {}
        if summary.get("status") == "complete":
            yield member, summary
        else:
            waiting.append((member, kept))
    jobs = [
        (str(scenario), {**overrides, **member.keys}, kept.resolve().with_name(member.name), Path.cwd())
        for member, kept in waiting
    ]
    for (member, kept), summary in zip(waiting, workers.map(_run_member, jobs), strict=True):
        write_json(kept, summary)
        yield member, summary
