"""Runs independent pieces of work here, on the local cores, or on a Dask cluster, with the same results."""

import multiprocessing
import os
import signal
import threading
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from hvactwin.core import fallbacks
from hvactwin.core.errors import InputError, RunError
from hvactwin.core.notices import Notice
from hvactwin.runtime.progress import Progress

Result = TypeVar("Result")

_CONNECT_S = 10
# An idle worker ends after this, and gives its memory back. Starting another takes about two seconds.
_IDLE_S = 10
_REUSED_BYTES = 24 * 2**20


def _do_job(function: Callable[..., Result], arguments: tuple[Any, ...]) -> tuple[Result, Counter[Notice]]:
    # Once glibc has freed a block of this size, it keeps smaller ones for reuse. Otherwise it hands each step's arrays
    # back to the system, and their pages fault again in the next step.
    bytes(_REUSED_BYTES)
    # BLAS threads would fight the other workers for cores, and would change the rounding.
    with threadpool_limits(1):
        return _noting(function, arguments)


def _noting(function: Callable[..., Result], arguments: tuple[Any, ...]) -> tuple[Result, Counter[Notice]]:
    with fallbacks.recording() as noted:
        return function(*arguments), noted


@cache
def _lifeline() -> tuple[Any, Any]:
    """A pipe by which workers notice that this process has ended, since it alone holds the writing end."""
    return multiprocessing.Pipe(duplex=False)


def _end_with_the_parent(lifeline: Any) -> None:
    def wait() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


def _heed_only_the_parent(lifeline: Any) -> None:
    """Ignore Ctrl-C, which a terminal sends to every process of the command, and end when the parent does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _end_with_the_parent(lifeline)


def one_process(idle_s: float | None = None) -> Any:
    """An executor with one process, which ends with this one, or after ``idle_s`` without work."""
    from joblib.externals import loky

    return loky.ProcessPoolExecutor(1, timeout=idle_s, initializer=_heed_only_the_parent, initargs=_lifeline()[:1])


@contextmanager
def in_another_process(function: Callable[[], Result]) -> Iterator[Future[Result]]:
    """Start ``function`` in another process, and yield its future. The process never outlives the block."""
    process = one_process(_IDLE_S)
    call = process.submit(function)
    try:
        yield call
    finally:
        process.shutdown(kill_workers=not call.done())


@dataclass(frozen=True)
class Workers:
    """Where jobs run: on local ``cores``, or all if None; or on the Dask cluster at the address ``scheduler``.

    Local ``threads`` start at once, where processes take seconds, but only compiled code runs on them side by side.
    """

    cores: int | None = None
    scheduler: str | None = None
    threads: bool = False

    @property
    def local_cores(self) -> int:
        import joblib

        return int(self.cores or joblib.cpu_count())

    def map(self, function: Callable[..., Result], jobs: Sequence[tuple[Any, ...]]) -> Iterator[Result]:
        """``function(*job)`` for each job, in order. The fallbacks that a job notes are noted here."""
        for result, noted in (self._on_cluster if self.scheduler else self._on_cores)(function, jobs):
            for notice, times in noted.items():
                fallbacks.note(notice.code, notice.text, times)
            yield result

    def gather(
        self, function: Callable[..., Result], jobs: Sequence[tuple[Any, ...]], progress: Progress, stage: str
    ) -> list[Result]:
        """The results of ``map`` as a list, with a progress bar."""
        results = []
        with progress.stage(stage, len(jobs)) as advance:
            for result in self.map(function, jobs):
                results.append(result)
                advance(1)
        return results

    def _on_cores(
        self, function: Callable[..., Result], jobs: Sequence[tuple[Any, ...]]
    ) -> Iterator[tuple[Result, Counter[Notice]]]:
        import joblib

        cores = min(self.local_cores, len(jobs))
        if cores <= 1:
            yield from (_do_job(function, job) for job in jobs)
        elif self.threads:
            with threadpool_limits(1), ThreadPoolExecutor(cores) as threads:
                yield from threads.map(partial(_noting, function), jobs)
        else:
            # Unlike multiprocessing, loky spawns without re-running the user's script.
            pool = joblib.Parallel(
                cores,
                backend="loky",
                return_as="generator",
                batch_size=1,
                max_nbytes=None,
                idle_worker_timeout=_IDLE_S,
                initializer=_end_with_the_parent,
                initargs=_lifeline()[:1],
            )
            # Work is abandoned only on an error, which says more than joblib's advice would.
            warnings.filterwarnings("ignore", ".*adjusting the input task iterator")
            # A worker that ends just as new work comes is replaced, and nothing is lost.
            warnings.filterwarnings("ignore", "A worker stopped while some jobs were given")
            try:
                yield from pool(joblib.delayed(_do_job)(function, job) for job in jobs)
            except joblib.externals.loky.BrokenProcessPool as error:
                raise RunError("A worker process died, perhaps for lack of memory. Try --cores 1.") from error

    def _on_cluster(
        self, function: Callable[..., Result], jobs: Sequence[tuple[Any, ...]]
    ) -> Iterator[tuple[Result, Counter[Notice]]]:
        try:
            import distributed
        except ImportError:
            raise InputError("--scheduler needs Dask. Install hvactwin with its extra: pip install '.[dask]'") from None
        try:
            client = distributed.Client(self.scheduler, timeout=_CONNECT_S, set_as_default=False)
            client.wait_for_workers(1, timeout=6 * _CONNECT_S)
        except (OSError, ValueError) as error:
            raise InputError(
                f"--scheduler: no Dask scheduler with a worker answers at {self.scheduler} ({error}). "
                "Start `dask scheduler` and `dask worker`, or leave the option out."
            ) from None
        with client:
            # A bounded window keeps results from piling up on the workers.
            window, waiting = 8 * max(sum(client.nthreads().values()), 1), deque[Any]()
            try:
                for job in jobs:
                    waiting.append(client.submit(_do_job, function, job, pure=False))
                    if len(waiting) > window:
                        yield waiting.popleft().result()
                while waiting:
                    yield waiting.popleft().result()
            except (distributed.KilledWorker, distributed.CancelledError) as error:
                raise RunError(f"The Dask cluster at {self.scheduler} lost the work: {error}") from error
