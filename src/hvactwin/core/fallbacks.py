"""Counts each time that a method settles for less, so that the results can say so.

Numerical code calls ``note`` however deep it lies. Whoever assembles the results wraps the work in ``recording``.
"""

import logging
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

_log = logging.getLogger(__name__)
_counts: ContextVar[Counter[str]] = ContextVar("fallbacks")


def note(text: str, times: int = 1) -> None:
    """``text`` is a whole warning: what gave way, what follows from that, and the cure if there is one."""
    counts = _counts.get(Counter())
    if text not in counts:
        _log.info("%s", text)
    counts[text] += times


@contextmanager
def recording() -> Iterator[Counter[str]]:
    counts = Counter[str]()
    token = _counts.set(counts)
    try:
        yield counts
    finally:
        _counts.reset(token)


def as_warnings(counts: Mapping[str, int]) -> list[str]:
    return [text if times == 1 else f"{text} ({times:,} times)" for text, times in counts.items()]
