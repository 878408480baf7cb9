"""The real-time operator's mosaik adapter."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from typing import Any

from hvactwin.controllers.operator.real_time.dispatch import Operator
from hvactwin.core.errors import RunError
from hvactwin.core.market import Plan, System
from hvactwin.core.messages import Call, Dispatch, Reading, Report
from hvactwin.core.offer import Offer
from hvactwin.runtime.stepping import MEASURE, Entity, Inputs, Simulator, by_sender, only


class SystemOperator(Entity):
    attributes = ("reading", "report", "dispatch", "fallbacks")
    phases = (MEASURE,)

    def __init__(
        self,
        system: System,
        offers: Sequence[Offer],
        plan: Plan,
        operator: Callable[[System, Sequence[Offer], Plan], Operator],
    ) -> None:
        self.day, self._system, self._offers = system.basis.day, system, offers
        # The grid settles by the same system and plan, and ``wind_errors_mw`` is a view of later days' too.
        self._operator = operator(*deepcopy((system, offers, plan)))

    def step(self, step: int, phase: int, inputs: Inputs) -> dict[str, Any]:
        system, reports = self._system, by_sender(inputs, "report")
        reading = Reading.decode(only(inputs, "reading"))
        answer = self._operator.dispatch(step, reading, [Report.decode(reports[name]) for name in system.fleet_bus])
        source = f"{type(self._operator).__name__}.dispatch"
        if not isinstance(answer, tuple) or len(answer) != 2 or len(answer[1]) != len(self._offers):
            raise RunError(f"{source} must return a Dispatch and a list of {len(self._offers)} calls, one a fleet.")
        sizes = len(system.grid.generators), len(system.wind_bus), len(system.load_bus)
        dispatch = Dispatch.checked(answer[0], source, *sizes)
        calls = {
            name: Call.checked(call, source, None, offer.size).encode()
            for name, call, offer in zip(system.fleet_bus, answer[1], self._offers, strict=True)
        }
        return {"dispatch": {"grid": dispatch.encode(), "calls": calls}}


class OperatorSimulator(Simulator):
    entity = SystemOperator
