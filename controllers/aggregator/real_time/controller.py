"""The aggregator during the day: what any must do, and our own."""

from typing import Protocol

import numpy as np

from hvactwin.controllers.aggregator.offer import Aggregation
from hvactwin.controllers.aggregator.real_time.tracking import Policy, Tracker
from hvactwin.core.arrays import Floats
from hvactwin.core.messages import Call, Measurement, Report
from hvactwin.core.offer import Offer
from hvactwin.core.thermal import State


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

    def __init__(self, aggregation: Aggregation, initial: State | None = None) -> None:
        self._aggregation, self._basis = aggregation, aggregation.outlook.basis
        self._tracker = Tracker(Policy(aggregation.fleet, aggregation.outlook, aggregation.controlled, initial))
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
        return Report(baseline_mw, float(least_mw), float(most_mw), *map(float, tracker.estimator.stored_mwh()))

    def command(self, step: int, call: Call) -> Floats:
        period, within = divmod(step, self._basis.day.steps_per_period)
        if within == 0:
            beginning = self._basis.first_period == period
            self._planned_kw[:, beginning] = self._aggregation.split(call.point, period)[:, beginning]
        self._calls_mw.append(call.change_mw)
        return self._tracker.command(step, self._planned_kw, call.change_mw)

    def close(self, measured: Measurement) -> dict[str, Floats]:
        """The estimate that tomorrow starts from, and what a validation needs to repeat today."""
        self._tracker.estimator.correct(measured)
        return self._tracker.estimator.state._asdict() | {
            **{f"baseline_{node}": values for node, values in self._tracker.estimator.shadow._asdict().items()},
            "planned_kw": self._planned_kw,
            "calls_mw": np.array(self._calls_mw),
        }
