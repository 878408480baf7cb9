"""The last simulator of each step: it hands everything that the others report to one callback."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from hvactwin.core.day import Day
from hvactwin.runtime.stepping import Entity, Inputs, Simulator


@dataclass
class Recorder(Entity):
    """Calls ``receive(step, inputs)`` at each step, and once more at the day's end, with ``step == day.steps``."""

    day: Day
    receive: Callable[[int, Inputs], None]

    attributes = ("records", "totals", "peaks", "standing", "closing", "control", "fallbacks", "carried", "dispatch")
    closes_day = True

    def step(self, step: int, inputs: Inputs) -> dict[str, Any]:
        self.receive(step, inputs)
        return {}


class RecorderSimulator(Simulator):
    entity = Recorder
