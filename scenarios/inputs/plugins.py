"""Users' own classes, named in a scenario as ``module:Name``."""

import importlib
import sys
from pathlib import Path
from typing import Any, NamedTuple, Self

from hvactwin.core.errors import InputError, cause_of
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.inputs.case import FleetCase
from hvactwin.scenarios.inputs.plugin_source import find_module, lacks, own_sources, search_folders, source_digest
from hvactwin.scenarios.schema import Scenario, SimulatorKeys

# What another simulator may add to, and which of ours takes it.
EXTRAS = {"extra_load_mw": "power", "extra_outdoor_k": "weather"}
_TAKEN = ("weather", "power", "buildings", "aggregator", "operator", "grid", "recorder", "influx")
_TAKEN_HALVES = ("aggregator:split", "buildings:apply")
# A building model that has this method needs no other.
_BY_MINUTE = "run_minute"
_METHODS = {
    "aggregator": ("report", "command"),
    "offer": (),
    "baseline": ("baseline_mw",),
    "tracker": ("command",),
    "operator": ("dispatch",),
    "commitment": ("commit",),
    "buildings": ("begin_step", "end_step", _BY_MINUTE),
}
_IMPORT_CURE = "Install its package, or put its file beside the scenario or in the working directory."
# The digest of each module's source when a run last started with it.
_imported_as: dict[str, str] = {}


class Plugin(NamedTuple):
    """A class that a scenario names under ``key``, and the methods that it must have."""

    key: str
    module: str
    name: str
    methods: tuple[str, ...] = ()

    @classmethod
    def parse(cls, key: str, path: str, methods: tuple[str, ...] = ()) -> Self:
        module, _, name = path.rpartition(":" if ":" in path else ".")
        if not module or not name:
            raise InputError(f"{key}: {path!r} is no import path. Write it like my_module:MyClass.")
        return cls(key, module, name, methods)

    def load(self, folder: Path) -> Any:
        sys.path += [place for place in dict.fromkeys(search_folders(folder)) if place not in sys.path]
        try:
            found = getattr(importlib.import_module(self.module), self.name)
        except Exception as error:
            raise self._cannot_import(cause_of(error)) from error
        self._require([method for method in self.methods if not callable(getattr(found, method, None))])
        return found

    def inspect(self, folder: Path) -> None:
        """Raise those errors of ``load`` that can be found without importing any new code of the user's."""
        if self.module in sys.modules or self.module.partition(".")[0] == "hvactwin":
            self.load(folder)
            return
        spec = find_module(self.module, folder)
        if spec is None:
            raise self._cannot_import(f"no module named {self.module!r}")
        try:
            missing = lacks(spec, self.name, self.methods)
        except (SyntaxError, ValueError, OSError) as error:
            raise self._cannot_import(cause_of(error)) from None
        if self.name in missing:
            raise self._cannot_import(f"{spec.origin} defines no {self.name}")
        self._require(missing)

    def digest(self, folder: Path) -> str:
        return source_digest(self.module, self.name, folder)

    def forget_if_edited(self, folder: Path) -> None:
        """Unload the plug-in's modules if they were edited, so that a notebook or a worker imports the new code."""
        digest = self.digest(folder)
        if self.module != "__main__" and _imported_as.setdefault(self.module, digest) != digest:
            files = set(map(str, own_sources(self.module, folder)))
            for name, module in list(sys.modules.items()):
                if name != "__main__" and getattr(module, "__dict__", {}).get("__file__") in files:
                    del sys.modules[name]
            _imported_as[self.module] = digest

    def _cannot_import(self, cause: str) -> InputError:
        return InputError(f"{self.key}: cannot import {self.module}:{self.name} ({cause}). {_IMPORT_CURE}")

    def _require(self, missing: list[str]) -> None:
        if len(self.methods) > 1 and _BY_MINUTE in self.methods:
            missing = [method for method in missing if method != _BY_MINUTE] if _BY_MINUTE in missing else []
        if missing:
            path = f"{self.module}:{self.name}"
            raise InputError(f"{self.key}: {path} has no method {' or '.join(missing)}. See docs/extending.md.")


def load_plugin(role: str, path: str, folder: Path) -> Any:
    return Plugin.parse(f"plugins.{role}", path, _METHODS[role]).load(folder)


def plugins_of(scenario: Scenario) -> list[Plugin]:
    """All the code of others that a run of this scenario would execute."""
    roles = [(role, getattr(scenario.plugins, role)) for role in _METHODS]
    ours = [Plugin.parse(f"plugins.{role}", path, _METHODS[role]) for role, path in roles if path]
    return ours + [Plugin.parse(f"simulators.{name}.python", one.python) for name, one in scenario.simulators.items()]


def fleet_plugins(scenario: Scenario) -> list[Plugin]:
    """The plug-ins that a fleet's day uses once its offer is made."""
    roles = ("aggregator", "baseline", "tracker", "buildings")
    return [one for one in plugins_of(scenario) if one.key.removeprefix("plugins.") in roles]


def workers_for_plugins(case: FleetCase, workers: Workers) -> Workers:
    """The workers for a fleet's day: only this process if it has a user's plug-in, which workers would not find."""
    return workers if all(one.module.startswith("hvactwin.") for one in fleet_plugins(case.scenario)) else Workers(1)


def check_plugins(case: FleetCase, run_their_code: bool = True) -> None:
    """Find mistakes in ``[plugins]`` and ``[simulators]`` before the solve starts."""
    for name, other in case.scenario.simulators.items():
        _check_wiring(name, other)
    for plugin in plugins_of(case.scenario):
        if plugin.key == "plugins.buildings" and not all(fleet.is_ideal for fleet in case.fleets.values()):
            plugin = plugin._replace(key=f"{plugin.key}, for homes that take set points", methods=(_BY_MINUTE,))
        if run_their_code:
            plugin.forget_if_edited(case.folder)
            plugin.load(case.folder)
        else:
            plugin.inspect(case.folder)


def _check_wiring(name: str, other: SimulatorKeys) -> None:
    # pandas is slow to import, and `check` is otherwise without it.
    from hvactwin.results.tables import COLUMNS

    if name in (*_TAKEN, *_TAKEN_HALVES) or "." in name:
        raise InputError(f"simulators.{name}: this name is taken, or holds a dot. Choose another.")
    for side, known in (("inputs", COLUMNS["system"][1:]), ("outputs", tuple(EXTRAS))):
        for theirs, ours in getattr(other, side).items():
            if ours not in known:
                raise InputError(f"simulators.{name}.{side}.{theirs}: {ours!r} is not one of {', '.join(known)}.")
