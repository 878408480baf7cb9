"""Co-simulation testbed for grid reserve from air conditioners and heat pumps."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hvactwin.core.errors import HvactwinError, InputError, RunError

if TYPE_CHECKING:
    from hvactwin.results.folder import Run
    from hvactwin.workflows.adequacy.command import Adequacy, adequacy
    from hvactwin.workflows.bid.command import Bids, bid
    from hvactwin.workflows.calibrate import Calibration, calibrate
    from hvactwin.workflows.check import check
    from hvactwin.workflows.event.command import Impact, event
    from hvactwin.workflows.init import init
    from hvactwin.workflows.open_run import open_run
    from hvactwin.workflows.prepare import prepare
    from hvactwin.workflows.push import push
    from hvactwin.workflows.report import report
    from hvactwin.workflows.run import run
    from hvactwin.workflows.schedule import Schedule, schedule
    from hvactwin.workflows.study import study
    from hvactwin.workflows.sweep import sweep
    from hvactwin.workflows.validate.monte_carlo import Validation, validate

__all__ = [
    "Adequacy", "Bids", "Calibration", "HvactwinError", "Impact", "InputError", "Run", "RunError", "Schedule",
    "Validation", "adequacy", "bid", "calibrate", "check", "event", "init", "open_run", "prepare", "push", "report",
    "run", "schedule", "study", "sweep", "validate",
]  # fmt: skip

# Imported on first use, so that `--help` and `check` do not wait for the solvers.
_HOMES = {
    "results.folder": ("Run",),
    "workflows.adequacy.command": ("Adequacy", "adequacy"),
    "workflows.bid.command": ("Bids", "bid"),
    "workflows.calibrate": ("Calibration", "calibrate"),
    "workflows.check": ("check",),
    "workflows.event.command": ("Impact", "event"),
    "workflows.init": ("init",),
    "workflows.open_run": ("open_run",),
    "workflows.push": ("push",),
    "workflows.report": ("report",),
    "workflows.prepare": ("prepare",),
    "workflows.run": ("run",),
    "workflows.schedule": ("Schedule", "schedule"),
    "workflows.study": ("study",),
    "workflows.sweep": ("sweep",),
    "workflows.validate.monte_carlo": ("Validation", "validate"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"hvactwin.{module}"), name)
    raise AttributeError(f"module 'hvactwin' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
