"""Counts each time that a method falls back on a weaker result, so that the results can warn of it.

Numerical code calls ``note`` however deep it lies. Whoever assembles the results wraps the work in ``recording``.
"""

import logging
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

from hvactwin.core.notices import Code, Notice

_log = logging.getLogger(__name__)
_counts: ContextVar[Counter[Notice]] = ContextVar("fallbacks")


def note(code: Code, text: str, times: int = 1) -> None:
    """Count a fallback. ``text`` is the whole warning: what was given up, what follows, and any cure."""
    counts = _counts.get(Counter())
    if Notice(code, text) not in counts:
        _log.info("%s", text)
    counts[Notice(code, text)] += times


@contextmanager
def recording() -> Iterator[Counter[Notice]]:
    counts = Counter[Notice]()
    token = _counts.set(counts)
    try:
        yield counts
    finally:
        _counts.reset(token)


def as_notices(counts: Mapping[Notice, int]) -> list[Notice]:
    return [
        one if times == 1 else Notice(one.code, f"{one.text} ({times:,} times)", one.text)
        for one, times in counts.items()
    ]
