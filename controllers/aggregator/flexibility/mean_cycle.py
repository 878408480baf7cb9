"""A home in the field as its mean over a cycle, which is a modulating unit within a narrower band.

Temperatures here are *needs*: °C for a cooled home and minus °C for a heated one, so running always lowers them.
"""

from dataclasses import dataclass

import numpy as np

from hvactwin.core.arrays import Bools, Floats
from hvactwin.core.cycling import MinuteModel, StepCommands, at_rest
from hvactwin.core.day import Day
from hvactwin.core.equipment import CURVES, LOW_STAGE_SHARE, UPSTAGE_K, ThermostatSpec, capacity_and_cop
from hvactwin.core.fleet import Fleet
from hvactwin.core.thermal import State, held_response_h, node_gain_kw
from hvactwin.core.timetable import Timetable

# How far a home is kept from the temperature at which its strip heat would start.
_BACKUP_MARGIN_K = 0.3
# Commands' delays are compensated up to this share of a step. More would set the fleet oscillating.
MOST_DELAY_SHARE = 0.4
# The share of homes that are neither offline, overridden nor at a limit, and of compressors that are past their minimum
# on or off time. Both are round figures from runs of the presets.
_REACHED_SHARE, _UNLOCKED_SHARE = 0.9, 0.9


def need_sign(fleet: Fleet) -> Floats:
    return np.where(fleet.heating, -1.0, 1.0)


def backup_gap_k(fleet: Fleet) -> Floats:
    """How far the air may lag behind a set point without setting off strip heat."""
    below_k = np.array([one.backup_below_k for one in CURVES.values()])[fleet.curve // 2]
    return np.where(fleet.backup_heat_kw > 0, below_k - _BACKUP_MARGIN_K, np.inf)


def responsive_share(fleet: Fleet, day: Day, spec: ThermostatSpec) -> Floats:
    """The share of a called change of power that comes within the step: (1 - delay / step) * reached * unlocked."""
    in_time = 1 - min(spec.delay_minutes / day.step_minutes, MOST_DELAY_SHARE)
    return in_time * _REACHED_SHARE * np.where(fleet.stages > 0, _UNLOCKED_SHARE, 1)


def at_full_capacity(fleet: Fleet, outdoor_c: float | Floats) -> tuple[Floats, Floats]:
    """Each unit's electric kW at full capacity, and the kW of heat moved, net of the fan's. Buildings are last."""
    capacity, cop = (share.T.take(fleet.curve, axis=-1) for share in capacity_and_cop(outdoor_c))
    heat_kw = fleet.cop * fleet.p_max_kw * capacity - need_sign(fleet) * fleet.fan_kw
    return fleet.p_max_kw * capacity / cop + fleet.fan_kw, np.maximum(heat_kw, 1e-9)


def waits_for_backup(fleet: Fleet, coldest_c: float, strength: float | Floats) -> Bools:
    """Which homes may fall out of their band before their strip heat starts. Any call would change when it starts.

    ``strength`` is a low estimate of the heat pump's capacity for its load, as a share of the model's.
    """
    if not fleet.backup_heat_kw.any():
        return np.full(len(fleet), False)
    load_kw = fleet.ua_kw_per_k * (fleet.setpoint_c - coldest_c) - fleet.internal_gain_kw
    narrow = (fleet.backup_heat_kw > 0) & (fleet.band_k < backup_gap_k(fleet) + _BACKUP_MARGIN_K)
    return np.asarray(narrow & (strength * at_full_capacity(fleet, coldest_c)[1] < load_kw))


class Swing:
    """How far a thermostat's cycle takes the air from the set point, in K.

    Below, h is half the dead band, L the thermal load and Q the capacity, both in kW. With the mass held still, a kW
    moves the air by ``r(t) = (1 - exp(-t (UA + Hm) / Ca)) / (UA + Hm)`` K in a time t.
    """

    def __init__(self, fleet: Fleet) -> None:
        rate_per_h, cycles = (fleet.ua_kw_per_k + fleet.hm_kw_per_k) / fleet.ca_kwh_per_k, fleet.stages > 0
        # A proportional thermostat holds the air as far from its set point as a cycle takes it.
        self._half_k, self._two_stage = fleet.deadband_k / 2 * (fleet.equipment != "modulating"), fleet.stages == 2
        # A thermostat looks once a minute.
        self._look, self._rest, self._run = (
            held_response_h(rate_per_h, minutes / 60) / fleet.ca_kwh_per_k * cycles
            for minutes in (1, fleet.min_off_minutes, fleet.min_on_minutes)
        )

    def needy_k(self, load_kw: Floats, capacity_kw: Floats) -> Floats:
        """The drift while off: ``max(h + r(1 min) L, r(min off) L - h)``, and more if a low stage falls short."""
        load_kw = np.clip(load_kw, 0, capacity_kw)
        swing_k = np.maximum(self._half_k + self._look * load_kw, self._rest * load_kw - self._half_k)
        return np.asarray(swing_k + UPSTAGE_K * (self._two_stage & (load_kw > 0.9 * LOW_STAGE_SHARE * capacity_kw)))

    def sated_k(self, capacity_kw: Floats) -> Floats:
        """The overshoot of a run, at no load: ``max(h + r(1 min) Q, r(min on) Q - h)``."""
        return np.asarray(np.maximum(self._half_k + self._look * capacity_kw, self._run * capacity_kw - self._half_k))

    def starts_per_h(self, load_kw: Floats, capacity_kw: Floats) -> Floats:
        """Starts an hour without commands: ``s d (1 - d) / w``, for duty d, Q's slope s in K/h and cycle width w."""
        capacity_kw = capacity_kw * np.where(self._two_stage, LOW_STAGE_SHARE, 1)
        duty, k_per_h = np.clip(load_kw / capacity_kw, 0, 1), 60 * self._look * capacity_kw
        rest_k, run_k = self._rest * duty * capacity_kw, self._run * (1 - duty) * capacity_kw
        width_k = np.maximum(2 * self._half_k + k_per_h / 120, np.maximum(rest_k, run_k))
        return np.asarray(k_per_h * duty * (1 - duty) / np.maximum(width_k, 1e-9))


@dataclass(frozen=True)
class MeanDay:
    """A fleet on its thermostats, without the cycles: steps by buildings, and one row more for the air."""

    air_c: Floats
    power_kw: Floats  # strip heat included
    runtime_share: Floats
    setpoint_c: Floats
    band_k: Floats


def mean_day(fleet: Fleet, day: Day, outdoor_c: Floats, ghi_w_per_m2: Floats) -> MeanDay:
    model, timetable = MinuteModel(fleet, day.step_minutes, smooth=True), Timetable(fleet, day)
    units, rows = at_rest(State(fleet.initial_air_c, fleet.initial_mass_c)), []
    for step, ghi in enumerate(ghi_w_per_m2):
        (setpoint_c, band_k), gain_kw = timetable.at(step), node_gain_kw(fleet, ghi)
        mean_c = float(outdoor_c[step : step + 2].mean())
        done, air_c = model.run(units, StepCommands.held(setpoint_c), mean_c, (gain_kw, gain_kw))
        rows.append((air_c[-1], done.power_kw, done.runtime_share, setpoint_c, band_k))
    ends_c, *others = np.swapaxes(rows, 0, 1)
    return MeanDay(np.vstack([fleet.initial_air_c, ends_c]), *others)
