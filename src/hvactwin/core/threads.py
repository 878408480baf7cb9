"""Shares compiled work on a large fleet among threads. Each home's result is the same on any number of them."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np

from hvactwin.core.arrays import Ints

# With fewer homes, starting a thread takes much of what it gains.
_LEAST_HOMES_A_THREAD = 20_000
# It holds for the whole process, because mosaik steps the simulators on a thread of its own.
_most_threads = 1


@contextmanager
def up_to(threads: int) -> Iterator[None]:
    """Let ``in_parts`` use up to so many threads within this block. Outside it, work stays on its caller's thread."""
    global _most_threads
    before, _most_threads = _most_threads, threads
    try:
        yield
    finally:
        _most_threads = before


def in_parts(work: Callable[[Ints], None], homes: Ints) -> None:
    """Split the homes among threads. ``work`` must write only its own homes' entries, and release the GIL."""
    parts = min(_most_threads, len(homes) // _LEAST_HOMES_A_THREAD)
    if parts < 2:
        work(homes)
        return
    with ThreadPoolExecutor(parts) as threads:
        list(threads.map(work, np.array_split(homes, parts)))
