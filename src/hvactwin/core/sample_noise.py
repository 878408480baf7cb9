"""Removes the extra cycling noise of a scaled-up sample of homes, so that the grid sees only the whole fleet's.

Thermostats cycle independently, so the noise of N homes grows as √N. That of n homes which are scaled up to N is √(N/n)
times as large. The surplus is taken out of a series' distance from its own trend. No more than cycles can explain is
ever taken out, so a failure to deliver or a step of the schedules still reaches the grid.
"""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from hvactwin.core.arrays import Floats

# With this memory of the trend, samples of 200 to 2,000 vary from step to step as much as all 10,000 homes do.
_TREND_H = 0.5


class SampleNoise(NamedTuple):
    """For each fleet, how much of its sample's cycling noise is due to sampling, and how large that noise can be."""

    surplus_share: Floats  # of the sample's noise; 0 where every home is simulated
    limit_mw: Floats  # two standard deviations, if every unit ran for half of the time

    @classmethod
    def of(cls, fleets: Iterable[tuple[Floats, Floats]]) -> Self:
        """Size the noise from each simulated home's count and the kW that it switches, which is 0 if it modulates."""
        sizes = [(count, (cycling_kw / 1000) ** 2) for count, cycling_kw in fleets]
        real_mw, sampled_mw = (np.sqrt([count**power @ mw2 for count, mw2 in sizes]) for power in (1, 2))
        return cls(np.maximum(sampled_mw - real_mw, 0) / np.maximum(sampled_mw, 1e-12), sampled_mw)


class NoiseFilter:
    """Separates each fleet's series into a trend and noise, by Holt's linear exponential smoothing."""

    def __init__(self, noise: SampleNoise | None, step_h: float) -> None:
        self._noise, self._kept = noise, np.exp(-step_h / _TREND_H)
        self._level_mw: Floats | None = None
        self._slope_mw: Floats | float = 0.0

    def surplus_mw(self, series_mw: Floats) -> Floats:
        """What to take off this step's values. Call it once for each step."""
        if self._noise is None:
            return np.zeros(len(series_mw))
        expected_mw = series_mw if self._level_mw is None else self._level_mw + self._slope_mw
        surprise_mw = np.clip(series_mw - expected_mw, -self._noise.limit_mw, self._noise.limit_mw)
        noise_mw = self._kept**2 * surprise_mw
        self._level_mw, self._slope_mw = series_mw - noise_mw, self._slope_mw + (1 - self._kept) ** 2 * surprise_mw
        return np.asarray(np.minimum(self._noise.surplus_share * noise_mw, np.maximum(series_mw, 0)))
