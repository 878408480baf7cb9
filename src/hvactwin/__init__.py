"""Co-simulation testbed for grid reserve from air conditioners and heat pumps."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hvactwin.core.errors import HvactwinError, InputError, RunError

if TYPE_CHECKING:
    from hvactwin.results.folder import Run
    from hvactwin.scenarios.checking import check
    from hvactwin.scenarios.folders import init, open_run, push, report
    from hvactwin.scenarios.runner import prepare, run
    from hvactwin.scenarios.scheduling import Schedule, schedule
    from hvactwin.scenarios.studies import study
    from hvactwin.scenarios.sweeping import sweep
    from hvactwin.scenarios.validation import Validation, validate

__all__ = [
    "HvactwinError", "InputError", "Run", "RunError", "Schedule", "Validation",
    "check", "init", "open_run", "prepare", "push", "report", "run", "schedule", "study", "sweep", "validate",
]  # fmt: skip

# Imported on first use, so that `--help` and `check` do not wait for the solvers.
_HOMES = {
    "results.folder": ("Run",),
    "scenarios.checking": ("check",),
    "scenarios.folders": ("init", "open_run", "push", "report"),
    "scenarios.runner": ("prepare", "run"),
    "scenarios.scheduling": ("Schedule", "schedule"),
    "scenarios.studies": ("study",),
    "scenarios.sweeping": ("sweep",),
    "scenarios.validation": ("Validation", "validate"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"hvactwin.{module}"), name)
    raise AttributeError(f"module 'hvactwin' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
