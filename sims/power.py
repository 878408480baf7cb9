"""Actual wind, load, solar, hydro and forced outages, released one step at a time."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.day import Day
from hvactwin.core.messages import Reading
from hvactwin.runtime.stepping import Entity, Inputs, Simulator


@dataclass
class WindAndLoad(Entity):
    """Plays wind and load. ``reading`` is the coming step's mean, for the grid; ``meters`` is for the operator.

    With ``at_midnight`` the meters give the step that has just ended. Other simulators may add to the first zone's
    load through ``extra_load_mw``, which they give as it stands at the step's start.
    """

    day: Day
    wind_mw: Floats
    load_mw: Floats
    at_midnight: Reading | None = None
    profile_mw: Floats | None = None
    forced_out: Floats | None = None  # steps by units

    attributes = ("extra_load_mw", "reading", "meters")

    def _reading(self, step: int) -> Reading:
        profile_mw, out = (None if one is None else one[step] for one in (self.profile_mw, self.forced_out))
        return Reading(self.wind_mw[step], self.load_mw[step], profile_mw=profile_mw, forced_out=out)

    def step(self, step: int, inputs: Inputs) -> dict[str, Any]:
        coming = metered = self._reading(step)
        if self.at_midnight is not None:
            metered = self._reading(step - 1) if step else self.at_midnight
        extra_mw = np.zeros(self.load_mw.shape[1])
        extra_mw[0] = sum(inputs.get("extra_load_mw", {}).values())
        return {
            name: replace(reading, load_mw=reading.load_mw + extra_mw).encode()
            for name, reading in (("reading", coming), ("meters", metered))
        }


class PowerSimulator(Simulator):
    entity = WindAndLoad
