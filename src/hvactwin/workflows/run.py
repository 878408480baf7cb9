"""A whole run: plan and simulate each day, then sum up, audit and report."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hvactwin.controllers.operator.solver.whole_milp import check_solver
from hvactwin.core import defaults
from hvactwin.core.errors import InputError
from hvactwin.results.folder import Run
from hvactwin.runtime.progress import SILENT, Bars
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.cosim.monitoring import check_server, influx_target
from hvactwin.scenarios.inputs.loading import load_case
from hvactwin.scenarios.inputs.operable import check_operable
from hvactwin.scenarios.inputs.plugins import check_plugins
from hvactwin.workflows.runner import RunOptions, run_case


def run(
    scenario: str | Path = defaults.SCENARIO,
    out: str | Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    overwrite: bool = False,
    resume: bool = False,
    cores: int | None = None,
    scheduler: str | None = None,
    speed: float | None = None,
    shift_to_now: bool = False,
    progress: bool = False,
) -> Run:
    """Aggregate, commit and simulate a scenario in closed loop, and write its run folder.

    With ``comparison.without_fleets``, the same days also run without the fleets' reserve, which gives the saving.

    Args:
        scenario: A bundled scenario's name, a TOML file, or a folder that holds ``scenario.toml``.
        out: The folder to write. By default, a new one under ``runs/``.
        overrides: Scenario keys to change, dotted, like ``{"time.days": 2}``. docs/scenario.md gives their units.
        overwrite: Replace the results in ``out``, once the new ones are complete.
        resume: Continue the run in ``out`` from its last finished day.
        cores: How many local cores to use. By default, all.
        scheduler: The address of a Dask scheduler, which then does the parallel work.
        speed: Pace the run at this many simulated seconds for each real one. By default it is not paced.
        shift_to_now: Stamp InfluxDB points with the present, not with the simulated date.
        progress: Show progress bars on standard error.

    Returns:
        The finished run.

    Raises:
        InputError: The scenario, a file or an argument is wrong, or ``out`` is in use or cannot be written.
            Nothing has been written.
        RunError: A solve, a simulator, the audit or a write failed. What was simulated is kept.
    """
    started_s = time.perf_counter()
    if speed is not None and not speed > 0:
        raise InputError(f"--speed: must be above 0, not {speed}. At 60, an hour takes a minute.")
    case = load_case(scenario, overrides)
    check_operable(case)
    check_solver(case.scenario.dispatch.solver)
    check_plugins(case)
    if influx := influx_target(case.scenario.influx, overrides or {}):
        check_server(influx, case, speed, shift_to_now, resume)
    if resume and (out is None or overwrite):
        raise InputError("--resume: needs the run's folder in --out, and cannot go with --overwrite.")
    options = RunOptions(Workers(cores, scheduler), speed, shift_to_now, Bars() if progress else SILENT, influx)
    return run_case(case, None if out is None else Path(out), overwrite, resume, options, started_s)
