"""Forced outages of thermal units. Each unit is fully available or out, independently of the others."""

from typing import NamedTuple, Self

import numpy as np

from hvactwin.core.arrays import Floats

# Where a table gives no repair time. It is about that of the IEEE Reliability Test System's units.
ASSUMED_REPAIR_H = 50.0
# The table of capacities has at most so many entries.
_MOST_STATES = 4_000_000
# A smaller shortfall is rounding.
LEAST_SHORTFALL_MW = 1e-6


class FailingUnits(NamedTuple):
    name: tuple[str, ...]
    p_max_mw: Floats
    forced_outage_rate: Floats  # the share of the time that a unit is out
    mean_repair_h: Floats


class CapacityTable(NamedTuple):
    """The capacity outage probability table: the chance of each available capacity, by convolution."""

    capacity_mw: Floats  # rising, in even steps
    chance_below: Floats  # of a capacity strictly below that one. The last entry is for all of them.
    expected_below_mw: Floats  # the same sum, with each chance times its capacity

    @classmethod
    def of(cls, units: FailingUnits) -> Self:
        """Build the table in the coarsest steps, of 1 MW, 0.1 MW and so on, that fit every unit, if memory allows."""
        step_mw = 1.0
        while np.abs(units.p_max_mw / step_mw - np.rint(units.p_max_mw / step_mw)).max() > 1e-6:
            if 10 * units.p_max_mw.sum() / step_mw > _MOST_STATES:
                break
            step_mw /= 10
        chance: Floats = np.ones(1)
        for size, rate in zip(np.rint(units.p_max_mw / step_mw).astype(int), units.forced_outage_rate, strict=True):
            chance = rate * np.pad(chance, (0, size)) + (1 - rate) * np.pad(chance, (size, 0))
        capacity_mw = step_mw * np.arange(len(chance))
        return cls(capacity_mw, np.r_[0, chance.cumsum()], np.r_[0, (chance * capacity_mw).cumsum()])

    def risk(self, net_load_mw: Floats) -> tuple[Floats, Floats]:
        """For each load, the loss-of-load probability (LOLP) and the expected shortfall in MW."""
        below = np.searchsorted(self.capacity_mw, net_load_mw - LEAST_SHORTFALL_MW)
        return self.chance_below[below], self.chance_below[below] * net_load_mw - self.expected_below_mw[below]


def spells_out_h(rate: float, repair_h: float, hours: float, random: np.random.Generator) -> Floats:
    """Draw a unit's outages from hour 0 until at least ``hours``: rows of the hours of failure and of return.

    Times in service and in repair are exponential, with the means ``repair_h * (1 - rate) / rate`` and ``repair_h``. At
    first the unit is out with the chance ``rate``. A longer span begins with the outages of a shorter one.
    """
    if rate in (0, 1):
        return np.array([[0, np.inf]] * int(rate)).reshape(-1, 2)
    means_h, is_out = np.array([repair_h * (1 - rate) / rate, repair_h]), random.random() < rate
    lengths_h = np.zeros((0, 2))
    while lengths_h.sum() - is_out * lengths_h[:1, 0].sum() < hours:
        lengths_h = np.vstack([lengths_h, means_h * random.standard_exponential((8 + int(hours / means_h.sum()), 2))])
    lengths_h[0, 0] *= not is_out
    return lengths_h.cumsum().reshape(-1, 2)
