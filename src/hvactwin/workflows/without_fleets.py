"""The reference run: the same days with the fleets on their thermostats, simulated ahead of the main run."""

from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, wait
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from hvactwin.core import files
from hvactwin.core.errors import RunError, cause_of
from hvactwin.results.folder import day_folder, read_day_arrays
from hvactwin.runtime.progress import Progress
from hvactwin.runtime.workers import Workers, in_another_process
from hvactwin.scenarios.cosim.reference import Reference, no_reference
from hvactwin.scenarios.inputs.case import Case
from hvactwin.scenarios.inputs.plugins import plugins_of
from hvactwin.scenarios.schema import ComparisonKeys

_LOOK_EVERY_S = 0.02
_STAGE = "the same days without fleets"


def compares(case: Case) -> bool:
    """Whether a reference run is needed. It is not if the fleets offer nothing."""
    scenario, keys = case.scenario, case.scenario.comparison
    offers = bool(scenario.plugins.aggregator or scenario.plugins.offer) or scenario.aggregation.method != "none"
    return keys.without_fleets and not keys.withhold_reserve and bool(case.fleets) and offers


def _case_without(case: Case) -> Case:
    """The reference run's case, in which aggregators still declare their baselines but sell nothing.

    Simulators that only listen are left out, so that they see one run.
    """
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
    case: Case,
    folder: Path,
    run: Callable[[Case, Path, Path | None], None],
    workers: Workers,
    progress: Progress,
    is_paced: bool,
) -> Iterator[Callable[[date], Reference]]:
    """Start the reference run with ``run``, if one is needed, and yield a function that waits for one of its days.

    The reference gets its own process, and then need only be a step ahead. With one core, or a plug-in defined in
    ``__main__``, it runs first. A paced main run, or one whose operator has its own process, waits for each whole day.
    """
    if not compares(case):
        yield lambda day: no_reference()
        return
    without, folder = _case_without(case), folder.resolve() / files.WITHOUT_FLEETS
    only_here = any(plugin.module == "__main__" for plugin in plugins_of(without.scenario))

    def of_finished(day: date) -> Reference:
        return Reference.from_arrays(read_day_arrays(folder, day))

    if only_here or workers.local_cores == 1:
        with progress.stage(_STAGE), _named_failure():
            run(without, folder, None)
        yield of_finished
        return

    def wait_until(is_ready: Callable[[], bool]) -> None:
        with _named_failure():
            while not is_ready():
                if wait([call], _LOOK_EVERY_S).done and not is_ready():
                    raise call.exception() or RunError("it ended too early.")

    def once_known(day: date) -> Reference:
        if not (record := day_folder(folder, day) / files.DAY_RECORD).exists():
            with progress.stage(_STAGE):
                if not is_paced and "operator" not in case.scenario.plugins.separate_processes:
                    return Reference.from_bulletin(Path(bulletins, str(day)), wait_until)
                wait_until(record.exists)
        return of_finished(day)

    with TemporaryDirectory() as bulletins, in_another_process(partial(run, without, folder, Path(bulletins))) as call:
        yield once_known
        with progress.stage(_STAGE), _named_failure():
            call.result()


@contextmanager
def _named_failure() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        cause = "its process died." if isinstance(error, BrokenExecutor) else cause_of(error)
        raise RunError(
            f"The run without fleets failed: {cause} Continue with --resume, or set comparison.without_fleets=false."
        ) from error
