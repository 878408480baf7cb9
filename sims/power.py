"""Actual wind and load, released one step at a time."""

from dataclasses import dataclass
from typing import Any

from hvactwin.core.arrays import Floats
from hvactwin.core.day import Day
from hvactwin.core.messages import Reading
from hvactwin.runtime.stepping import MEASURE, Entity, Inputs, Simulator


@dataclass
class WindAndLoad(Entity):
    """Other simulators may add to the first zone's load through ``extra_load_mw``."""

    day: Day
    wind_mw: Floats
    load_mw: Floats

    attributes = ("extra_load_mw", "reading")
    phases = (MEASURE,)

    def step(self, step: int, phase: int, inputs: Inputs) -> dict[str, Any]:
        load_mw = self.load_mw[step].copy()
        load_mw[0] += sum(inputs.get("extra_load_mw", {}).values())
        return {"reading": Reading(self.wind_mw[step], load_mw).encode()}


class PowerSimulator(Simulator):
    entity = WindAndLoad
