"""A day's calls for a caller that has no operator: those of an earlier run, or trial ones."""

from pathlib import Path

import numpy as np

from hvactwin.controllers.recorded import recorded_calls
from hvactwin.controllers.trial import trial_calls
from hvactwin.core.arrays import Floats
from hvactwin.core.errors import InputError
from hvactwin.core.messages import Call
from hvactwin.results.folder import read_day_arrays
from hvactwin.scenarios.fleet_day.chance import seed_for
from hvactwin.scenarios.fleet_day.day import FleetDay


def calls_of_run(folder: Path, day: FleetDay) -> list[Call]:
    """The calls that an earlier run made on the same date, to the fleet at the same position in its scenario."""
    stored, number = read_day_arrays(folder, day.day.date), list(day.case.fleets).index(day.name)
    planned_rows = len(stored.get(f"planned_kw_{number}", ()))
    if len(stored.get(f"calls_mw_{number}", ())) != day.day.steps or planned_rows not in (0, len(day.rows)):
        raise InputError(
            f"{folder}: holds no calls that fit the steps and the rows of fleets.{day.name} on {day.day.date}. Give a "
            "run of the same scenario."
        )
    return recorded_calls(stored, number, day.outlook.basis)


def calls_on_trial(day: FleetDay, baseline_mw: Floats) -> list[Call]:
    random = np.random.default_rng(seed_for(day.case, f"trial calls of {day.name}", day.day.date.toordinal()))
    return trial_calls(day.day, baseline_mw, random)
