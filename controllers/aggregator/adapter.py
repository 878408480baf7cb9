"""The aggregator in real time, and its mosaik adapter."""

from typing import Any, Protocol

import numpy as np

from hvactwin.controllers.aggregator.aggregation import Aggregation
from hvactwin.controllers.aggregator.tracker import Policy, Tracker
from hvactwin.core.arrays import Floats
from hvactwin.core.day import Day
from hvactwin.core.messages import Call, Measurement, Report, checked
from hvactwin.core.offer import Offer
from hvactwin.stepping import MEASURE, SPLIT, Inputs, Part, Simulator, only


class Aggregator(Protocol):
    """One fleet's controller for one day. A plug-in is made as ``Aggregator(fleet, outlook)``."""

    @property
    def offer(self) -> Offer:
        """What the operator may plan with."""

    def report(self, step: int, measured: Measurement) -> Report:
        """Take the sensors' readings, and tell the operator what the fleet will draw and can change."""

    def command(self, step: int, call: Call) -> Floats:
        """Each unit's kW for this step; NaN leaves a unit to its thermostat."""


class TrackingAggregator:
    """Splits the planned point of the offer at each knot, and tracks it at each step."""

    def __init__(self, aggregation: Aggregation) -> None:
        self._aggregation, self._basis = aggregation, aggregation.outlook.basis
        self._tracker = Tracker(Policy(aggregation.fleet, aggregation.outlook, aggregation.controlled))
        self._planned_kw = np.zeros((len(aggregation.fleet), self._basis.size))
        self._calls_mw: list[float] = []

    @property
    def offer(self) -> Offer:
        return self._aggregation.offer

    def report(self, step: int, measured: Measurement) -> Report:
        tracker, fleet = self._tracker, self._aggregation.fleet
        tracker.observe(step, measured)
        baseline_mw = float(fleet.total_mw(tracker.baseline_kw))
        if not self._aggregation.outlook.feedback:
            least_mw, most_mw = (self._basis.step_means[step] @ mw for mw in (self.offer.least_mw, self.offer.most_mw))
            return Report(baseline_mw, least_mw, most_mw)
        least_mw, most_mw = (fleet.total_mw(kw) - baseline_mw for kw in (tracker.least_kw, tracker.most_kw))
        return Report(baseline_mw, float(least_mw), float(most_mw), *map(float, tracker.stored_mwh()))

    def command(self, step: int, call: Call) -> Floats:
        period, within = divmod(step, self._basis.day.steps_per_period)
        if within == 0:
            beginning = self._basis.first_period == period
            self._planned_kw[:, beginning] = self._aggregation.split(call.point, period)[:, beginning]
        self._calls_mw.append(call.change_mw)
        return self._tracker.command(step, self._planned_kw, call.change_mw)

    def close(self, measured: Measurement) -> dict[str, Floats]:
        """The estimate that tomorrow starts from, and what a validation needs to repeat today."""
        self._tracker.update(self._basis.day.steps, measured)
        return self._tracker.estimate._asdict() | {
            "planned_kw": self._planned_kw,
            "calls_mw": np.array(self._calls_mw),
        }


class FleetAggregator(Part):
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
    part = FleetAggregator
