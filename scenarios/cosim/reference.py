"""What a day of the run without fleets tells the run with them: its commitment, from the plan and as it was revised."""

from collections.abc import Mapping
from typing import NamedTuple, Self

from hvactwin.core import carrying
from hvactwin.core.arrays import Bools, Floats


class Commitments(NamedTuple):
    planned_on: Floats | None  # by slot and unit
    orders: dict[int, Floats]  # ``Dispatch.orders``, by the step at which they were given

    def arrays(self) -> dict[str, Bools]:
        assert self.planned_on is not None
        return {"planned_on": self.planned_on > 0} | {f"orders_at.{step}": run > 0 for step, run in self.orders.items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Floats]) -> Self:
        orders = {int(step): run for step, run in carrying.part("orders_at", arrays).items()}
        return cls(arrays["planned_on"] * 1.0, orders)


def no_reference() -> Commitments:
    return Commitments(None, {})
