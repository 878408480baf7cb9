"""Everything that a result depends on, so that work is continued only where none of it has changed."""

import hashlib
import os
import platform
import tempfile
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

from hvactwin.runtime.code_digest import code_digest
from hvactwin.scenarios.inputs.case import FleetCase
from hvactwin.scenarios.inputs.loading import load_fleet_case
from hvactwin.scenarios.inputs.plugins import plugins_of
from hvactwin.scenarios.inputs.writing import write_case

_LIBRARIES = ("hvactwin", "mosaik", "cvxpy", "highspy", "numpy", "scipy", "numba", "pandas")


def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in _LIBRARIES}


def fingerprint(case: FleetCase) -> dict[str, str]:
    """SHA-256 of our code, of each input as it is resolved, and of each plug-in's code and files."""
    found = {"hvactwin": code_digest()} | _resolved_inputs(case)
    found |= {plugin.key: plugin.digest(case.folder) for plugin in plugins_of(case.scenario)}
    for name, other in case.scenario.simulators.items():
        for key, value in (other.init | other.create).items():
            # os.path.isfile, unlike Path.is_file, takes any text.
            if isinstance(value, str) and os.path.isfile(path := value.replace("{folder}", str(case.folder))):  # noqa: PTH113
                found[f"the {key} of simulators.{name}"] = _file_digest(Path(path))
    return found


def _resolved_inputs(case: FleetCase) -> dict[str, str]:
    with tempfile.TemporaryDirectory() as scratch:
        write_case(case, scratch)
        files = sorted(path for path in Path(scratch).rglob("*") if path.is_file())
        return {path.relative_to(scratch).as_posix(): _file_digest(path) for path in files}


def _file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def changed_software(summary: Mapping[str, Any]) -> list[str]:
    """The software versions that a run was made with, where they differ from those installed now."""
    then = summary.get("versions", {})
    changed = [f"{name} {then.get(name)}" for name, now in versions().items() if then.get(name) != now]
    if not changed and summary.get("fingerprint", {}).get("hvactwin") != code_digest():
        return ["another build of hvactwin"]
    return changed


def changed_inputs(now: Mapping[str, str], summary: Mapping[str, Any], folder: Path | None = None) -> list[str]:
    """The names in the ``fingerprint`` ``now`` whose digests differ from those of the run with this summary.

    Another version may write the same inputs in other words, so those in its ``folder`` are read again.
    """
    then = summary.get("fingerprint", {})
    if folder is not None and changed_software(summary):
        then = then | _resolved_inputs(load_fleet_case(folder))
    return [name for name in now if name != "hvactwin" and then.get(name, now[name]) != now[name]]
