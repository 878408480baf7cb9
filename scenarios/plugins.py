"""Users' own classes, named in a scenario as ``module:Name``."""

import importlib
import sys
from pathlib import Path
from typing import Any

from hvactwin.core.errors import InputError
from hvactwin.scenarios.case import Case

# What another simulator may add to, and which of ours takes it.
EXTRAS = {"extra_load_mw": "power", "extra_outdoor_k": "weather"}
_TAKEN = ("weather", "power", "buildings", "aggregator", "operator", "grid", "recorder", "influx")
_METHODS = {
    "aggregator": ("report", "command"),
    "operator": ("dispatch",),
    "buildings": ("begin_step", "end_step"),
}


def load_object(key: str, path: str, folder: Path) -> Any:
    """The module is looked for beside the scenario and in the working directory, after the installed packages."""
    module, colon, name = path.partition(":")
    if not colon:
        module, _, name = path.rpartition(".")
    if not module or not name:
        raise InputError(f"{key}: {path!r} is no import path. Write it like my_module:MyClass.")
    for place in (str(folder.resolve()), str(Path.cwd())):
        if place not in sys.path:
            sys.path.append(place)
    try:
        return getattr(importlib.import_module(module), name)
    except Exception as error:
        raise InputError(
            f"{key}: cannot import {path} ({type(error).__name__}: {error}). Install its package, or put "
            "its file beside the scenario or in the working directory."
        ) from error


def load_plugin(role: str, path: str, folder: Path) -> Any:
    found = load_object(f"plugins.{role}", path, folder)
    missing = [method for method in _METHODS[role] if not callable(getattr(found, method, None))]
    if missing:
        raise InputError(f"plugins.{role}: {path} has no method {' or '.join(missing)}. See docs/extending.md.")
    return found


def check_plugins(case: Case) -> None:
    """Find mistakes in ``[plugins]`` and ``[simulators]`` before the solve starts."""
    for role in _METHODS:
        if path := getattr(case.scenario.plugins, role):
            load_plugin(role, path, case.folder)
    for name, other in case.scenario.simulators.items():
        from hvactwin.results.tables import (
            COLUMNS,  # pandas is slow to import, and `check` is otherwise without it
        )

        if name in _TAKEN or "." in name:
            raise InputError(f"simulators.{name}: this name is taken, or holds a dot. Choose another.")
        load_object(f"simulators.{name}.python", other.python, case.folder)
        for side, known in (("inputs", COLUMNS["system"][1:]), ("outputs", tuple(EXTRAS))):
            for theirs, ours in getattr(other, side).items():
                if ours not in known:
                    raise InputError(f"simulators.{name}.{side}.{theirs}: {ours!r} is not one of {', '.join(known)}.")
