"""Steps a fleet's day for any caller but the operator, whose mosaik world makes the same calls over its wires."""

from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from typing import Any, Self

from hvactwin.controllers.aggregator.real_time.controller import (
    Aggregator,
    TrackingAggregator,
    checked_commands,
    checked_report,
    control_at_midnight,
)
from hvactwin.core.arrays import Floats
from hvactwin.core.messages import Call, Commands, Report
from hvactwin.scenarios.fleet_day.day import FleetDay
from hvactwin.scenarios.fleet_day.midnight import FleetMidnight
from hvactwin.sims.models.homes import SimulatedFleet, StepWeather
from hvactwin.sims.models.scores import flow_columns, with_delivery


class FleetLoop:
    """Steps homes and their aggregator. Call ``measure`` and ``apply`` each step, and ``measure`` at the day's end.

    A caller that commands the homes itself needs no aggregator. An aggregator works only when it is asked to report.
    """

    def __init__(self, homes: SimulatedFleet, aggregator: Aggregator | None) -> None:
        self.homes, self._aggregator, self.step = homes, aggregator, -1
        self.steps_reported = 0

    @classmethod
    def of(cls, day: FleetDay, aggregator: Aggregator | None) -> Self:
        return cls(SimulatedFleet(day.setup(), day.day), aggregator)

    def measure(self, weather: StepWeather) -> None:
        """Finish the step before, and read the thermostats."""
        self.step += 1
        self.measured = self.homes.measure(self.step, weather)
        self._report: Report | None = None
        self._commands: Commands | None = None

    def report(self) -> Report:
        """What the aggregator declares for this step, before it hears the call."""
        assert self._aggregator
        if self._report is None:
            # Our own aggregator needs no copy: it changes no reading, and hands its plug-ins copies.
            measured = self.measured if type(self._aggregator) is TrackingAggregator else deepcopy(self.measured)
            self._report = checked_report(self._aggregator, self.step, measured)
            self.steps_reported += 1
        return self._report

    def commands(self, call: Call) -> Commands:
        """What the aggregator sends for a call."""
        assert self._aggregator
        self.report()
        if self._commands is None:
            self._commands = checked_commands(self._aggregator, self.step, call, len(self.homes.setup.fleet))
        return self._commands

    def planned_kw(self, call: Call) -> Floats | float:
        """Each ideal home's part of the caller's plan, as our own tracker is told it."""
        ours = isinstance(self._aggregator, TrackingAggregator) and self._aggregator
        planned_kw = ours.with_the_homes_parts(self.step, call).planned_kw if ours else None
        return 0.0 if planned_kw is None else planned_kw

    def apply(self, commands: Commands, called_mw: float) -> dict[str, Any]:
        """Set the units, and return the step's powers and counts, as ``fleets.csv`` names them.

        Where no baseline was declared, that of the homes on their thermostats stands in for it.
        """
        if self._report and not self._commands and isinstance(self._aggregator, TrackingAggregator):
            self._aggregator.follow(commands)
        self.homes.apply(commands)
        flows = flow_columns(self.homes)
        declared = (self._report.baseline_mw, self._report.rebound_mw) if self._report else (flows["baseline_mw"], 0.0)
        agreed = {"called_mw": called_mw, "reported_baseline_mw": declared[0], "planned_rebound_mw": declared[1]}
        return with_delivery(flows | agreed)

    def play(self, calls: Sequence[Call], weather: Callable[[int], StepWeather]) -> Iterator[dict[str, Any]]:
        """Run the whole day on these calls, and yield each step's columns after its ``apply``."""
        for step, call in enumerate(calls):
            self.measure(weather(step))
            yield self.apply(self.commands(call), call.change_mw)
        self.measure(weather(len(calls)))

    def midnight(self, baselines_continue: bool) -> FleetMidnight:
        """The state for the next day. An aggregator that missed any step starts that day from the readings."""
        follower = self._aggregator if self.steps_reported == self.step else None
        control = control_at_midnight(follower, self.measured)
        return FleetMidnight.after(self.homes.closing(), control, baselines_continue)
