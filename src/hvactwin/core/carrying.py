"""What crosses midnight inside a model or a controller: named arrays, which a run folder can hold."""

from collections.abc import Mapping
from typing import Protocol, runtime_checkable

import numpy as np

from hvactwin.core.arrays import Carried
from hvactwin.core.errors import RunError


@runtime_checkable
class Continuing(Protocol):
    """A plug-in with both methods keeps its own state over midnight."""

    def state_at_midnight(self) -> Carried:
        """Arrays of numbers by name, of any shape."""

    def resume(self, state: Carried) -> None:
        """Take over from yesterday. It is called before the day's first step, but not on a run's first day."""


def state_at_midnight(owner: object) -> Carried:
    """A copy of the state of an ``owner`` whose day is over."""
    if not isinstance(owner, Continuing):
        return {}
    state = owner.state_at_midnight()
    try:
        return {"" + name: np.array(values, dtype=float) for name, values in state.items()}
    except (AttributeError, TypeError, ValueError):
        raise RunError(f"{type(owner).__name__}.state_at_midnight must give a dict of names and numbers.") from None


def resume(owner: object, state: Carried) -> None:
    """Hand a copy of yesterday's state to today's ``owner``."""
    if state and isinstance(owner, Continuing):
        owner.resume({name: values.copy() for name, values in state.items()})


def under(prefix: str, state: Mapping[str, object]) -> Carried:
    """The same arrays, with ``prefix.`` before each name."""
    return {f"{prefix}.{name}": np.asarray(values, dtype=float) for name, values in state.items()}


def part(prefix: str, state: Mapping[str, object]) -> Carried:
    """The inverse of ``under``."""
    found = {name.removeprefix(f"{prefix}."): value for name, value in state.items() if name.startswith(f"{prefix}.")}
    return {name: np.asarray(values, dtype=float) for name, values in found.items()}
