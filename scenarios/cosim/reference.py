"""Passes the unit commitment of the run without fleets to the run with them: the day's plan, and its revisions."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from hvactwin.core import carrying
from hvactwin.core.arrays import Bools, Floats


def commitment_arrays(planned_on: Floats, orders: Mapping[int, Floats]) -> dict[str, Bools]:
    """A finished day's commitment, as arrays to store. The ``orders`` are by the step at which they were given."""
    return {"planned_on": planned_on > 0} | {f"orders_at.{step}": run > 0 for step, run in orders.items()}


def post(bulletin: Path, commitment: Floats | None) -> None:
    """Add a line to the *bulletin*, the file of a day under way: first its plan, then each step's orders or null."""
    with bulletin.open("a", encoding="utf-8") as file:
        print(json.dumps(None if commitment is None else (np.asarray(commitment) > 0).tolist()), file=file)


class Reference(NamedTuple):
    planned_on: Floats | None  # by slot and unit
    orders_at: Callable[[int], Floats | None]  # the ``Dispatch.orders`` of a step

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Floats]) -> Self:
        orders = {int(step): run for step, run in carrying.part("orders_at", arrays).items()}
        return cls(arrays["planned_on"] * 1.0, orders.get)

    @classmethod
    def from_bulletin(cls, bulletin: Path, wait_until: Callable[[Callable[[], bool]], None]) -> Self:
        """Follow a day under way. Ask for each step once, in order. ``wait_until(test)`` blocks until ``test()``."""
        read_bytes, line = 0, b""

        def is_posted() -> bool:
            nonlocal line
            with bulletin.open("rb") as file:
                file.seek(read_bytes)
                line = file.readline()
            return line.endswith(b"\n")

        def next_commitment(step: int) -> Floats | None:
            nonlocal read_bytes
            wait_until(is_posted)
            read_bytes += len(line)
            return None if (found := json.loads(line)) is None else np.array(found, float)

        bulletin.touch()
        return cls(next_commitment(-1), next_commitment)


def no_reference() -> Reference:
    return Reference(None, dict[int, Floats]().get)
