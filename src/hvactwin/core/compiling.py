"""Compiles functions with numba. Its cache on disk saves time where it can be written, and never stops a run."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError:
            # The index is written first, and must not point to the code of an earlier version.
            with suppress(OSError):
                self.flush()


def cached_njit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Like ``numba.njit(cache=True, **options)``, but it does not fail on a read-only or full disk."""

    def compiled(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(**options)(function)
        with suppress(RuntimeError):  # numba finds no folder that it may write
            dispatcher._cache = _OptionalCache(function)
        return dispatcher

    return compiled
