"""The comparison: the same days with the fleets on their thermostats, run beside the run itself."""

import os
import pickle
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import joblib

from hvactwin.core import files
from hvactwin.core.errors import HvactwinError, RunError
from hvactwin.runtime.progress import Progress
from hvactwin.scenarios.inputs.case import Case
from hvactwin.scenarios.inputs.loading import LoadedCase
from hvactwin.scenarios.inputs.plugins import plugins_of
from hvactwin.scenarios.schema import ComparisonKeys

_SERVE = f"from {__name__} import serve; serve()"


def compares(case: Case) -> bool:
    """A run in which the fleets offer nothing is its own comparison."""
    scenario = case.scenario
    offers = scenario.plugins.aggregator is not None or scenario.aggregation.method != "none"
    return scenario.comparison.without_fleets and bool(case.fleets) and offers


def _case_without(case: LoadedCase) -> LoadedCase:
    """Simulators that only listen are left out, so that they see one run."""
    scenario = case.scenario
    changed = {
        "aggregation": scenario.aggregation.model_copy(update={"method": "none"}),
        "plugins": scenario.plugins.model_copy(update={"aggregator": None, "separate_processes": ()}),
        "comparison": ComparisonKeys(without_fleets=False),
        "influx": scenario.influx.model_copy(update={"url": None}),
        "simulators": {name: other for name, other in scenario.simulators.items() if other.outputs},
    }
    return replace(case, scenario=scenario.model_copy(update=changed))


@contextmanager
def without_fleets(
    case: LoadedCase, folder: Path, run: Callable[[LoadedCase, Path], None], cores: int | None, progress: Progress
) -> Iterator[None]:
    """Has ``run`` make the comparison, if there is to be one, by the end of the block.

    It gets a process of its own, unless there is one core, or a plug-in lives only in this process.
    """
    if not compares(case):
        yield
        return
    without, folder = _case_without(case), folder.resolve() / files.WITHOUT_FLEETS
    only_here = any(plugin.module == "__main__" for plugin in plugins_of(without.scenario))
    if only_here or (cores or joblib.cpu_count()) == 1:
        yield
        with progress.stage("the same days without fleets"), _failure_named():
            run(without, folder)
        return
    with tempfile.TemporaryDirectory() as scratch:
        job = Path(scratch, "job.pickle")
        job.write_bytes(pickle.dumps((run, without, folder)))
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        # In a session of its own it does not get the terminal's Ctrl-C. It ends when its standard input closes.
        with subprocess.Popen(
            [sys.executable, "-P", "-c", _SERVE, job],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            env=environment,
            start_new_session=True,
        ) as process:
            yield
            with progress.stage("the same days without fleets"):
                process.wait()
        with _failure_named():
            if process.returncode:
                failure = job.with_suffix(".failure")
                raise RunError(failure.read_text(encoding="utf-8") if failure.exists() else "its process died.")


@contextmanager
def _failure_named() -> Iterator[None]:
    try:
        yield
    except HvactwinError as error:
        raise RunError(
            f"The run without fleets failed: {error} Continue with --resume, or set comparison.without_fleets=false."
        ) from error


def serve() -> None:
    """The comparison's own process."""

    def end_with_the_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(1)

    threading.Thread(target=end_with_the_parent, daemon=True).start()
    job = Path(sys.argv[1])
    try:
        run, case, folder = pickle.loads(job.read_bytes())
        run(case, folder)
    except Exception as error:
        cause = str(error) if isinstance(error, HvactwinError) else f"{type(error).__name__}: {error}"
        # A parent that stopped while this process was starting has taken the job's folder with it.
        with suppress(FileNotFoundError):
            job.with_suffix(".failure").write_text(cause, encoding="utf-8")
        sys.exit(1)
