"""The real-time operator's mosaik adapter."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from hvactwin.controllers.operator.real_time.dispatch import Operator
from hvactwin.core import carrying
from hvactwin.core.arrays import Carried, Floats
from hvactwin.core.errors import RunError
from hvactwin.core.market import Plan, System
from hvactwin.core.messages import Call, Dispatch, Reading, Report, checked
from hvactwin.core.offer import Offer
from hvactwin.core.sample_noise import NoiseFilter
from hvactwin.runtime.stepping import Entity, Inputs, Simulator, by_sender, only


class SystemOperator(Entity):
    attributes = ("meters", "output", "report", "dispatch", "fallbacks", "carried")
    closes_day = True

    def __init__(
        self,
        system: System,
        offers: Sequence[Offer],
        plan: Plan,
        operator: Callable[[System, Sequence[Offer], Plan], Operator],
        carried: Carried,
        reference_orders: Callable[[int], Floats | None],
    ) -> None:
        """``reference_orders(step)`` is what the run without fleets committed in that step. It is never read ahead."""
        self._reference_orders = reference_orders
        self.day, self._system, self._offers = system.basis.day, system, offers
        # Copies, since the grid settles by the same system and plan, and ``wind_errors_mw`` is a view into later days.
        self._operator = operator(*deepcopy((system, offers, plan)))
        self._noise = NoiseFilter(system.sample_noise, self.day.step_h)
        carrying.resume(self._operator, carried)

    def step(self, step: int, inputs: Inputs) -> dict[str, Any]:
        if step == self.day.steps:
            return {"carried": {name: one.tolist() for name, one in carrying.state_at_midnight(self._operator).items()}}
        system = self._system
        answer = self._operator.dispatch(step, self._reading(step, inputs), self._reports(inputs))
        source = f"{type(self._operator).__name__}.dispatch"
        if not isinstance(answer, tuple) or len(answer) != 2 or len(answer[1]) != len(self._offers):
            raise RunError(f"{source} must return a Dispatch and a list of {len(self._offers)} calls, one a fleet.")
        sizes = len(system.grid.generators), len(system.wind_bus), len(system.load_bus)
        dispatch = Dispatch.checked(answer[0], source, *sizes)
        if dispatch.orders is not None:
            run = np.asarray(dispatch.orders)
            if run.ndim != 2 or run.shape[1] != sizes[0] or not len(run) or not np.isin(run, (0, 1)).all():
                raise RunError(f"{source}: orders must be steps by {sizes[0]} units, each 0 or 1.")
        for name, size in (("price_usd_per_mwh", len(system.grid.buses)), ("reserve_price_usd_per_mwh", 2)):
            if (prices := getattr(dispatch, name)) is not None:
                checked(prices, (size,), f"{source}, as {name},")
        calls = {
            name: Call.checked(call, source, None, offer.size).encode()
            for name, call, offer in zip(system.fleet_bus, answer[1], self._offers, strict=True)
        }
        return {"dispatch": {"grid": dispatch.encode(), "calls": calls}}

    def _reports(self, inputs: Inputs) -> list[Report]:
        """The fleets' reports, without the surplus noise of those that are simulated as samples."""
        by_fleet = by_sender(inputs, "report")
        reports = [Report.decode(by_fleet[name]) for name in self._system.fleet_bus]
        noise_mw = self._noise.surplus_mw(np.array([report.baseline_mw - report.rebound_mw for report in reports]))
        return [replace(one, baseline_mw=one.baseline_mw - mw) for one, mw in zip(reports, noise_mw, strict=True)]

    def _reading(self, step: int, inputs: Inputs) -> Reading:
        reading, output_mw = Reading.decode(only(inputs, "meters")), only(inputs, "output")
        reading = replace(reading, reference_orders=self._reference_orders(step))
        if self._system.rules.meters_at_start and output_mw:
            return replace(reading, power_mw=np.array(output_mw))
        return reading


class OperatorSimulator(Simulator):
    entity = SystemOperator
