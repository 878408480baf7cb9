"""What all our mosaik simulators share: the timetable of a step, and how they get their setup.

mosaik time is seconds since midnight. A step has three phases, a second apart, so that a call can travel from
the operator back to the buildings within the step it belongs to. Only ``MEASURE`` also runs at the day's end.

Where an entity is ``Shared`` by two simulators, the second does its later phase ``at_once``, at the step's start. The
whole step then takes no time, so that other simulators get its results when it begins.
"""

import pickle
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Self

import mosaik_api_v3
import numpy as np

from hvactwin.core import fallbacks
from hvactwin.core.day import Day
from hvactwin.core.errors import RunError

MEASURE, SPLIT, APPLY = 0, 1, 2
# By the simulator that does its later phase at once.
FIRST_HALVES = {"aggregator:split": "aggregator", "buildings:apply": "buildings"}

# Each attribute's values, by the id of the entity that sent them.
Inputs = Mapping[str, Mapping[str, Any]]


def only(inputs: Inputs, attribute: str) -> Any:
    (value,) = inputs[attribute].values()
    return value


def by_sender(inputs: Inputs, attribute: str) -> dict[str, Any]:
    return {sender.split(".", 1)[1]: value for sender, value in inputs.get(attribute, {}).items()}


class Entity:
    """A mosaik entity, whose class's name is its model's name.

    A subclass names its attributes and phases, and returns new outputs from ``step``. If it names the attribute
    ``fallbacks``, that lists what it has noted so far with ``core.fallbacks``: code, text and times.
    """

    attributes: ClassVar[tuple[str, ...]]
    numbers: ClassVar[tuple[str, ...]] = ()  # those of them that are 0 until its first step
    phases: ClassVar[tuple[int, ...]]
    closes_day: ClassVar[bool] = False
    day: Day

    def step(self, step: int, phase: int, inputs: Inputs) -> dict[str, Any]:
        raise NotImplementedError


@dataclass
class Shared:
    """One entity's setup, and then the entity, for two simulators in one process."""

    arguments: dict[str, Any]
    entity: Entity | None = None
    outputs: dict[str, Any] = field(default_factory=dict)

    def __deepcopy__(self, memo: object) -> Self:
        return self


class Simulator(mosaik_api_v3.Simulator):  # type: ignore[misc]
    """Steps the entities of one kind. ``setup`` holds the arguments of one, or names the file that they are in."""

    entity: ClassVar[type[Entity]]

    def __init__(self) -> None:
        model = {"public": True, "params": ["setup", "name"], "attrs": list(self.entity.attributes)}
        super().__init__({"type": "time-based", "models": {self.entity.__name__: model}})
        self._entities: dict[str, Entity] = {}
        self._outputs: dict[str, dict[str, Any]] = {}
        self._failure_file: Path | None = None

    def init(
        self, sid: str, time_resolution: float = 1.0, at_once: bool = False, arrays: bool = False
    ) -> dict[str, Any]:
        """Without ``arrays``, outputs are what JSON can hold, for other processes and other people's simulators."""
        self._gives_arrays = arrays
        if time_resolution != 1:
            raise RunError(f"{sid} counts time in seconds: make the mosaik world with time_resolution=1.")
        self._sid, self._at_once, self._is_first_half = sid, at_once, False
        return dict(self.meta)

    def create(
        self, num: int, model: str, setup: dict[str, Any] | str | Shared, name: str = "main"
    ) -> list[dict[str, str]]:
        if num != 1:
            raise RunError(f"Create one {model} at a time, each with its own name and setup.")
        if isinstance(setup, str):
            # mosaik only logs what fails in another process, so leave the cause where the starter looks.
            self._failure_file = Path(setup).with_suffix(".failure")
            setup = dict(pickle.loads(Path(setup).read_bytes()))
        shared = setup if isinstance(setup, Shared) else Shared(setup)
        self._is_first_half = isinstance(setup, Shared) and not self._at_once
        try:
            self._entities[name] = shared.entity = shared.entity or self.entity(**shared.arguments)
        except Exception as error:
            raise self._failure("at the start of the day", error) from error
        shared.outputs |= dict.fromkeys(self.entity.attributes) | dict.fromkeys(self.entity.numbers, 0.0)
        self._outputs[name] = shared.outputs
        return [{"eid": name, "type": model}]

    def step(self, time: int, inputs: dict[str, Inputs], max_advance: int) -> int:
        if not self._entities:
            return max_advance + 1
        day = next(iter(self._entities.values())).day
        step, phase = divmod(time, day.step_s)
        if self._at_once:
            if step < day.steps:
                self._step_entities(day, step, self.entity.phases[-1], inputs)
            return time + day.step_s
        # The first half of a shared entity still steps in the later phase, to show that phase's outputs.
        if phase in self._phases_of(step, day) and not (phase and self._is_first_half):
            self._step_entities(day, step, phase, inputs)
        for later_phase in self._phases_of(step, day):
            if later_phase > phase:
                return step * day.step_s + later_phase
        return (step + 1) * day.step_s + min(self._phases_of(step + 1, day), default=MEASURE)

    def _phases_of(self, step: int, day: Day) -> tuple[int, ...]:
        if step < day.steps:
            return self.entity.phases
        return (MEASURE,) if step == day.steps and self.entity.closes_day else ()

    def _step_entities(self, day: Day, step: int, phase: int, inputs: dict[str, Inputs]) -> None:
        try:
            for name in self._entities:
                self._step_entity(name, step, phase, inputs.get(name, {}))
        except Exception as error:
            raise self._failure(f"at step {step} ({day.timestamp(step)})", error) from error

    def _step_entity(self, name: str, step: int, phase: int, inputs: Inputs) -> None:
        outputs = self._outputs[name]
        with fallbacks.recording() as noted:
            outputs |= self._entities[name].step(step, phase, inputs)
        outputs["fallbacks"] = [[notice.code, notice.text, times] for notice, times in noted.items()] + (
            outputs.get("fallbacks") or []
        )

    def _failure(self, when: str, error: Exception) -> RunError:
        cause = str(error) if isinstance(error, RunError) else f"{type(error).__name__}: {error}"
        message = f"The {FIRST_HALVES.get(self._sid, self._sid)} simulator failed {when}: {cause}"
        if self._failure_file:
            self._failure_file.write_text(message, encoding="utf-8")
        return RunError(message)

    def get_data(self, outputs: dict[str, list[str]]) -> dict[str, dict[str, Any]]:
        data = {name: {key: self._outputs[name][key] for key in keys} for name, keys in outputs.items()}
        return data if self._gives_arrays else dict(_with_lists(data))


def _with_lists(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _with_lists(inner) for name, inner in value.items()}
    return value.tolist() if isinstance(value, np.ndarray) else value
