"""How much operating reserve a running unit's ramp reaches within each response time."""

from typing import NamedTuple

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.market import System
from hvactwin.core.rules import DIRECTIONS


class Band(NamedTuple):
    """The further change of each unit's output that it can make within ``response_h``, beyond the quicker bands."""

    sign: int
    response_h: float
    from_mw: Floats
    to_mw: Floats

    @property
    def width_mw(self) -> Floats:
        return self.to_mw - self.from_mw


def reserve_bands(system: System) -> list[Band]:
    """The bands of each direction, from the quickest. There are none if the system holds no reserve."""
    units, bands = system.grid.generators, []
    for sign in DIRECTIONS.values():
        reached_mw: Floats = np.zeros(len(units))
        for response_h in sorted({need.response_h for need in system.reserve_needs if need.sign == sign}):
            reach_mw = np.minimum(units.ramp_mw_per_h * response_h, units.p_max_mw - units.p_min_mw)
            bands.append(Band(sign, response_h, reached_mw, reach_mw))
            reached_mw = reach_mw
    return bands
