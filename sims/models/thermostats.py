"""Thermostats as an aggregator meets them: late, rounding, and at times offline. Arrays may have leading samples."""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from hvactwin.core import carrying
from hvactwin.core.arrays import Bools, Carried, Floats
from hvactwin.core.cycling import StepCommands
from hvactwin.core.day import Day
from hvactwin.core.equipment import ThermostatSpec, rounded
from hvactwin.core.messages import Commands, Measurement
from hvactwin.sims.models.disturbances import Disturbances

_REPEATED = ("air_c", "power_kw", "mode", "runtime_s", "backup_runtime_s", "setpoint_c", "overridden")


class ThermostatLink:
    """Carries commands and readings between an aggregator and its thermostats.

    A command holds for one step, from when it arrives. Without one a thermostat follows its own schedule. ``traits``
    are three uniform numbers for each home, the same on every day: two for its delay, and one for outages.
    """

    def __init__(
        self,
        day: Day,
        spec: ThermostatSpec,
        given: Disturbances,
        traits: Floats,
        random: np.random.Generator,
        shape: tuple[int, ...],
    ) -> None:
        self._day, self._spec, self._given, self._random, self._shape = day, spec, given, random, shape
        self._steps_late, self._minutes_late = np.divmod(spec.delays_minutes(traits), day.step_minutes)
        self._outage_rank = traits[2]
        # Power and set point, the newest first.
        self._sent: Floats = np.full((int(self._steps_late.max(initial=0)) + 2, 2, *shape), np.nan)
        self._dropped: Bools = random.random(shape) < given.offline
        self.online: Bools = ~self._dropped
        self._last_report: Carried = {}

    def connect(self, step: int) -> None:
        """Draw which thermostats are online, from this step's reading to its end."""
        given, now = self._given, self._day.start + timedelta(minutes=step * self._day.step_minutes)
        # Midnight is read twice, as one day's end and the next one's start.
        if given.offline and step:
            # Each thermostat is a two-state Markov chain, stepped exactly.
            redrawn = -np.expm1(-self._day.step_h / (given.offline_hours * (1 - given.offline)))
            levels = self._random.random(self._shape)
            self._dropped = np.where(levels < redrawn, levels < redrawn * given.offline, self._dropped)
        share = max((outage.share for outage in given.outages if outage.start <= now < outage.end), default=0)
        self.online = ~self._dropped & (self._outage_rank >= share)

    def report(self, truth: Measurement) -> Measurement:
        measured = replace(truth, air_c=rounded(truth.air_c, self._spec.reading_step_k))
        if not (self._given.offline or self._given.outages):
            return measured
        fresh = {name: values for name in _REPEATED if (values := getattr(measured, name)) is not None}
        self._last_report = {
            name: np.where(self.online, values, self._last_report.get(name, values)) for name, values in fresh.items()
        }
        return replace(measured, **self._last_report, online=self.online * 1.0)

    def deliver(self, commands: Commands, lost: Bools, refused: Bools, own_c: Floats) -> tuple[StepCommands, Bools]:
        """Send commands. Returns those that hold in this step, and which homes are under one at its end."""
        deaf = ~self.online | refused
        if commands.power_kw is not None and commands.setpoint_c is None and not self._spec.delay_minutes:
            # Powers that arrive at once need no queue, and are most of a validation's work.
            power_kw = np.where(lost | deaf, np.nan, commands.power_kw)
            return StepCommands(power_kw, own_c, power_kw, own_c, self._minutes_late), ~np.isnan(power_kw)
        sent = np.full(self._sent.shape[1:], np.nan)
        if commands.power_kw is not None:
            sent[0] = commands.power_kw
        if commands.setpoint_c is not None:
            sent[1] = rounded(commands.setpoint_c, self._spec.setpoint_step_k)
        self._sent = np.concatenate([np.where(lost | deaf, np.nan, sent)[None], self._sent[:-1]])
        later, earlier = self._sent[:2]
        for late in range(1, len(self._sent) - 1):
            later, earlier = np.where(self._steps_late == late, self._sent[late : late + 2], [later, earlier])
        if deaf.any():
            later, earlier = np.where(deaf, np.nan, later), np.where(deaf, np.nan, earlier)
        earlier_c, later_c = (np.where(np.isnan(told[1]), own_c, told[1]) for told in (earlier, later))
        return StepCommands(earlier[0], earlier_c, later[0], later_c, self._minutes_late), ~np.isnan(later).all(axis=0)

    def state_at_midnight(self) -> Carried:
        state = {"sent": self._sent} if self._spec.delay_minutes else {}
        state |= {"dropped": self._dropped * 1.0} if self._given.offline else {}
        return state | carrying.under("reported", self._last_report)

    def resume(self, state: Carried) -> None:
        if "sent" in state:
            samples = tuple(range(2, len(self._shape) + 1))
            # A day of other steps has a queue of another length.
            self._sent[: len(state["sent"])] = np.expand_dims(state["sent"][: len(self._sent)], samples)
        if "dropped" in state and self._given.offline:
            self._dropped = np.broadcast_to(state["dropped"] > 0, self._shape)
        self._last_report = carrying.part("reported", state)
