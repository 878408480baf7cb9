"""How a change of power moves the air temperature, at every instant, in a few rows a period.

Within a period the exact response is written as a blend of five control values, with weights that are never
negative and sum to 1, plus a small residual. Bounding the control values, less the most that the residual can
be, therefore bounds the temperature at all times. The response is signed so that more power is positive.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.interpolate import BSpline

from hvactwin.core.arrays import Floats
from hvactwin.core.basis import Basis
from hvactwin.core.fleet import Fleet
from hvactwin.core.thermal import held_response_h, hvac_heat, modes

ROWS_PER_PERIOD = 4
_POINTS_PER_PERIOD = 36


@dataclass(frozen=True)
class Response:
    """Linear maps from a period's *drivers*: its two modes at the start, then its Bernstein coefficients of heat.

    Buildings are the first axis. A mode is measured by the kelvin that it adds to the air.
    """

    control: Floats  # building, row, driver; a period's first control value is the last row of the one before
    next_modes: Floats  # building, mode, driver
    stored_kwh_per_mode: Floats  # building, mode
    cop_share: Floats  # building, period: its COP over the one that these maps were made with

    def drivers(self, basis: Basis) -> Floats:
        """Each period's drivers per kW, by building, period, driver and coefficient. An extra period is midnight."""
        periods, local, size = basis.to_bernstein.shape
        drivers = np.zeros((len(self.control), periods + 1, 2 + local, size))
        drivers[:, :-1, 2:] = basis.to_bernstein * self.cop_share[:, :, None, None]
        for period in range(periods):
            drivers[:, period + 1, :2] = self.next_modes @ drivers[:, period]
        return drivers

    def rows(self, basis: Basis) -> Floats:
        """Building, row, coefficient: the control values in K for each kW."""
        rows = self.control[:, None] @ self.drivers(basis)[:, :-1]
        return rows.reshape(len(rows), -1, basis.size)

    def stored_kwh(self, basis: Basis) -> Floats:
        """Building, coefficient: the electricity left in the building at midnight for each kW."""
        return (self.stored_kwh_per_mode[:, None] @ self.drivers(basis)[:, -1, :2])[:, 0]


def points_per_step(basis: Basis) -> int:
    return -(-_POINTS_PER_PERIOD // basis.day.steps_per_period)


@cache
def blend(basis: Basis) -> Floats:
    """The weights of the five control values at each check point of a period; straight between points."""
    # A step in power is followed by a quick transient, which needs its knot early.
    knots = [0, 0, 0, 0, 0.5 if basis.smooth else 0.25, 1, 1, 1, 1]
    shares = np.linspace(0, 1, points_per_step(basis) * basis.day.steps_per_period + 1)
    return np.asarray(BSpline.design_matrix(shares, knots, 3).toarray())


def chord_error_h2(rate_per_h: Floats, hours: float) -> Floats:
    """The most that a decaying mode leaves its chord, per unit of initial curvature: ``min(t² / 8, 1 / rate²)``."""
    return np.asarray(np.minimum(hours**2 / 8, rate_per_h**-2.0))


def describe(fleet: Fleet, basis: Basis, cop_share: Floats) -> tuple[Response, Floats, Floats]:
    """The response, and two more maps from the drivers that bound what its control values miss.

    These are the residual at each check point, and each mode's chord error between check points, by step.
    """
    rate, shape = modes(fleet)
    modal_heat = np.einsum("nmb,nb->mb", shape, hvac_heat(fleet)) * np.sign(fleet.heat_per_kw)
    push = (shape[0] * modal_heat).T[:, :, None]
    rate = rate.T[:, :, None]
    per_step = points_per_step(basis)
    point_h = basis.day.step_h / per_step
    power = np.pad(np.repeat(basis.bernstein_means, per_step, axis=0), ((0, 0), (2, 0)))

    path = [np.broadcast_to(np.eye(2, power.shape[1]), (len(fleet), 2, power.shape[1]))]
    for held in power:
        path.append(np.exp(-rate * point_h) * path[-1] + held_response_h(rate, point_h) * push * held)
    modal = np.stack(path, axis=1)
    air = modal.sum(axis=2)

    weights = blend(basis)
    ends = air[:, [0, -1]]
    inner = np.linalg.pinv(weights[:, 1:-1]) @ (air - weights[:, [0, -1]] @ ends)
    control = np.concatenate([ends[:, :1], inner, ends[:, 1:]], axis=1)

    rate, push = rate[:, None], push[:, None]
    curvature = rate**2 * modal[:, :-1:per_step] - rate * push * power[::per_step, None]
    capacity = np.array([fleet.ca_kwh_per_k, fleet.cm_kwh_per_k]) / fleet.cop
    stored = np.einsum("nb,nmb->bm", capacity, shape / shape[0])
    response = Response(control[:, 1:], modal[:, -1], stored, cop_share)
    return response, air - weights @ control, curvature * chord_error_h2(rate, point_h)
