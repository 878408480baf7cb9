"""The aggregator's mosaik adapter."""

from typing import Any

import numpy as np

from hvactwin.controllers.aggregator.real_time.controller import (
    Aggregator,
    TrackingAggregator,
    checked_commands,
    checked_report,
    control_at_midnight,
)
from hvactwin.core.day import Day
from hvactwin.core.messages import Call, Commands, Measurement
from hvactwin.runtime.stepping import Entity, Inputs, Simulator, only


class FleetAggregator(Entity):
    """One fleet's aggregator. It reports to the operator in ``step``, and splits the operator's call in ``act``."""

    attributes = ("measurement", "dispatch", "report", "commands", "control", "fallbacks")
    closes_day = True

    def __init__(self, day: Day, name: str, rows: int, aggregator: Aggregator, is_followed: bool) -> None:
        """With ``is_followed`` false, the commands are computed but not sent to the homes."""
        self.day, self._name, self._rows, self._aggregator = day, name, rows, aggregator
        self._is_followed = is_followed
        self._calls: list[Call] = []

    def step(self, step: int, inputs: Inputs) -> dict[str, Any]:
        measured = Measurement.decode(only(inputs, "measurement"))
        if step < self.day.steps:
            return {"report": checked_report(self._aggregator, step, measured).encode()}
        control = control_at_midnight(self._aggregator, measured)
        control["calls_mw"] = np.array([call.change_mw for call in self._calls])
        # TrackingAggregator stores each home's planned power instead, which is far smaller than the offer's points.
        if not isinstance(self._aggregator, TrackingAggregator):
            control["points"] = np.array([call.point for call in self._calls])
        return {"control": control}

    def act(self, step: int, inputs: Inputs) -> dict[str, Any]:
        self._calls.append(Call.decode(only(inputs, "dispatch")["calls"][self._name]))
        commands = checked_commands(self._aggregator, step, self._calls[-1], self._rows)
        return {"commands": (commands if self._is_followed else Commands()).encode()}


class AggregatorSimulator(Simulator):
    entity = FleetAggregator
