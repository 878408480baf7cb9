"""The aggregator's mosaik adapter."""

from typing import Any

import numpy as np

from hvactwin.controllers.aggregator.real_time.controller import Aggregator, TrackingAggregator
from hvactwin.core import carrying
from hvactwin.core.arrays import Floats
from hvactwin.core.day import Day
from hvactwin.core.messages import Call, Commands, Measurement, Report, checked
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
            return {"commands": self._encoded(commands, f"{source}.command")}
        measured = Measurement.decode(only(inputs, "measurement"))
        if step < self.day.steps:
            return {"report": Report.checked(aggregator.report(step, measured), f"{source}.report").encode()}
        if isinstance(aggregator, TrackingAggregator):
            control = aggregator.close(measured)
        else:
            control = carrying.under("carried", carrying.state_at_midnight(aggregator))
            control |= {"air_c": measured.air_c, "mass_c": measured.air_c}
        return {"control": control}

    def _encoded(self, commands: object, source: str) -> Floats | dict[str, Any]:
        """Powers alone travel as a plain array."""
        if isinstance(commands, Commands) and commands.setpoint_c is None:
            commands = np.full(self._rows, np.nan) if commands.power_kw is None else commands.power_kw
        if not isinstance(commands, Commands):
            return checked(commands, (self._rows,), source, allow_nan=True).copy()
        for name, values in vars(commands).items():
            if values is not None:
                checked(values, (self._rows,), f"{source}, as {name},", allow_nan=True)
        return commands.encode()


class AggregatorSimulator(Simulator):
    entity = FleetAggregator
