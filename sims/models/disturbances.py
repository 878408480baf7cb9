"""What no controller can foresee: clouds, the occupants' heat, and their overrides. Arrays may have leading samples."""

from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from hvactwin.core.arrays import Bools, Carried, Floats
from hvactwin.core.comfort import EXCESS_K
from hvactwin.core.fleet import Fleet

# All four are our own choices.
_SUN_MEMORY_H, _GAIN_MEMORY_H, _STRAIN_MEMORY_H = 2.0, 1.0, 2.0
# The share of the gains' variance that all homes have in common, as when everybody cooks.
_COMMON_SHARE = 0.1
# The integral of the strain over two hours at the band's edge, after which a share ``twin.overrides`` has overridden.
_EXPOSURE_H2 = _STRAIN_MEMORY_H * (2 + _STRAIN_MEMORY_H * np.expm1(-2 / _STRAIN_MEMORY_H))


class Outage(NamedTuple):
    start: datetime
    end: datetime
    share: float


@dataclass(frozen=True)
class Disturbances:
    """The ``twin`` keys of a scenario that act during the day."""

    sensor_noise_k: float = 0.0
    lost_commands: float = 0.0
    sun_error: float = 0.0
    gain_error: float = 0.0
    overrides: float = 0.0
    override_hours: float = 0.0
    offline: float = 0.0
    offline_hours: float = 0.0
    outages: tuple[Outage, ...] = ()


def lognormal_factor(share: float, standard: Floats) -> Floats:
    """Turn standard normal numbers into log-normal factors with mean 1 and the standard deviation ``share``."""
    spread = np.sqrt(np.log1p(share**2))
    return np.asarray(np.exp(spread * standard - spread**2 / 2))


class Gains:
    """Sun and internal gains: the forecast times log-normal AR(1) factors. The whole fleet shares the sun's."""

    def __init__(
        self, fleet: Fleet, step_h: float, given: Disturbances, random: np.random.Generator, samples: tuple[int, ...]
    ) -> None:
        self._fleet, self._step_h, self._given = fleet, step_h, given
        self._streams = dict(zip(("sun", "common", "own"), random.spawn(3), strict=True))
        sizes = {"sun": 1} if given.sun_error else {}
        sizes |= {"common": 1, "own": len(fleet)} if given.gain_error else {}
        self._standard = {name: self._streams[name].standard_normal((*samples, size)) for name, size in sizes.items()}

    def step(self, ghi_w_per_m2: float) -> tuple[float, Floats]:
        """Advance a step. Returns the actual irradiance of the first sample, and the gain in kW into each node."""
        fleet, given, standard = self._fleet, self._given, self._standard
        for name, values in standard.items():
            kept = np.exp(-self._step_h / (_SUN_MEMORY_H if name == "sun" else _GAIN_MEMORY_H))
            standard[name] = kept * values + np.sqrt(1 - kept**2) * self._streams[name].standard_normal(values.shape)
        sun_w_per_m2: float | Floats = ghi_w_per_m2
        internal_kw = fleet.internal_gain_kw
        if given.sun_error:
            sun_w_per_m2 = ghi_w_per_m2 * lognormal_factor(given.sun_error, standard["sun"])
        if given.gain_error:
            mixed = np.sqrt(_COMMON_SHARE) * standard["common"] + np.sqrt(1 - _COMMON_SHARE) * standard["own"]
            internal_kw = internal_kw * lognormal_factor(given.gain_error, mixed)
        return float(np.ravel(sun_w_per_m2)[0]), (internal_kw + fleet.solar_aperture_m2 * sun_w_per_m2 / 1000) / 2

    def state_at_midnight(self) -> Carried:
        return dict(self._standard)

    def resume(self, state: Carried) -> None:
        for name in self._standard.keys() & state.keys():
            self._standard[name] = np.broadcast_to(state[name], self._standard[name].shape)


class Occupants:
    """Occupants who override the aggregator, at a hazard rate in proportion to their *strain* s, in hours.

        ds/dt = x² - s / _STRAIN_MEMORY_H

    While the aggregator is in command, x is the air's distance from their own set point, as a share of their band;
    otherwise it is 0. What their own thermostat would have let happen, the swing of a cycle at least, does not count.
    """

    def __init__(
        self, fleet: Fleet, step_h: float, given: Disturbances, random: np.random.Generator, shape: tuple[int, ...]
    ) -> None:
        self._step_h, self._given, self._random = step_h, given, random
        self._swing_k = fleet.deadband_k / 2 * (fleet.stages > 0)
        self._strain_h: Floats = np.zeros(shape)
        self._hold_h: Floats = np.zeros(shape)
        self.began: Bools = np.zeros(shape, dtype=bool)

    @property
    def overriding(self) -> Bools:
        return self._hold_h > 1e-9

    @property
    def may_override(self) -> bool:
        return self._given.overrides > 0

    def override_at(self, share: float) -> None:
        """From now on they act as if this were ``twin.overrides``."""
        self._given, self._hold_h = replace(self._given, overrides=share), self._hold_h * (share > 0)

    def step(self, offset_k: Floats, usual_k: Floats, band_k: Floats, commanded: Bools) -> None:
        """Draw new overrides at a step's end. ``offset_k`` is air less set point; ``usual_k`` is that if uncalled."""
        chance = self._chance(offset_k, usual_k, band_k, commanded) if commanded.any() or self._strain_h.any() else 0.0
        self.began = commanded & (self._random.random(self._hold_h.shape) < chance)
        self._hold_h = np.where(self.began, self._given.override_hours, np.maximum(self._hold_h - self._step_h, 0))

    def _chance(self, offset_k: Floats, usual_k: Floats, band_k: Floats, commanded: Bools) -> Floats:
        """Move the strain on by a step, and return the chance of an override within that step."""
        beyond_k = np.abs(offset_k) - np.maximum(np.sign(offset_k) * usual_k, self._swing_k)
        felt = np.maximum(beyond_k, 0) / np.maximum(band_k - self._swing_k, EXCESS_K)
        before_h, settles_h = self._strain_h, _STRAIN_MEMORY_H * felt**2 * commanded
        self._strain_h = settles_h + np.exp(-self._step_h / _STRAIN_MEMORY_H) * (before_h - settles_h)
        rate_per_h2 = -np.log1p(-self._given.overrides) / _EXPOSURE_H2
        return np.asarray(-np.expm1(-rate_per_h2 * (before_h + self._strain_h) / 2 * self._step_h))

    def state_at_midnight(self) -> Carried:
        state = {"strain_h": self._strain_h, "hold_h": self._hold_h, "began": self.began * 1.0}
        return state if self._given.overrides else {}

    def resume(self, state: Carried) -> None:
        if self._given.overrides:
            self._strain_h, self._hold_h = (state[name] + self._hold_h for name in ("strain_h", "hold_h"))
            self.began = self.began | (state["began"] > 0)
