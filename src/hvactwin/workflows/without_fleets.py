"""The comparison: the same days with the fleets on their thermostats, run ahead of the run itself."""

from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, wait
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path

import joblib

from hvactwin.core import files
from hvactwin.core.errors import RunError, cause_of
from hvactwin.results.folder import day_folder, read_day_arrays
from hvactwin.runtime.progress import Progress
from hvactwin.runtime.workers import in_another_process
from hvactwin.scenarios.cosim.reference import Commitments, no_reference
from hvactwin.scenarios.inputs.case import Case
from hvactwin.scenarios.inputs.plugins import plugins_of
from hvactwin.scenarios.schema import ComparisonKeys

_LOOK_EVERY_S = 0.05


def compares(case: Case) -> bool:
    """A run in which the fleets offer nothing is its own comparison."""
    scenario, keys = case.scenario, case.scenario.comparison
    offers = bool(scenario.plugins.aggregator or scenario.plugins.offer) or scenario.aggregation.method != "none"
    return keys.without_fleets and not keys.withhold_reserve and bool(case.fleets) and offers


def _case_without(case: Case) -> Case:
    """Whoever declares the baseline still does. Simulators that only listen are left out, so that they see one run."""
    scenario = case.scenario
    changed = {
        "aggregation": scenario.aggregation.model_copy(update={"method": "none"}),
        "plugins": scenario.plugins.model_copy(update={"tracker": None, "separate_processes": ()}),
        "comparison": ComparisonKeys(without_fleets=False, withhold_reserve=True),
        "influx": scenario.influx.model_copy(update={"url": None}),
        "simulators": {name: other for name, other in scenario.simulators.items() if other.outputs},
    }
    return replace(case, scenario=scenario.model_copy(update=changed))


@contextmanager
def without_fleets(
    case: Case, folder: Path, run: Callable[[Case, Path], None], cores: int | None, progress: Progress
) -> Iterator[Callable[[date], Commitments]]:
    """Has ``run`` make the comparison, if there is to be one. Yields a function that waits for one of its days.

    It gets a process of its own, unless there is one core, or a plug-in lives only in this process.
    """
    if not compares(case):
        yield lambda day: no_reference()
        return
    without, folder = _case_without(case), folder.resolve() / files.WITHOUT_FLEETS
    only_here = any(plugin.module == "__main__" for plugin in plugins_of(without.scenario))

    def commitments(day: date) -> Commitments:
        return Commitments.from_arrays(read_day_arrays(folder, day))

    if only_here or (cores or joblib.cpu_count()) == 1:
        with _waiting(progress):
            run(without, folder)
        yield commitments
        return

    def once_simulated(day: date) -> Commitments:
        if not (record := day_folder(folder, day) / files.DAY_RECORD).exists():
            with _waiting(progress):
                while not record.exists() and not wait([call], _LOOK_EVERY_S).done:
                    pass
                if call.done():
                    call.result()
        return commitments(day)

    with in_another_process(partial(run, without, folder)) as call:
        yield once_simulated
        with _waiting(progress):
            call.result()


@contextmanager
def _waiting(progress: Progress) -> Iterator[None]:
    try:
        with progress.stage("the same days without fleets"):
            yield
    except Exception as error:
        cause = "its process died." if isinstance(error, BrokenExecutor) else cause_of(error)
        raise RunError(
            f"The run without fleets failed: {cause} Continue with --resume, or set comparison.without_fleets=false."
        ) from error
