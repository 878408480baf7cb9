"""How far each building may go from what its thermostat does, step by step and before any basis is chosen."""

from typing import NamedTuple

import numpy as np

from hvactwin.controllers.aggregator.flexibility.mean_cycle import (
    Swing,
    at_full_capacity,
    backup_gap_k,
    mean_day,
    need_sign,
    responsive_share,
)
from hvactwin.controllers.aggregator.flexibility.thermal_response import chord_error_h2
from hvactwin.controllers.aggregator.flexibility.weather_margins import Outlook
from hvactwin.core.arrays import Floats
from hvactwin.core.equipment import LOW_STAGE_SHARE
from hvactwin.core.fleet import Fleet
from hvactwin.core.thermal import ThermalModel, Trajectory, hvac_heat, modes, node_gain_kw, simulate


class Room(NamedTuple):
    """How far each building may leave its baseline, before the weather margins. Above means more power."""

    cop: Floats
    cop_share: Floats  # building, period
    baseline_kw: Floats  # step, building
    below_kw: Floats
    ceiling_kw: Floats  # the room above is ``ceiling_kw - running_kw``
    running_kw: Floats
    responsive: Floats  # the share of the room in power that is offered
    below_k: Floats  # step boundary, building
    above_k: Floats
    ripple_k: Floats  # step, building: how much smaller the room may be within the step
    swing_k: Floats  # the part of each band that cycling takes up whatever the load


def room_of(fleet: Fleet, outlook: Outlook) -> Room:
    return (_ideal_room if fleet.is_ideal else _mean_cycle_room)(fleet, outlook)


def _ideal_room(fleet: Fleet, outlook: Outlook) -> Room:
    day = outlook.basis.day
    thermostat = simulate(ThermalModel(fleet, day.step_h), outlook.outdoor_c, outlook.ghi_w_per_m2)
    offset_k, power_kw = (thermostat.air_c - fleet.setpoint_c) * np.sign(fleet.heat_per_kw), thermostat.power_kw
    return Room(
        fleet.cop,
        np.ones((len(fleet), day.periods)),
        power_kw,
        power_kw - fleet.p_min_kw,
        fleet.p_max_kw,
        power_kw,
        np.ones(len(fleet)),
        fleet.band_k + offset_k,
        fleet.band_k - offset_k,
        _ripple_k(fleet, outlook, thermostat),
        np.zeros(len(fleet)),
    )


def _mean_cycle_room(fleet: Fleet, outlook: Outlook) -> Room:
    """The room of homes in the field: the band less the swing and the set points' rounding, and clear of strip heat."""
    day, swing = outlook.basis.day, Swing(fleet)
    alone = mean_day(fleet, day, outlook.outdoor_c, outlook.ghi_w_per_m2)
    full_kw, capacity_kw = at_full_capacity(fleet, (outlook.outdoor_c[:-1] + outlook.outdoor_c[1:]) / 2)
    cop = (capacity_kw / np.maximum(full_kw, 1e-9)).reshape(day.periods, -1, len(fleet)).mean(axis=1)
    load_kw, running_kw = alone.runtime_share * capacity_kw, alone.runtime_share * full_kw
    rounding_k = outlook.thermostats.setpoint_step_k / 2
    needy_k, sated_k = (
        swing.needy_k(load_kw, capacity_kw) + rounding_k,
        swing.sated_k(capacity_kw) + rounding_k,
    )

    def room_k(side: Floats, band_k: Floats) -> Floats:
        """An instant lies between two steps, and must keep the band of both."""
        starts_k, ends_k = (band_k - side * (air_c - alone.setpoint_c) for air_c in (alone.air_c[:-1], alone.air_c[1:]))
        return np.minimum(np.vstack([starts_k, ends_k[-1]]), np.vstack([starts_k[0], ends_k]))

    return Room(
        cop.mean(axis=0),
        (cop / cop.mean(axis=0)).T,
        alone.power_kw,
        running_kw - fleet.p_min_kw / np.maximum(fleet.p_max_kw, 1e-12) * full_kw,
        full_kw * np.where(fleet.stages == 2, LOW_STAGE_SHARE, 1),
        running_kw,
        responsive_share(fleet, day, outlook.thermostats),
        room_k(need_sign(fleet), np.minimum(alone.band_k, backup_gap_k(fleet)) - needy_k),
        room_k(-need_sign(fleet), alone.band_k - sated_k),
        np.zeros(running_kw.shape),
        np.maximum(needy_k.min(axis=0), sated_k.max(axis=0)),
    )


def _ripple_k(fleet: Fleet, outlook: Outlook, thermostat: Trajectory) -> Floats:
    """A bound in K on how far the baseline's air temperature leaves a straight line within each step."""
    day = outlook.basis.day
    rate, shape = modes(fleet)
    gain_kw = node_gain_kw(fleet, outlook.ghi_w_per_m2[:, None])
    heat_kw = hvac_heat(fleet)[:, None] * thermostat.power_kw + gain_kw
    heat_kw[0] += fleet.ua_kw_per_k * outlook.outdoor_c[:-1, None]
    held_kwh = np.array([fleet.ca_kwh_per_k * thermostat.air_c[:-1], fleet.cm_kwh_per_k * thermostat.mass_c[:-1]])
    rise_kw_per_h = fleet.ua_kw_per_k * np.diff(outlook.outdoor_c)[:, None] / day.step_h
    ripple_k = np.zeros_like(gain_kw)
    for mode in (0, 1):
        nodes = shape[:, mode, None]
        curvature = (nodes * (rate[mode] ** 2 * held_kwh - rate[mode] * heat_kw)).sum(axis=0)
        curvature += nodes[0] * rise_kw_per_h
        ripple_k += np.abs(nodes[0] * curvature) * chord_error_h2(rate[mode], day.step_h)
    return ripple_k
