"""The aggregator during the day: the protocols for plug-ins, the checks on their answers, and the built-in one."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from hvactwin.controllers.aggregator.flexibility.weather_margins import Outlook
from hvactwin.controllers.aggregator.offer import Aggregation
from hvactwin.controllers.aggregator.real_time.setpoint_tracking import SetpointTracker
from hvactwin.controllers.aggregator.real_time.tracking import Policy, PowerTracker
from hvactwin.core import carrying
from hvactwin.core.arrays import Carried, Floats
from hvactwin.core.errors import RunError, cause_of
from hvactwin.core.fleet import Fleet
from hvactwin.core.messages import Call, Commands, Estimate, Measurement, Report, checked
from hvactwin.core.offer import Offer


class Offerer(Protocol):
    """Makes one fleet's offer for one day. A plug-in is made as ``Offerer(fleet, outlook)``."""

    @property
    def offer(self) -> Offer:
        """What the operator may plan with."""


class BaselineEstimator(Protocol):
    """Declares one fleet's baseline through one day. A plug-in is made as ``BaselineEstimator(fleet, outlook)``."""

    def baseline_mw(self, step: int, measured: Measurement) -> float:
        """What the fleet would draw in the coming step, had it never been called."""


class Tracker(Protocol):
    """Shares calls among one fleet's homes through one day. A plug-in is made as ``Tracker(fleet, outlook)``."""

    def command(self, step: int, measured: Measurement, estimate: Estimate, call: Call) -> Floats | Commands:
        """The commands that make the fleet draw ``estimate.baseline_mw + call.change_mw`` in the coming step."""


class Aggregator(Offerer, Protocol):
    """An offerer, a baseline estimator and a tracker in one. A plug-in is made as ``Aggregator(fleet, outlook)``."""

    def report(self, step: int, measured: Measurement) -> Report:
        """Take the sensors' readings, and tell the operator what the fleet will draw and can change."""

    def command(self, step: int, call: Call) -> Floats | Commands:
        """Each unit's kW for this step, NaN leaving it to its thermostat; or ``Commands``, for set points."""


def plugged_in(
    make: Callable[[Fleet, Outlook], Any], fleet: Fleet, outlook: Outlook, carried: Carried, has_offer: bool = False
) -> Any:
    """Construct a user's aggregator, or a part of one, for a day, and restore the state that it carried over."""
    try:
        made = make(*deepcopy((fleet, outlook)))
        carrying.resume(made, carried)
        if has_offer:
            if not isinstance(made.offer, Offer):
                raise TypeError(f"its offer is a {type(made.offer).__name__}, not an Offer")
            made.offer.check(outlook.basis)
    except Exception as error:
        raise RunError(
            f"The plug-in {make.__module__}:{make.__name__} failed before step 0: {cause_of(error)}"
        ) from error
    return made


def checked_report(aggregator: Aggregator, step: int, measured: Measurement) -> Report:
    if isinstance(aggregator, TrackingAggregator):
        return aggregator.report(step, measured)
    report = Report.checked(_answer(aggregator, "report", step, measured), f"{type(aggregator).__name__}.report")
    # The audit of a baseline leaves out planned snap-back, so a plug-in could hide a false baseline in it.
    return replace(report, rebound_mw=0.0, mass_rate_per_h=0.0)


def checked_commands(aggregator: Aggregator, step: int, call: Call, homes: int) -> Commands:
    if isinstance(aggregator, TrackingAggregator):
        return aggregator.command(step, call)
    return _commands_of(aggregator, homes, step, call)


def _answer(plugin: object, method: str, step: int, *given: object) -> Any:
    """Call a plug-in's method on copies of the arguments. Any failure becomes a ``RunError`` that names the plug-in."""
    try:
        return getattr(plugin, method)(step, *deepcopy(given))
    except Exception as error:
        raise RunError(f"{type(plugin).__name__}.{method} failed at step {step}: {cause_of(error)}") from error


def _commands_of(plugin: object, homes: int, step: int, *given: object) -> Commands:
    """A plug-in's answer as ``Commands``. A plain array is taken for powers."""
    answer, source = _answer(plugin, "command", step, *given), f"{type(plugin).__name__}.command"
    if not isinstance(answer, Commands):
        return Commands(checked(answer, (homes,), source, allow_nan=True).copy())
    parts = ((f"{source}, as {name},", values) for name, values in vars(answer).items())
    return Commands(*(one if one is None else checked(one, (homes,), place, True).copy() for place, one in parts))


def control_at_midnight(aggregator: Aggregator | None, measured: Measurement) -> Carried:
    """The state that tomorrow's aggregator starts from: the built-in one's estimates, or a plug-in's readings."""
    if isinstance(aggregator, TrackingAggregator):
        return aggregator.close(measured)
    readings = dict.fromkeys(("air_c", "mass_c", "baseline_air_c", "baseline_mass_c"), measured.air_c)
    return readings | carrying.under("carried", carrying.state_at_midnight(aggregator))


class TrackingAggregator:
    """The built-in aggregator. A user's ``baseline`` estimator or ``tracker`` replaces that part of it.

    The built-in state estimator runs either way. It gives a user's tracker the homes' state, and ours their limits.
    """

    def __init__(self, aggregation: Aggregation, policy: Policy, baseline: Any = None, tracker: Any = None) -> None:
        self._aggregation, self._policy, self._basis = aggregation, policy, policy.outlook.basis
        self._ours = PowerTracker(policy) if policy.fleet.is_ideal else SetpointTracker(policy)
        self._parts = {
            role: plugged_in(make, policy.fleet, policy.outlook, carrying.part(role, policy.carried))
            for role, make in (("baseline", baseline), ("tracker", tracker))
            if make
        }
        # Each ideal home's part of the operator's plan, by coefficient. Homes on set points follow the call alone.
        self._planned_kw = np.zeros((len(aggregation.fleet) * policy.fleet.is_ideal, self._basis.size))

    @property
    def offer(self) -> Offer:
        return self._aggregation.offer

    def report(self, step: int, measured: Measurement) -> Report:
        self._ours.observe(step, measured)
        report, self._measured, self._declared_above_mw = self._ours.report(), measured, 0.0
        if not self._policy.outlook.feedback:
            least_mw, most_mw = (self._basis.step_means[step] @ mw for mw in (self.offer.least_mw, self.offer.most_mw))
            report = Report(report.baseline_mw, least_mw, most_mw, rebound_mw=report.rebound_mw)
        if estimator := self._parts.get("baseline"):
            source = f"{type(estimator).__name__}.baseline_mw"
            declared_mw = float(checked(_answer(estimator, "baseline_mw", step, measured), (), source))
            declared_mw += report.rebound_mw
            above_mw = self._declared_above_mw = declared_mw - report.baseline_mw
            least_mw, most_mw = report.least_mw - above_mw, report.most_mw - above_mw
            report = replace(report, baseline_mw=declared_mw, least_mw=min(least_mw, 0), most_mw=max(most_mw, 0))
        self._declared_mw = report.baseline_mw
        return report

    def command(self, step: int, call: Call) -> Commands:
        call = self.with_the_homes_parts(step, call)
        if tracker := self._parts.get("tracker"):
            estimate = self._ours.estimate(self._declared_mw)
            commands = _commands_of(tracker, len(self._policy.fleet), step, self._measured, estimate, call)
            self._ours.follow(commands)
            return commands
        # A call is measured from the declared baseline, but the built-in tracker works from its own estimate.
        if call.change_mw:
            call = replace(call, change_mw=call.change_mw + self._declared_above_mw)
        return self._ours.command(call)

    def follow(self, commands: Commands) -> None:
        """Tell the estimator of commands that came from elsewhere. Call it in place of ``command`` in such a step."""
        self._ours.follow(commands)

    def with_the_homes_parts(self, step: int, call: Call) -> Call:
        """The call with each ideal home's planned kW. The offer's point is split anew as each period begins."""
        if call.planned_kw is not None or not len(self._planned_kw):
            return call
        period, within = divmod(step, self._basis.day.steps_per_period)
        if within == 0 and len(call.point):
            beginning = self._basis.first_period == period
            self._planned_kw[:, beginning] = self._aggregation.split(call.point, period)[:, beginning]
        return replace(call, planned_kw=self._planned_kw @ self._basis.step_means[step])

    def close(self, measured: Measurement) -> Carried:
        """The estimates that tomorrow starts from, and the homes' planned kW, which a validation replays."""
        state, shadow = self._ours.close(measured)
        carried = carrying.state_at_midnight(self._ours)
        for role, part in self._parts.items():
            carried |= carrying.under(role, carrying.state_at_midnight(part))
        baseline = {f"baseline_{node}": values for node, values in shadow._asdict().items()}
        return state._asdict() | baseline | carrying.under("carried", carried) | {"planned_kw": self._planned_kw}
