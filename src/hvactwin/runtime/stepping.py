"""What all our mosaik simulators share: the timetable of a step, and how they get their setup.

mosaik time is seconds since midnight, and a whole step happens at its start. The buildings and the aggregator each
have a part before the operator's dispatch and a part after it. mosaik steps a simulator once at any time, so each is
two simulators that share their entities: the first calls an entity's ``step``, and the second its ``act``.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import mosaik_api_v3
import numpy as np

from hvactwin.core import fallbacks
from hvactwin.core.day import Day
from hvactwin.core.errors import RunError, cause_of
from hvactwin.runtime.own_process import OwnProcess

# Each simulator that calls ``act``, and the one that calls ``step`` on the same entities.
ACTING = {"aggregator:split": "aggregator", "buildings:apply": "buildings"}

# Each attribute's values, by the id of the entity that sent them.
Inputs = Mapping[str, Mapping[str, Any]]


def only(inputs: Inputs, attribute: str) -> Any:
    (value,) = inputs[attribute].values()
    return value


def by_sender(inputs: Inputs, attribute: str) -> dict[str, Any]:
    return {sender.split(".", 1)[1]: value for sender, value in inputs.get(attribute, {}).items()}


class Entity:
    """A mosaik entity, whose class's name is its model's name.

    A subclass names its attributes, and returns new outputs from ``step``. If it names the attribute ``fallbacks``,
    that lists what it has noted so far with ``core.fallbacks``: code, text and times.
    """

    attributes: ClassVar[tuple[str, ...]]
    closes_day: ClassVar[bool] = False  # whether it steps at the day's end too
    day: Day

    def step(self, step: int, inputs: Inputs) -> dict[str, Any]:
        raise NotImplementedError

    def act(self, step: int, inputs: Inputs) -> dict[str, Any]:
        raise NotImplementedError

    def outputs_of(self, part: str, step: int, inputs: Inputs) -> dict[str, Any]:
        """Call ``step`` or ``act``, and return its outputs with the fallbacks that it noted."""
        if step > self.day.steps - (part == "act" or not self.closes_day):
            return {}
        with fallbacks.recording() as noted:
            outputs: dict[str, Any] = getattr(self, part)(step, inputs)
        self._noted = [*getattr(self, "_noted", ()), *([one.code, one.text, times] for one, times in noted.items())]
        return outputs | {"fallbacks": self._noted}


@dataclass
class Setup:
    """One entity's arguments, and then the entity, which two simulators may share."""

    day: Day
    arguments: dict[str, Any]
    in_own_process: bool = False
    entity: Entity | OwnProcess | None = None

    def __deepcopy__(self, memo: object) -> Self:
        """mosaik copies what an entity is created with."""
        return self

    def made(self, kind: Callable[..., Entity]) -> Entity | OwnProcess:
        if self.entity is None:
            self.entity = OwnProcess(kind, self.arguments) if self.in_own_process else kind(**self.arguments)
        return self.entity


class Simulator(mosaik_api_v3.Simulator):  # type: ignore[misc]
    """Steps the entities of one kind."""

    entity: ClassVar[type[Entity]]

    def __init__(self) -> None:
        model = {"public": True, "params": ["setup", "name"], "attrs": list(self.entity.attributes)}
        super().__init__({"type": "time-based", "models": {self.entity.__name__: model}})
        self._setups: dict[str, Setup] = {}
        self._outputs: dict[str, dict[str, Any]] = {}

    def init(self, sid: str, time_resolution: float = 1.0, arrays: bool = False) -> dict[str, Any]:
        """Start the simulator. Without ``arrays`` it outputs lists, so that other simulators can get them as JSON."""
        if time_resolution != 1:
            raise RunError(f"{sid} counts time in seconds: make the mosaik world with time_resolution=1.")
        self._sid, self._gives_arrays = sid, arrays
        return dict(self.meta)

    def create(self, num: int, model: str, setup: Setup, name: str = "main") -> list[dict[str, str]]:
        if num != 1 or not isinstance(setup, Setup):
            raise RunError(f"Start {self._sid} with stage.populate, which gives each {model} its setup.")
        self._setups[name], self._outputs[name] = setup, dict.fromkeys(self.entity.attributes)
        try:
            setup.made(self.entity)
        except Exception as error:
            raise self._failure("at the start of the day", error) from error
        return [{"eid": name, "type": model}]

    def step(self, time: int, inputs: dict[str, Inputs], max_advance: int) -> int:
        part = "act" if self._sid in ACTING else "step"
        for name, setup in self._setups.items():
            step = time // setup.day.step_s
            try:
                self._outputs[name] |= setup.made(self.entity).outputs_of(part, step, inputs.get(name, {}))
            except Exception as error:
                raise self._failure(f"at step {step} ({setup.day.timestamp(step)})", error) from error
        return time + setup.day.step_s

    def _failure(self, when: str, error: Exception) -> RunError:
        return RunError(f"The {ACTING.get(self._sid, self._sid)} simulator failed {when}: {cause_of(error)}")

    def get_data(self, outputs: dict[str, list[str]]) -> dict[str, dict[str, Any]]:
        data = {name: {key: self._outputs[name][key] for key in keys} for name, keys in outputs.items()}
        return data if self._gives_arrays else dict(_with_lists(data))

    def finalize(self) -> None:
        for setup in self._setups.values():
            if isinstance(setup.entity, OwnProcess):
                setup.entity.end()


def _with_lists(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _with_lists(inner) for name, inner in value.items()}
    return value.tolist() if isinstance(value, np.ndarray) else value
