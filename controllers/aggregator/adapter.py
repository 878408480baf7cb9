"""The aggregator's mosaik adapter."""

from typing import Any

from hvactwin.controllers.aggregator.real_time.controller import Aggregator, TrackingAggregator
from hvactwin.core.day import Day
from hvactwin.core.messages import Call, Measurement, Report, checked
from hvactwin.runtime.stepping import MEASURE, SPLIT, Entity, Inputs, Simulator, only


class FleetAggregator(Entity):
    attributes = ("measurement", "dispatch", "report", "commands", "control", "fallbacks")
    phases = (MEASURE, SPLIT)
    closes_day = True

    def __init__(self, day: Day, name: str, rows: int, aggregator: Aggregator) -> None:
        self.day, self._name, self._rows, self._aggregator = day, name, rows, aggregator

    def step(self, step: int, phase: int, inputs: Inputs) -> dict[str, Any]:
        aggregator = self._aggregator
        source = type(aggregator).__name__
        if phase == SPLIT:
            commands = aggregator.command(step, Call.decode(only(inputs, "dispatch")["calls"][self._name]))
            return {"commands": checked(commands, (self._rows,), f"{source}.command", allow_nan=True).tolist()}
        measured = Measurement.decode(only(inputs, "measurement"))
        if step < self.day.steps:
            return {"report": Report.checked(aggregator.report(step, measured), f"{source}.report").encode()}
        if isinstance(aggregator, TrackingAggregator):
            return {"control": {key: values.tolist() for key, values in aggregator.close(measured).items()}}
        return {"control": {"air_c": measured.air_c.tolist(), "mass_c": measured.air_c.tolist()}}


class AggregatorSimulator(Simulator):
    entity = FleetAggregator
