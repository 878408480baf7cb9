"""A day-ahead commitment that a plug-in gives."""

from typing import Protocol

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.errors import RunError
from hvactwin.core.market import System


class Committer(Protocol):
    """Chooses the day-ahead commitment. A plug-in is made for each day, as ``Committer(system, offers)``."""

    def commit(self) -> Floats:
        """A row for each period of the day and a column for each unit: 1 where it is to run, and 0 where not."""


def checked_schedule(schedule: object, system: System, source: str) -> Floats:
    """A plug-in's commitment by slot, once its shape and its minimum up and down times are checked.

    On a spline, a period's order has taken effect by its end, and midnight's slot is the initial state.
    """
    basis, units = system.basis, system.grid.generators
    shape = basis.slots - basis.smooth, len(units)
    try:
        on = np.asarray(schedule, dtype=float)
    except (TypeError, ValueError):
        on = np.zeros(0)
    if on.shape != shape or not np.isin(on, (0, 1)).all():
        raise RunError(f"{source} must give {shape[0]} periods by {shape[1]} units, each 0 or 1.")
    running, since_h = units.initial_on_h > 0, -np.abs(units.initial_on_h)
    by_slot = np.vstack([running[None][: int(basis.smooth)], on])
    for slot, (start_h, wanted) in enumerate(zip(basis.slot_start_h, by_slot > 0, strict=True)):
        least_h = np.where(running, units.min_up_h, units.min_down_h)
        for unit in np.flatnonzero((wanted != running) & (start_h - since_h < least_h - 1e-9)):
            act, key = ("stops", "min_up_h") if running[unit] else ("starts", "min_down_h")
            raise RunError(
                f"{source} {act} {units.name[unit]} in period {slot - basis.smooth}, after "
                f"{start_h - since_h[unit]:g} h. Its {key} is {least_h[unit]:g}."
            )
        running, since_h = wanted, np.where(wanted != running, start_h, since_h)
    return by_slot
