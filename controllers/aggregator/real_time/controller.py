"""The aggregator during the day: what any must do, and our own."""

from typing import Protocol

import numpy as np

from hvactwin.controllers.aggregator.offer import Aggregation
from hvactwin.controllers.aggregator.real_time.setpoint_tracking import SetpointTracker
from hvactwin.controllers.aggregator.real_time.tracking import Policy, Tracker
from hvactwin.core import carrying
from hvactwin.core.arrays import Carried, Floats
from hvactwin.core.messages import Call, Commands, Measurement, Report
from hvactwin.core.offer import Offer


class Aggregator(Protocol):
    """One fleet's controller for one day. A plug-in is made as ``Aggregator(fleet, outlook)``."""

    @property
    def offer(self) -> Offer:
        """What the operator may plan with."""

    def report(self, step: int, measured: Measurement) -> Report:
        """Take the sensors' readings, and tell the operator what the fleet will draw and can change."""

    def command(self, step: int, call: Call) -> Floats | Commands:
        """Each unit's kW for this step, NaN leaving it to its thermostat; or ``Commands``, for set points."""


def tracker_for(policy: Policy) -> Tracker | SetpointTracker:
    return Tracker(policy) if policy.fleet.is_ideal else SetpointTracker(policy)


class TrackingAggregator:
    """Splits the planned point of the offer at each knot, and tracks it at each step."""

    def __init__(self, aggregation: Aggregation, policy: Policy) -> None:
        self._aggregation, self._basis, self._tracker = aggregation, aggregation.outlook.basis, tracker_for(policy)
        # Homes that take set points follow the call alone, and have no part in the plan.
        self._planned_kw = np.zeros((len(aggregation.fleet) * policy.fleet.is_ideal, self._basis.size))
        self._calls_mw: list[float] = []

    @property
    def offer(self) -> Offer:
        return self._aggregation.offer

    def report(self, step: int, measured: Measurement) -> Report:
        self._tracker.observe(step, measured)
        if self._aggregation.outlook.feedback:
            return self._tracker.report()
        least_mw, most_mw = (self._basis.step_means[step] @ mw for mw in (self.offer.least_mw, self.offer.most_mw))
        return Report(self._tracker.report().baseline_mw, least_mw, most_mw)

    def command(self, step: int, call: Call) -> Commands:
        period, within = divmod(step, self._basis.day.steps_per_period)
        if within == 0 and len(self._planned_kw):
            beginning = self._basis.first_period == period
            self._planned_kw[:, beginning] = self._aggregation.split(call.point, period)[:, beginning]
        self._calls_mw.append(call.change_mw)
        return self._tracker.command(step, self._planned_kw, call.change_mw)

    def close(self, measured: Measurement) -> Carried:
        """The estimates that tomorrow starts from, and what a validation needs to repeat today."""
        state, shadow = self._tracker.close(measured)
        return state._asdict() | {
            **{f"baseline_{node}": values for node, values in shadow._asdict().items()},
            **carrying.under("carried", carrying.state_at_midnight(self._tracker)),
            "planned_kw": self._planned_kw,
            "calls_mw": np.array(self._calls_mw),
        }
