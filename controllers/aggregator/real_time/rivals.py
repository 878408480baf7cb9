"""Two simple trackers, to compare with ours through ``plugins.tracker``. Both send set points.

They act only while there is a call, and then return the homes to their own set points.
"""

import numpy as np

from hvactwin.controllers.aggregator.flexibility.mean_cycle import need_sign
from hvactwin.controllers.aggregator.flexibility.weather_margins import Outlook
from hvactwin.core.arrays import Floats
from hvactwin.core.fleet import Fleet
from hvactwin.core.messages import Call, Commands, Estimate, Measurement

# For a unit that modulates and has none.
_STAND_IN_DEADBAND_K = 0.5


def _room_k(fleet: Fleet, outlook: Outlook, estimate: Estimate) -> Floats:
    """How far a set point may move, so that the cycle around it stays inside the band."""
    return np.maximum(estimate.band_k - outlook.guard_k - fleet.deadband_k * (fleet.stages > 0), 0)


class PriorityStack:
    """Ranks the homes by how much they need their units, and runs as many from the top as the target takes.

    A unit that runs counts as a dead band further up, which keeps it from switching at every step.
    """

    def __init__(self, fleet: Fleet, outlook: Outlook) -> None:
        self._fleet, self._outlook, self._sign = fleet, outlook, need_sign(fleet)

    def command(self, step: int, measured: Measurement, estimate: Estimate, call: Call) -> Commands:
        if not call.change_mw:
            return Commands()
        fleet, room_k = self._fleet, _room_k(self._fleet, self._outlook, estimate)
        running = measured.power_kw > 0 if measured.mode is None else measured.mode > 0
        need_k = self._sign * (estimate.air_c - estimate.setpoint_c) + fleet.deadband_k * (running - 0.5)
        # Some thermostats will run or rest whatever they are told, and those out of reach keep to their baseline.
        reachable = np.full(len(fleet), True) if measured.reachable is None else measured.reachable
        free, must_run = reachable & (np.abs(need_k) < room_k), reachable & (need_k >= room_k)
        left_mw = estimate.baseline_mw + call.change_mw
        left_mw -= float(fleet.total_mw(estimate.running_kw * must_run + estimate.baseline_kw * ~reachable))
        stack = np.flatnonzero(free)[np.argsort(-(need_k / np.maximum(room_k, 1e-9))[free])]
        must_run[stack[np.cumsum((estimate.running_kw * fleet.count)[stack]) / 1000 <= left_mw]] = True
        return Commands(setpoint_c=estimate.setpoint_c + self._sign * np.where(must_run, -room_k, room_k))


class BroadcastSetpoint:
    """Sends every home the same shift of its set point, and corrects it by how far the fleet missed its last target."""

    def __init__(self, fleet: Fleet, outlook: Outlook) -> None:
        self._fleet, self._outlook, self._sign = fleet, outlook, need_sign(fleet)
        self._shift_k, self._baseline_mw = 0.0, np.nan

    def command(self, step: int, measured: Measurement, estimate: Estimate, call: Call) -> Commands:
        fleet, room_k = self._fleet, _room_k(self._fleet, self._outlook, estimate)
        drawn_mw = float(fleet.total_mw(measured.power_kw))
        change_mw, self._baseline_mw = np.nan_to_num(drawn_mw - self._baseline_mw), estimate.baseline_mw
        if not call.change_mw:
            self._shift_k = 0.0
            return Commands()
        # A shift of one dead band would switch about half of all units. Making up for the whole of the last
        # step's error delivers more than a half or a quarter of it does, and twice the error overshoots.
        deadband_k = np.where(fleet.deadband_k > 0, fleet.deadband_k, _STAND_IN_DEADBAND_K)
        mw_per_k = float(fleet.total_mw(estimate.running_kw / deadband_k)) / 2
        shift_k = self._shift_k + (change_mw - call.change_mw) / mw_per_k
        self._shift_k = float(np.clip(shift_k, -room_k.max(), room_k.max()))
        return Commands(setpoint_c=estimate.setpoint_c + self._sign * np.clip(self._shift_k, -room_k, room_k))
