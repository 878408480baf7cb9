"""Each building's feasible set: the changes from its thermostat's power that keep every limit.

Working in changes makes doing nothing the origin, which every set contains.
"""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Self

import numpy as np

from hvactwin.controllers.aggregator.flexibility import thermal_response
from hvactwin.controllers.aggregator.flexibility.mean_cycle import (
    Swing,
    at_full_capacity,
    backup_gap_k,
    mean_day,
    need_sign,
    responsive_share,
)
from hvactwin.controllers.aggregator.flexibility.weather_margins import Outlook, margins
from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.basis import Basis
from hvactwin.core.equipment import LOW_STAGE_SHARE
from hvactwin.core.fleet import Fleet
from hvactwin.core.thermal import ThermalModel, Trajectory, hvac_heat, modes, node_gain_kw, simulate


@dataclass(frozen=True)
class Limits:
    """Bounds on power coefficients and on the temperature rows of ``response``; buildings come first."""

    least_kw: Floats
    most_kw: Floats
    least_k: Floats
    most_k: Floats
    cop_share: Floats  # by period: the COP in the expected weather, against the day's

    @property
    def radius_kw(self) -> Floats:
        return (self.most_kw - self.least_kw) / 2

    @property
    def middle_kw(self) -> Floats:
        return (self.most_kw + self.least_kw) / 2

    @property
    def idle(self) -> Floats:
        """Where no change lies in the power box, scaled to -1 to 1."""
        radius_kw = self.radius_kw
        return np.divide(-self.middle_kw, radius_kw, out=np.zeros_like(radius_kw), where=radius_kw > 0)

    def take(self, buildings: Ints | slice) -> Self:
        return type(self)(*(getattr(self, field.name)[buildings] for field in fields(self)))

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


@dataclass(frozen=True)
class FeasibleSets:
    """A fleet's limits, and what had to give way to get them."""

    limits: Limits
    cop: Floats  # the day's
    baseline_mw: Floats  # the thermostats' total, by step
    widened_k: Floats  # how far beyond its band each building's set reaches
    band_shortfall_k: Floats  # margin less band: the set is empty unless this is negative
    power_shortfall_kw: Floats  # margin less the unit's range, likewise


class _Room(NamedTuple):
    """How far each building may go from what its thermostat does. Above is the way of more power."""

    cop: Floats
    cop_share: Floats  # building, period
    baseline_kw: Floats  # step, building
    below_kw: Floats
    ceiling_kw: Floats  # less ``running_kw`` is the room above
    running_kw: Floats
    responsive: Floats  # the share of the room in power that is offered
    below_k: Floats  # building, period, check point
    above_k: Floats
    swing_k: Floats  # the part of each band that cycling takes up whatever the load


def feasible_sets(fleet: Fleet, outlook: Outlook) -> FeasibleSets:
    basis, room = outlook.basis, (_ideal_room if fleet.is_ideal else _mean_cycle_room)(fleet, outlook)
    fleet = replace(fleet, cop=room.cop)
    margin_k, margin_kw = margins(ThermalModel(fleet, basis.day.step_h), outlook)

    # Running out of capacity costs comfort, but reaching the least power mostly costs delivery.
    most_kw = _fit_under((room.responsive * (room.ceiling_kw - margin_kw - room.running_kw)).T, basis.step_means)
    least_kw = -_fit_under((room.responsive * room.below_kw).T, basis.step_means)

    missed_below_k, missed_above_k = _missed_k(fleet, basis, least_kw, most_kw, room.cop_share)
    below_k, above_k = room.below_k - missed_below_k, room.above_k - missed_above_k
    weather_k = _at_points(margin_k, basis)
    least_k, most_k = -_row_bounds(below_k - weather_k, basis), _row_bounds(above_k - weather_k, basis)
    return FeasibleSets(
        Limits(least_kw, most_kw, least_k, most_k, room.cop_share),
        room.cop,
        baseline_mw=fleet.total_mw(room.baseline_kw),
        widened_k=np.maximum(-np.minimum(below_k, above_k).min(axis=(1, 2)) - room.swing_k, 0),
        band_shortfall_k=margin_k.max(axis=0) + room.swing_k - fleet.band_k,
        power_shortfall_kw=margin_kw.max(axis=0) - (fleet.p_max_kw - fleet.p_min_kw),
    )


def _ideal_room(fleet: Fleet, outlook: Outlook) -> _Room:
    day = outlook.basis.day
    thermostat = simulate(ThermalModel(fleet, day.step_h), outlook.outdoor_c, outlook.ghi_w_per_m2)
    offset_k = _at_points((thermostat.air_c - fleet.setpoint_c) * np.sign(fleet.heat_per_kw), outlook.basis)
    band_k, power_kw = fleet.band_k[:, None, None] - _ripple_k(fleet, outlook, thermostat), thermostat.power_kw
    return _Room(
        fleet.cop,
        np.ones((len(fleet), day.periods)),
        power_kw,
        power_kw - fleet.p_min_kw,
        fleet.p_max_kw,
        power_kw,
        np.ones(len(fleet)),
        band_k + offset_k,
        band_k - offset_k,
        np.zeros(len(fleet)),
    )


def _mean_cycle_room(fleet: Fleet, outlook: Outlook) -> _Room:
    """The band is narrowed by the swing of a cycle, by the rounding of set points, and to keep strip heat off."""
    basis, day, swing = outlook.basis, outlook.basis.day, Swing(fleet)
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
        return _at_points(np.minimum(np.vstack([starts_k, ends_k[-1]]), np.vstack([starts_k[0], ends_k])), basis)

    return _Room(
        cop.mean(axis=0),
        (cop / cop.mean(axis=0)).T,
        alone.power_kw,
        running_kw - fleet.p_min_kw / np.maximum(fleet.p_max_kw, 1e-12) * full_kw,
        full_kw * np.where(fleet.stages == 2, LOW_STAGE_SHARE, 1),
        running_kw,
        responsive_share(fleet, day, outlook.thermostats),
        room_k(need_sign(fleet), np.minimum(alone.band_k, backup_gap_k(fleet)) - needy_k),
        room_k(-need_sign(fleet), alone.band_k - sated_k),
        np.maximum(needy_k.min(axis=0), sated_k.max(axis=0)),
    )


def _fit_under(room: Floats, weights: Floats) -> Floats:
    """Coefficients, never negative, whose blend stays at or under ``max(room, 0)`` along the last axis."""
    room = np.maximum(room, 0)
    support = weights > 1e-12
    coefficients = room @ (weights / weights.sum(axis=0))
    # The first pass shrinks each coefficient until all its points fit; later ones win back the slack.
    for _ in range(3):
        curve = coefficients @ weights.T
        ratio = np.divide(room, curve, out=np.full_like(room, 2.0), where=curve > 1e-12)
        coefficients = coefficients * np.stack([ratio[..., points].min(axis=-1) for points in support.T], axis=-1)
    return np.asarray(coefficients)


def _row_bounds(room_k: Floats, basis: Basis) -> Floats:
    """Bounds on the rows from the room at each period's check points. Neighbours share a period's end."""
    bounds_k = _fit_under(room_k, thermal_response.blend(basis))
    bounds_k[:, :-1, -1] = np.minimum(bounds_k[:, :-1, -1], bounds_k[:, 1:, 0])
    return bounds_k[:, :, 1:].reshape(len(room_k), -1)


def _at_points(at_instants: Floats, basis: Basis) -> Floats:
    """From step boundaries by buildings to building, period, check point."""
    day = basis.day
    within = np.linspace(0, day.steps_per_period, len(thermal_response.blend(basis)))
    position = np.arange(day.periods)[:, None] * day.steps_per_period + within
    before = np.minimum(position.astype(int), day.steps - 1)
    series = np.ascontiguousarray(at_instants.T)
    return np.asarray(series[:, before] + (position - before) * np.diff(series)[:, before])


def _missed_k(
    fleet: Fleet, basis: Basis, least_kw: Floats, most_kw: Floats, cop_share: Floats
) -> tuple[Floats, Floats]:
    """The most that the air can be below and above the blend of its rows, for any power in the box."""
    response, residual, chord = thermal_response.describe(fleet, basis, cop_share)
    drivers = response.drivers(basis)[:, :-1]
    chord = chord.reshape(len(fleet), -1, chord.shape[-1])
    middle_kw, radius_kw = (most_kw + least_kw)[..., None] / 2, (most_kw - least_kw)[..., None] / 2
    below_k, above_k = [], []
    for period in range(basis.day.periods):
        at_points, between = residual @ drivers[:, period], chord @ drivers[:, period]
        stray_k = np.abs(between @ middle_kw) + np.abs(between) @ radius_kw
        stray_k = stray_k.reshape(len(fleet), -1, 2).sum(axis=2).max(axis=1, keepdims=True)
        centre_k, radius_k = (at_points @ middle_kw)[..., 0], (np.abs(at_points) @ radius_kw)[..., 0]
        below_k.append(radius_k - centre_k + stray_k)
        above_k.append(radius_k + centre_k + stray_k)
    return np.stack(below_k, axis=1), np.stack(above_k, axis=1)


def _ripple_k(fleet: Fleet, outlook: Outlook, thermostat: Trajectory) -> Floats:
    """How far the thermostat's own air temperature strays from its chords: building, period, 1."""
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
        ripple_k += np.abs(nodes[0] * curvature) * thermal_response.chord_error_h2(rate[mode], day.step_h)
    return np.asarray(ripple_k.T.reshape(len(fleet), day.periods, -1).max(axis=2, keepdims=True))
