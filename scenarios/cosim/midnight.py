"""What one day of the closed loop hands to the next."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from hvactwin.core import carrying
from hvactwin.core.arrays import Carried, Floats
from hvactwin.core.grid import Grid
from hvactwin.scenarios.fleet_day.midnight import FleetMidnight
from hvactwin.scenarios.inputs.case import Case

_OF_THE_GRID = ("on_h", "power_mw", "online_share", "orders", "stored_mwh")


def on_h_after(on_h: Floats, on_by_step: Floats, step_h: float) -> Floats:
    """Hours on, or negative hours off, after these steps."""
    for on in on_by_step:
        on_h = np.where(on, np.maximum(on_h, 0) + step_h, np.minimum(on_h, 0) - step_h)
    return on_h


@dataclass(frozen=True)
class Midnight:
    fleets: dict[str, FleetMidnight]  # in the scenario's order
    on_h: Floats
    power_mw: Floats
    online_share: Floats | None = None
    orders: Floats | None = None  # ``Orders.run`` for the new day
    stored_mwh: Floats | None = None  # in the grid's storage
    # What plug-ins keep.
    in_operator: Carried = field(default_factory=dict)
    in_commitment: Carried = field(default_factory=dict)

    @classmethod
    def first(cls, case: Case) -> Self:
        units = case.grid.generators
        return cls(
            {name: FleetMidnight.first(case, name) for name in case.fleets}, units.initial_on_h, units.initial_p_mw
        )

    def grid(self, given: Grid) -> Grid:
        units = replace(given.generators, initial_on_h=self.on_h, initial_p_mw=self.power_mw)
        storage = given.storage if self.stored_mwh is None else replace(given.storage, initial_mwh=self.stored_mwh)
        return replace(given, generators=units, storage=storage)

    def arrays(self) -> dict[str, Floats]:
        arrays = {name: getattr(self, name) for name in _OF_THE_GRID}
        for number, fleet in enumerate(self.fleets.values()):
            arrays |= fleet.arrays(number)
        for name in ("in_operator", "in_commitment"):
            arrays |= carrying.under(name, getattr(self, name))
        return arrays

    @classmethod
    def from_arrays(cls, arrays: dict[str, Floats], case: Case) -> Self:
        return cls(
            {name: FleetMidnight.from_arrays(arrays, number) for number, name in enumerate(case.fleets)},
            **{name: arrays[name] for name in _OF_THE_GRID},
            in_operator=carrying.part("in_operator", arrays),
            in_commitment=carrying.part("in_commitment", arrays),
        )
