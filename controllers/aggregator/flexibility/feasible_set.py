"""Each building's feasible set: the changes from its thermostat's power that keep every limit.

Working in changes makes doing nothing the origin, which every set contains.
"""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Self

import numpy as np

from hvactwin.controllers.aggregator.flexibility import thermal_response
from hvactwin.controllers.aggregator.flexibility.participation import Screening
from hvactwin.controllers.aggregator.flexibility.room import room_of
from hvactwin.controllers.aggregator.flexibility.weather_margins import Outlook, margins
from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.basis import Basis
from hvactwin.core.fleet import Fleet
from hvactwin.core.thermal import ThermalModel


@dataclass(frozen=True)
class Limits:
    """Bounds on the power coefficients and on the control values of ``thermal_response``. Axis 0 is the building."""

    least_kw: Floats
    most_kw: Floats
    least_k: Floats
    most_k: Floats
    cop_share: Floats  # by period: the COP in the expected weather, over the day's mean

    @property
    def radius_kw(self) -> Floats:
        return (self.most_kw - self.least_kw) / 2

    @property
    def middle_kw(self) -> Floats:
        return (self.most_kw + self.least_kw) / 2

    @property
    def idle(self) -> Floats:
        """The point of zero change, with each coefficient's range of power scaled to -1 to 1."""
        radius_kw = self.radius_kw
        return np.divide(-self.middle_kw, radius_kw, out=np.zeros_like(radius_kw), where=radius_kw > 0)

    def take(self, buildings: Ints | slice) -> Self:
        return type(self)(*(getattr(self, field.name)[buildings] for field in fields(self)))

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


class FeasibleSets(NamedTuple):
    """A fleet's limits, with the COP and the screening that were found along with them."""

    limits: Limits
    cop: Floats  # the day's mean
    screening: Screening

    @classmethod
    def join(cls, parts: list["FeasibleSets"]) -> "FeasibleSets":
        limits, cop, screenings = map(list, zip(*parts, strict=True))
        return cls(Limits.join(limits), np.concatenate(cop), Screening.join(screenings))


def feasible_sets(fleet: Fleet, outlook: Outlook) -> FeasibleSets:
    """Each building's polytope (13), tightened by the weather margins (19) and by the residual of the response."""
    basis, room = outlook.basis, room_of(fleet, outlook)
    fleet = replace(fleet, cop=room.cop)
    margin_k, margin_kw = margins(ThermalModel(fleet, basis.day.step_h), outlook)

    # Running out of capacity costs comfort, but reaching the least power mostly costs delivery.
    most_kw = _fit_under((room.responsive * (room.ceiling_kw - margin_kw - room.running_kw)).T, basis.step_means)
    least_kw = -_fit_under((room.responsive * room.below_kw).T, basis.step_means)

    missed_below_k, missed_above_k = _missed_k(fleet, basis, least_kw, most_kw, room.cop_share)
    ripple_k = room.ripple_k.T.reshape(len(fleet), basis.day.periods, -1).max(axis=2, keepdims=True)
    below_k = _at_points(room.below_k, basis) - ripple_k - missed_below_k
    above_k = _at_points(room.above_k, basis) - ripple_k - missed_above_k
    weather_k = _at_points(margin_k, basis)
    least_k, most_k = -_row_bounds(below_k - weather_k, basis), _row_bounds(above_k - weather_k, basis)
    screening = Screening.of(fleet, room, margin_k, margin_kw, np.minimum(below_k, above_k).min(axis=(1, 2)))
    return FeasibleSets(Limits(least_kw, most_kw, least_k, most_k, room.cop_share), room.cop, screening)


def _fit_under(room: Floats, weights: Floats) -> Floats:
    """Coefficients c, never negative, with ``weights @ c <= max(room, 0)`` along the last axis."""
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
    """Bounds on the control values, from the room at the check points. Adjacent periods share one control value."""
    bounds_k = _fit_under(room_k, thermal_response.blend(basis))
    bounds_k[:, :-1, -1] = np.minimum(bounds_k[:, :-1, -1], bounds_k[:, 1:, 0])
    return bounds_k[:, :, 1:].reshape(len(room_k), -1)


def _at_points(at_instants: Floats, basis: Basis) -> Floats:
    """Interpolate values by step boundary and building to values by building, period and check point."""
    day = basis.day
    within = np.linspace(0, day.steps_per_period, len(thermal_response.blend(basis)))
    position = np.arange(day.periods)[:, None] * day.steps_per_period + within
    before = np.minimum(position.astype(int), day.steps - 1)
    series = np.ascontiguousarray(at_instants.T)
    return np.asarray(series[:, before] + (position - before) * np.diff(series)[:, before])


def _missed_k(
    fleet: Fleet, basis: Basis, least_kw: Floats, most_kw: Floats, cop_share: Floats
) -> tuple[Floats, Floats]:
    """The most, in K, that the air can lie below and above the blend of its control values, for any allowed power."""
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
