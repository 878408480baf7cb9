"""The comparison: the same days with the fleets on their thermostats, run beside the run itself."""

from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path

import joblib

from hvactwin.core import files
from hvactwin.core.errors import RunError, cause_of
from hvactwin.runtime.progress import Progress
from hvactwin.runtime.workers import in_another_process
from hvactwin.scenarios.inputs.case import Case
from hvactwin.scenarios.inputs.plugins import plugins_of
from hvactwin.scenarios.schema import ComparisonKeys

_OF_AGGREGATORS = ("aggregator", "offer", "baseline", "tracker")


def compares(case: Case) -> bool:
    """A run in which the fleets offer nothing is its own comparison."""
    scenario = case.scenario
    offers = bool(scenario.plugins.aggregator or scenario.plugins.offer) or scenario.aggregation.method != "none"
    return scenario.comparison.without_fleets and bool(case.fleets) and offers


def _case_without(case: Case) -> Case:
    """Simulators that only listen are left out, so that they see one run."""
    scenario = case.scenario
    changed = {
        "aggregation": scenario.aggregation.model_copy(update={"method": "none"}),
        "plugins": scenario.plugins.model_copy(update=dict.fromkeys(_OF_AGGREGATORS) | {"separate_processes": ()}),
        "comparison": ComparisonKeys(without_fleets=False),
        "influx": scenario.influx.model_copy(update={"url": None}),
        "simulators": {name: other for name, other in scenario.simulators.items() if other.outputs},
    }
    return replace(case, scenario=scenario.model_copy(update=changed))


@contextmanager
def without_fleets(
    case: Case, folder: Path, run: Callable[[Case, Path], None], cores: int | None, progress: Progress
) -> Iterator[None]:
    """Has ``run`` make the comparison, if there is to be one, by the end of the block.

    It gets a process of its own, unless there is one core, or a plug-in lives only in this process.
    """
    if not compares(case):
        yield
        return
    without = _case_without(case)
    compare = partial(run, without, folder.resolve() / files.WITHOUT_FLEETS)
    only_here = any(plugin.module == "__main__" for plugin in plugins_of(without.scenario))
    stays_here = only_here or (cores or joblib.cpu_count()) == 1
    with nullcontext(compare) if stays_here else in_another_process(compare) as finish:
        yield
        try:
            with progress.stage("the same days without fleets"):
                finish()
        except Exception as error:
            cause = cause_of(error)
            raise RunError(
                f"The run without fleets failed: {'its process died.' if isinstance(error, BrokenExecutor) else cause} "
                "Continue with --resume, or set comparison.without_fleets=false."
            ) from error
