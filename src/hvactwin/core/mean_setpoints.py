"""How a change in a fleet's mean set point reaches its homes. The fit to a log and every event use the same rules."""

from typing import NamedTuple, Self

import numpy as np

from hvactwin.core.arrays import Floats, Ints

SHARE_LEVELS = 6


def offset_shares(row: Ints, count: Floats, spread: float) -> Floats:
    """Each row's multiple of the mean change: even levels from about ``1 - spread`` to ``1 + spread``, with mean 1."""
    shares = 1 + spread * ((2 * (row % SHARE_LEVELS) + 1) / SHARE_LEVELS - 1)
    return np.asarray(shares / np.average(shares, weights=count))


class HourlySetpoints(NamedTuple):
    """Set points that step once in each hour: ``earlier_c`` holds for whole ``minutes``, and then ``later_c``."""

    earlier_c: Floats
    later_c: Floats
    minutes: Floats

    @classmethod
    def of(cls, logged_c: Floats, lag: float) -> Self:
        """Recover the steps from a log of hourly means. A mean between its neighbours is a step within that hour.

        Thermostats may report late, so such a mean is first moved towards the next hour's, by ``lag`` times the smaller
        of its differences from its neighbours.
        """
        padded_c = np.pad(logged_c, 1, "edge")
        before_c, after_c = padded_c[:-2], padded_c[2:]
        smaller_k = np.median([logged_c - before_c, after_c - logged_c, 0 * logged_c], axis=0)
        mean_c, is_step = logged_c + lag * smaller_k, smaller_k != 0
        share = np.divide(after_c - mean_c, after_c - before_c, out=np.zeros(len(mean_c)), where=is_step)
        minutes = np.clip(np.floor(60 * share), 0, 59)
        return cls(before_c, (60 * mean_c - minutes * before_c) / (60 - minutes), minutes)

    def by_step(self, step_minutes: int) -> Floats:
        earlier = np.clip((self.minutes[:, None] - np.arange(0, 60, step_minutes)) / step_minutes, 0, 1)
        return np.ravel(self.later_c[:, None] + earlier * (self.earlier_c - self.later_c)[:, None])
