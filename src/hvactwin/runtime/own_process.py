"""Keeps a simulator's entity in a process of its own."""

from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from typing import Any

from hvactwin.core.errors import RunError
from hvactwin.runtime.workers import one_process

_entity: Any = None  # in that process


def _make(kind: Callable[..., Any], arguments: dict[str, Any]) -> None:
    global _entity
    _entity = kind(**arguments)


def _outputs_of(*given: Any) -> Any:
    return _entity.outputs_of(*given)


class OwnProcess:
    """A proxy for the entity ``kind(**arguments)``, which is made and stepped in another process."""

    def __init__(self, kind: Callable[..., Any], arguments: dict[str, Any]) -> None:
        self._process = one_process()
        self._call(_make, kind, arguments)

    def outputs_of(self, *given: Any) -> dict[str, Any]:
        return dict(self._call(_outputs_of, *given))

    def end(self) -> None:
        self._process.shutdown(kill_workers=True)

    def _call(self, function: Callable[..., Any], *given: Any) -> Any:
        try:
            return self._process.submit(function, *given).result()
        except BrokenExecutor:
            raise RunError("Its process died.") from None
