"""Shares a call among homes that take only set points. Temperatures are needs, as in ``mean_cycle``.

At each step every home has two set points within its limits: one that makes it run, and one that makes it rest.
A model of its thermostat tells what each would draw. Homes are then ranked by how near they are to switching anyway,
around their own set points, and just so many run as the call needs. The ranking keeps the phases spread. Between
calls the fleet is held to its baseline plus the planned snap-back, which leads the homes back to their own set points.

A home gets no command until the calls need it. It is then *engaged*. Its *reach* is how far its power can change.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from hvactwin.controllers.aggregator.flexibility.mean_cycle import MOST_DELAY_SHARE, backup_gap_k, need_sign
from hvactwin.controllers.aggregator.real_time.setpoint_choice import (
    FURTHEST_SHIFT,
    LEAST_ROOM_K,
    Allowed,
    HomesNow,
    choose,
    nearest_sendable,
)
from hvactwin.controllers.aggregator.real_time.setpoint_limits import SetpointLimits
from hvactwin.controllers.aggregator.real_time.thermostat_estimator import ThermostatEstimator
from hvactwin.controllers.aggregator.real_time.tracking import Policy
from hvactwin.core import carrying
from hvactwin.core.arrays import Bools, Carried, Floats
from hvactwin.core.compiling import cached_njit
from hvactwin.core.cycling import StepCommands, state_of
from hvactwin.core.equipment import BACKUP, OFF, rounded
from hvactwin.core.messages import Call, Commands, Estimate, Measurement, Report
from hvactwin.core.rebound import next_rebound_mw
from hvactwin.core.thermal import State
from hvactwin.core.timetable import Timetable

# The share of the fleet's reach that is reported, and the gain of the filter on its error in predicted power.
_REPORTED_SHARE, _SURPRISE_GAIN = 0.95, 0.3
# Snap-back takes at most this share of the engaged homes' reach.
_REBOUND_SHARE = 0.6
# How many compressor starts a home may overdraw from its allowance, or save up.
_SPARE_STARTS = 3.0
# More homes are engaged once a call takes more than this share of the engaged homes' reach.
_COMFORTABLE_SHARE = 0.4
_LEAST_CALL_MW, _BISECTIONS = 1e-6, 16
_NEAR_ENOUGH = 1e-3  # as a share of the fleet's reach


class Choice(NamedTuple):
    """Each home's two set points. It runs at a shift under ``run_from``, and rests from ``rest_from``."""

    run_from: Floats
    rest_from: Floats
    run: Floats
    rest: Floats
    run_kw: Floats
    rest_kw: Floats
    switched: Bools  # a step is shorter than its run or its rest

    def running(self, shift: float) -> Floats:
        return np.minimum(np.maximum((self.rest_from - shift) / (self.rest_from - self.run_from), 0), 1)


@cached_njit(error_model="numpy", fastmath=True)
def _bisect(run_from: Floats, rest_from: Floats, each_mw: Floats, wanted_mw: float) -> float:
    """The shift at which ``Choice.running`` times ``each_mw`` adds up most nearly to ``wanted_mw``."""

    def surplus_mw(shift: float) -> float:
        total_mw = 0.0
        for i in range(len(each_mw)):
            total_mw += each_mw[i] * min(max((rest_from[i] - shift) / (rest_from[i] - run_from[i]), 0.0), 1.0)
        return total_mw - wanted_mw

    low, high = -FURTHEST_SHIFT - 0.01, FURTHEST_SHIFT + 0.01
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if surplus_mw(middle) > 0 else (low, middle)
    return low if abs(surplus_mw(low)) <= abs(surplus_mw(high)) else high


class SetpointTracker:
    """Call ``observe`` and then ``command`` at each step.

    The *shift* moves every home from its own set point by one share of its room: to its highest need at 1,
    and to its lowest at -1.
    """

    def __init__(self, policy: Policy) -> None:
        self.policy, fleet, self._day = policy, policy.fleet, policy.outlook.basis.day
        self._spec, self._sign, self._backup_gap_k = policy.outlook.thermostats, need_sign(fleet), backup_gap_k(fleet)
        self.estimator = ThermostatEstimator(fleet, self._day, self._spec, policy.initial)
        self._timetable = Timetable(fleet, self._day)
        self._limits = SetpointLimits(fleet, policy.outlook, self._timetable)
        self._half_k = fleet.deadband_k / 2 * (fleet.stages > 0)
        # Each thermostat's own delay is unknown, so the models get delays that are right on average.
        delays = self._spec.delays_minutes(np.random.default_rng(0).random((2, len(fleet))))
        self._delay_minutes = np.minimum(delays, np.floor(MOST_DELAY_SHARE * self._day.step_minutes))
        self._shift = 0.0
        # The last call is NaN, and no snap-back is planned, after a step under a price schedule or another tracker.
        self._rebound_mw, self._last_call_mw = 0.0, 0.0
        self._mass_rate_per_h = float(fleet.hm_kw_per_k @ fleet.count / (fleet.cm_kwh_per_k @ fleet.count))
        self._surprise_mw: Floats = np.zeros(2)  # of the engaged homes, and of the others
        self._turn = np.random.default_rng(1).permutation(len(fleet))
        self._sent_c: Floats = np.full(len(fleet), np.nan)
        self._spare_starts: Floats = np.full(len(fleet), _SPARE_STARTS)
        carrying.resume(self, policy.carried)

    def observe(self, step: int, measured: Measurement) -> None:
        policy, estimator, outlook = self.policy, self.estimator, self.policy.outlook
        assert measured.setpoint_c is not None
        error_k = float(measured.outdoor_c - outlook.outdoor_c[step])
        self._take_reading(measured)
        estimator.begin_step(float(outlook.outdoor_c[step : step + 2].mean()) + error_k, outlook.ghi_w_per_m2[step])
        self._stored_mwh, (self._own_c, self._band_k) = estimator.stored_mwh(), self._timetable.at(step)
        self._baseline_kw = estimator.step_shadows(self._own_c)
        self._in_force_c, reachable = measured.setpoint_c, measured.reachable
        self._reachable = np.full(len(policy.fleet), True) if reachable is None else reachable
        # A home near its strip heat's threshold is left alone: a rounded set point would move that threshold.
        near_backup = self._sign * (estimator.units["air_c"] - self._own_c) > self._backup_gap_k
        self._free = policy.controlled & (measured.mode != BACKUP) & ~near_backup & self._reachable
        if policy.controlled.any():
            if step % self._limits.valid_steps == 0:
                self._range = self._limits.at(step, error_k, estimator)
            self._free &= estimator.engaged | ~self._range.risky
            self._choice = self._choose()
            self._rebound_mw = self._rebound_due_mw()

    def _rebound_due_mw(self) -> float:
        if np.isnan(self._last_call_mw):
            return 0.0
        pace = self._mass_rate_per_h, self._day.step_h
        due_mw = next_rebound_mw(self._rebound_mw, self._last_call_mw, *self._stored_mwh, *pace)
        least_mw, most_mw = (
            _REBOUND_SHARE * float(self.policy.fleet.total_mw((kw - self._baseline_kw) * self.estimator.engaged))
            for kw in (self._choice.rest_kw, self._choice.run_kw)
        )
        return float(np.clip(due_mw, min(least_mw, 0), max(most_mw, 0)))

    def report(self) -> Report:
        fleet, engaged = self.policy.fleet, self.estimator.engaged
        baseline_mw = max(float(fleet.total_mw(self._baseline_kw) + self._surprise_mw[1]), 0)
        if not self.policy.controlled.any():
            return Report(baseline_mw)
        down_kw, up_kw = self._choice.rest_kw - self._baseline_kw, self._choice.run_kw - self._baseline_kw
        # A home that is not engaged can always be left alone.
        least_mw, most_mw = (
            float(fleet.total_mw(np.where(engaged, kw, limit(kw, 0))) + self._surprise_mw[0])
            for kw, limit in ((down_kw, np.minimum), (up_kw, np.maximum))
        )
        kept_back_mw = (1 - _REPORTED_SHARE) * np.abs([least_mw, most_mw]).clip(max=most_mw - least_mw)
        rebound_mw, mass_rate_per_h = self._rebound_mw, self._mass_rate_per_h * ~np.isnan(self._last_call_mw)
        least_mw, most_mw = least_mw + kept_back_mw[0] - rebound_mw, most_mw - kept_back_mw[1] - rebound_mw
        return Report(baseline_mw + rebound_mw, least_mw, most_mw, *self._stored_mwh, rebound_mw, mass_rate_per_h)

    def _take_reading(self, measured: Measurement) -> None:
        estimator = self.estimator
        estimator.correct(measured)
        surprise_mw = self.policy.fleet.total_mw(estimator.surprise_kw * [estimator.engaged, ~estimator.engaged])
        self._surprise_mw = self._surprise_mw + _SURPRISE_GAIN * (surprise_mw - self._surprise_mw)
        self._spare_starts = self._spare_starts - estimator.starts

    def _choose(self) -> Choice:
        """Each home's set points to run and to rest in this step, and the kW that its model draws at each."""
        found, switched = np.empty((4, len(self._sign))), np.empty(len(self._sign), dtype=bool)
        choose(self._homes_now(), self._allowed(), self._shift, found, switched)
        run_from, rest_from, run, rest = found
        run_kw, rest_kw = (self.estimator.trial_kw(self._as_arriving(self._sign * one)) for one in (run, rest))
        return Choice(run_from, rest_from, run, rest, np.maximum(run_kw, rest_kw), rest_kw, switched)

    def _earn_starts(self, load_kw: Floats, capacity_kw: Floats) -> None:
        """Add to each home's allowance the starts that its thermostat would make in a step, plus the extra share."""
        per_h = (1 + self.policy.outlook.extra_starts) * self._limits.swing.starts_per_h(load_kw, capacity_kw)
        self._spare_starts = np.clip(self._spare_starts + per_h * self._day.step_h, -_SPARE_STARTS, _SPARE_STARTS)

    def _homes_now(self) -> HomesNow:
        estimator, k_per_kw = self.estimator, self.policy.model.k_per_heat_kw[0, 0]
        need, is_on = self._sign * estimator.units["air_c"], estimator.units["mode"] != OFF
        load_kw, capacity_kw = estimator.load_kw, estimator.capacity_kw * estimator.strength
        self._earn_starts(load_kw, capacity_kw)
        rested, ran = need + k_per_kw * load_kw, need + k_per_kw * (load_kw - capacity_kw)
        # A command that is still on its way is repeated, and a home out of reach follows its schedule.
        awaited = np.abs(self._in_force_c - self._sent_c) > 0.01 + self._spec.setpoint_step_k / 2
        fixed_c = np.where(self._free, np.where(awaited, self._sent_c, np.nan), self._own_c)
        return HomesNow(need, rested, ran, is_on, self._half_k, self._spare_starts >= 0, self._sign * fixed_c)

    def _allowed(self) -> Allowed:
        lowest, highest, _ = self._range
        return Allowed(self._sign * self._own_c, lowest, highest, self._backup_gap_k, float(self._spec.setpoint_step_k))

    def _as_arriving(self, setpoint_c: Floats) -> StepCommands:
        earlier_c = np.where(self._free, self._in_force_c, self._own_c)
        return StepCommands.held(setpoint_c)._replace(earlier_c=earlier_c, delay_minutes=self._delay_minutes)

    def command(self, call: Call) -> Commands:
        """The set points that deliver the call, or that follow its ``planned_shift_k``."""
        # The offer's point is not split: the rows' parts of it cancel in the sum, and would move uncalled homes.
        self._last_call_mw = call.change_mw if call.planned_shift_k is None else np.nan
        if call.planned_shift_k is not None and self.policy.controlled.any():
            self._keep_to_the_plan(call.planned_shift_k)
            return Commands(setpoint_c=self._sent_c)
        if self.policy.controlled.any():
            self._engage_for(call.change_mw)
        if (self._free & self.estimator.engaged).any():
            self._steer(call.change_mw + self._rebound_mw - self._surprise_mw[0])
        else:
            self._send(np.full(len(self.policy.fleet), np.nan))
        return Commands(setpoint_c=self._sent_c)

    def _keep_to_the_plan(self, shift_k: Floats) -> None:
        """Send each home its planned set point, as far as its limits allow."""
        moved, need = np.abs(shift_k) > LEAST_ROOM_K, self._sign * self.estimator.units["air_c"]
        self.estimator.engage(np.flatnonzero(moved & self._free & ~self.estimator.engaged), self._own_c)
        nearest_sendable(planned := self._sign * (self._own_c + shift_k), need, self._allowed())
        self._send(np.where(moved, self._sign * planned, np.nan))

    def estimate(self, declared_mw: float) -> Estimate:
        state, running_kw = state_of(self.estimator.units), self.estimator.full_kw
        return Estimate(declared_mw, *state, self._baseline_kw, running_kw, self._own_c, self._band_k)

    def follow(self, commands: Commands) -> None:
        """Take note of another tracker's commands, so that the estimator expects what they will do."""
        power_kw, setpoint_c = (
            np.where(self._reachable, np.nan if told is None else told, np.nan) for told in vars(commands).values()
        )
        self._last_call_mw = np.nan
        told = ~np.isnan(power_kw) | ~np.isnan(setpoint_c)
        self.estimator.engage(np.flatnonzero(told & ~self.estimator.engaged), self._own_c)
        self._free, self._sent_c = self._reachable, rounded(setpoint_c, self._spec.setpoint_step_k)
        arriving = self._as_arriving(np.where(np.isnan(setpoint_c), self._own_c, self._sent_c))
        self.estimator.expect(arriving._replace(earlier_kw=power_kw, later_kw=power_kw))

    def _send(self, setpoint_c: Floats) -> Floats:
        """Record the set points for the free, engaged homes. Returns the kW that each home is expected to draw."""
        self._sent_c = np.where(self._free & self.estimator.engaged, setpoint_c, np.nan)
        return self.estimator.expect(self._as_arriving(np.where(np.isnan(self._sent_c), self._own_c, self._sent_c)))

    def _steer(self, change_mw: float) -> None:
        """Send the set points that give this change. Power is not linear in the shift, so Brent's method finds it."""
        choice, mw_per_kw = self._choice, self.estimator.engaged * self.policy.fleet.count / 1000
        ends_mw = [float((kw - self._baseline_kw) @ mw_per_kw) for kw in (choice.rest_kw, choice.run_kw)]
        first_mw = self._send_for(change_mw) - change_mw
        if not (choice.running(self._shift) % 1).any() or not ends_mw[0] < change_mw < ends_mw[1]:
            return
        # The linear interpolation is exact at either end of the reach.
        end_mw = ends_mw[1] if first_mw < 0 else ends_mw[0]
        known = {change_mw: first_mw, end_mw: end_mw - change_mw}
        within_mw = _NEAR_ENOUGH * (ends_mw[1] - ends_mw[0])
        # brentq keeps its function until the next garbage collection, so that must hold no arrays of the step.
        self._send_for(
            brentq(lambda mw: known[mw] if mw in known else self._send_for(mw) - change_mw, *known, xtol=within_mw)
        )

    def _send_for(self, straight_mw: float) -> float:
        """Send the set points that give this change by linear interpolation. Returns the simulated change in MW."""
        choice, mw_per_kw = self._choice, self.estimator.engaged * self.policy.fleet.count / 1000
        self._shift = self._shift_for(straight_mw, mw_per_kw)
        running = choice.running(self._shift)
        setpoint = rounded(choice.rest + running * (choice.run - choice.rest), self._spec.setpoint_step_k)
        return float((self._send(self._sign * setpoint) - self._baseline_kw) @ mw_per_kw)

    def _engage_for(self, call_mw: float) -> None:
        """Engage enough homes that the call takes only ``_COMFORTABLE_SHARE`` of their reach and of their room."""
        fleet, engaged, choice = self.policy.fleet, self.estimator.engaged, self._choice
        # Homes whose baseline began again at midnight still have yesterday's command to be led back from.
        chosen = np.flatnonzero(~engaged & ~np.isnan(self._sent_c))
        if abs(call_mw) > _LEAST_CALL_MW and not engaged.all():
            reach_kw = np.sign(call_mw) * ((choice.run_kw if call_mw > 0 else choice.rest_kw) - self._baseline_kw)
            # A home that is merely in the other half of its cycle is taken too: left alone, it could only switch
            # against the call. Where a step spans whole cycles, a home with nothing to give is idle, and is left alone.
            is_useful = np.where(choice.switched, reach_kw >= 0, reach_kw > 0)
            waiting = self._turn[(self._free & ~engaged & is_useful)[self._turn]]
            lacking_mw = abs(call_mw) / _COMFORTABLE_SHARE - float(fleet.total_mw(reach_kw * engaged))
            if -np.sign(call_mw) * self._shift > _COMFORTABLE_SHARE:
                lacking_mw = max(lacking_mw, abs(call_mw) / 2)
            added_mw = np.cumsum(np.r_[0, (reach_kw * fleet.count / 1000)[waiting]])
            chosen = np.r_[chosen, waiting[: np.searchsorted(added_mw, lacking_mw)]]
        if len(chosen):
            self.estimator.engage(chosen, self._own_c)

    def _shift_for(self, change_mw: float, mw_per_kw: Floats) -> float:
        choice = self._choice
        extra_mw = change_mw + (self._baseline_kw - choice.rest_kw) @ mw_per_kw
        each_mw = (choice.run_kw - choice.rest_kw) * mw_per_kw
        if not each_mw.any():
            return 0.0
        return float(_bisect(choice.run_from, choice.rest_from, each_mw, extra_mw))

    def close(self, measured: Measurement) -> tuple[State, State]:
        """The estimates of the homes and of their shadow at midnight."""
        self._take_reading(measured)
        return state_of(self.estimator.units), self.estimator.shadow

    def state_at_midnight(self) -> Carried:
        own = {"sent_c": self._sent_c, "spare_starts": self._spare_starts, "surprise_mw": self._surprise_mw}
        own |= {"shift": np.array(self._shift), "rebound_mw": np.array([self._rebound_mw, self._last_call_mw])}
        return own | carrying.under("estimator", self.estimator.state_at_midnight())

    def resume(self, state: Carried) -> None:
        self._sent_c, self._spare_starts = state["sent_c"], state["spare_starts"]
        self._shift, self._surprise_mw = float(state["shift"]), state["surprise_mw"]
        self._rebound_mw, self._last_call_mw = state.get("rebound_mw", np.zeros(2))
        self.estimator.resume(carrying.part("estimator", state))
