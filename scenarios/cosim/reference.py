"""What a day of the run without fleets tells the run with them: its commitment, from the plan and as it was revised."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from hvactwin.core import carrying
from hvactwin.core.arrays import Bools, Floats


def commitment_arrays(planned_on: Floats, orders: Mapping[int, Floats]) -> dict[str, Bools]:
    """As a finished day keeps them. The ``orders`` are by the step at which they were given."""
    return {"planned_on": planned_on > 0} | {f"orders_at.{step}": run > 0 for step, run in orders.items()}


def post(bulletin: Path, commitment: Floats | None) -> None:
    """A day under way has a *bulletin*: a line for its plan, and then one for each step, with any orders of it."""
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
        """Ask for each step once, in order. ``wait_until`` returns when the function that it is given says so."""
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
