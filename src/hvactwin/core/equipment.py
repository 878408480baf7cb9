"""Kinds of equipment, and how their capacity and COP follow the outdoor temperature."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hvactwin.core.arrays import Floats

# Each kind, with its number of stages. A proportional thermostat gives no output at one edge of its band, and all of
# it at the other.
EQUIPMENT = {"modulating": 0, "proportional": 0, "single-stage": 1, "two-stage": 2}
# What a thermostat reports as its mode. A single stage is FULL, and so is a modulating unit that runs.
OFF, LOW, FULL, BACKUP = range(4)
# ENERGY STAR's method for thermostats counts the first of two stages as this share of the capacity.
LOW_STAGE_SHARE = 0.72
# The second stage starts this far past the point at which the first does: 1 °F, our choice.
UPSTAGE_K = 5 / 9

Curve = Callable[[Floats], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Curves:
    """Each curve gives the capacity and the COP, as shares of their ratings, at an outdoor °C."""

    cooling: Curve
    heating: Curve
    backup_below_k: float = 1.6  # strip heat starts this far below the set point
    backup_lockout_c: float = np.inf  # and never above this outdoor temperature
    backup_stops_compressor: bool = False


def _flat(outdoor_c: Floats) -> tuple[Floats, Floats]:
    return np.ones_like(outdoor_c), np.ones_like(outdoor_c)


def _gridlabd_cooling(outdoor_c: Floats) -> tuple[Floats, Floats]:
    outdoor_f = 1.8 * outdoor_c + 32
    return 1.48924533 - 0.00514995 * outdoor_f, 1 / (0.01066989 * np.maximum(outdoor_f, 40) - 0.01363961)


def _gridlabd_heating(outdoor_c: Floats) -> tuple[Floats, Floats]:
    # The capacity's parabola turns up again below -41 °F, and the COP's cubic is not meant for more than 80 °F.
    outdoor_f = np.clip(1.8 * outdoor_c + 32, -41, 80)
    capacity = np.polyval([0.00010787, 0.00894102, 0.34148808], outdoor_f)
    return capacity, 1 / np.polyval([-0.00000203, 0.00045617, -0.03906753, 2.03914613], outdoor_f)


def _through(*points: tuple[float, float, float]) -> Curve:
    """A curve that is linear between points of (°C, capacity, COP), and constant beyond them."""
    at_c, capacity, cop = np.transpose(points)
    return lambda outdoor_c: (np.interp(outdoor_c, at_c, capacity), np.interp(outdoor_c, at_c, cop))


CURVES = {
    "flat": Curves(_flat, _flat),
    "gridlabd": Curves(_gridlabd_cooling, _gridlabd_heating, backup_below_k=5 / 3, backup_stops_compressor=True),
    "ochre": Curves(
        _through((25, 1.08, 1.33), (35, 1, 1), (45, 0.89, 0.70)),
        # The coldest point continues the line through the next two.
        _through((-30, 0.24, 0.42), (-15, 0.51, 0.64), (-8.3, 0.63, 0.74), (8.3, 1, 1)),
        backup_lockout_c=4.4,
    ),
}


def capacity_and_cop(outdoor_c: float | Floats) -> Floats:
    """(Capacity, COP) as shares of their ratings, by ``Fleet.curve`` and then by the axes of ``outdoor_c``."""
    if np.ndim(outdoor_c):
        return _on_all_curves(np.asarray(outdoor_c, dtype=float))
    return _at_one_temperature(float(outdoor_c)).copy()


@lru_cache(maxsize=2048)
def _at_one_temperature(outdoor_c: float) -> Floats:
    """Cached, because the same step's temperature is looked up many times."""
    return _on_all_curves(np.array(outdoor_c))


def _on_all_curves(at_c: Floats) -> Floats:
    return np.array([curve(at_c) for one in CURVES.values() for curve in (one.cooling, one.heating)]).swapaxes(0, 1)


@dataclass(frozen=True)
class ThermostatSpec:
    """The ``thermostats`` keys of a scenario: what their maker tells an aggregator. A step of 0 rounds nothing."""

    reading_step_k: float = 0.0
    setpoint_step_k: float = 0.0
    delay_minutes: float = 0.0  # the mean; each thermostat has its own

    def delays_minutes(self, levels: Floats) -> Floats:
        """Each thermostat's delay, in whole minutes from 0 to twice the mean, from two rows of uniform numbers."""
        return np.asarray(np.floor(2 * self.delay_minutes * levels[0] + levels[1]))


def rounded(values_c: Floats, step_k: float, way: Callable[[Floats], Floats] = np.rint) -> Floats:
    """Round to multiples of a step. A step of 5/9 K gives whole °F."""
    if not step_k:
        return values_c
    return np.asarray(way(values_c / step_k) * step_k)
