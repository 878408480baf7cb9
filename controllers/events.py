"""An open-loop demand response event: pre-cool, set back or limit the duty cycle, and then release the homes."""

from dataclasses import dataclass

import numpy as np

from hvactwin.core.arrays import Floats

# Load-control switches commonly work in half hours.
DUTY_CYCLE_H = 0.5
# No thermostat runs its unit with the set point this far away.
_LOCK_OUT_K = 30.0


@dataclass(frozen=True)
class PeakEvent:
    """The fields are the keys of ``[[events]]``. Instants are in seconds since 1970."""

    start_s: float
    hours: float
    offset_k: float = 0.0
    pre_hours: float = 0.0
    pre_k: float = 0.0
    release_hours: float = 0.0
    duty: float = 1.0
    groups: int = 1
    stagger_minutes: float = 0.0

    @property
    def first_command_s(self) -> float:
        return self.start_s - 3600 * self.pre_hours

    @property
    def end_s(self) -> float:
        """When the last group's set-back ends."""
        return self.start_s + 3600 * self.hours + 60 * self.stagger_minutes * (self.groups - 1)

    @property
    def released_s(self) -> float:
        return self.end_s + 3600 * self.release_hours

    def offsets_k(self, now_s: float, shares: Floats) -> Floats:
        """How far each home's set point moves in the direction that saves energy. NaN leaves a home alone.

        ``now_s`` is the middle of a step. ``shares`` has the part of the offset that each home takes.
        """
        home = np.arange(len(shares))
        since_h = (now_s - self.start_s) / 3600 - home % self.groups * self.stagger_minutes / 60
        depth = np.clip(1 - (since_h - self.hours) / max(self.release_hours, 1e-9), 0, 1) * (since_h >= 0)
        # Steps of the golden ratio spread the homes' cycles evenly.
        is_locked = (since_h / DUTY_CYCLE_H + 0.618034 * home) % 1 < (1 - self.duty) * depth
        is_curtailed = (depth > 0) & (self.offset_k > 0 or self.duty < 1)
        is_preparing = (-self.pre_hours <= since_h) & (since_h < 0) & (self.pre_k > 0)
        offsets_k = [np.full(len(home), _LOCK_OUT_K), self.offset_k * depth * shares, -self.pre_k * shares]
        return np.select([is_locked, is_curtailed, is_preparing], offsets_k, np.nan)
