"""The basis in which every day-ahead curve is written: C1 cubic splines, or one level for each period."""

from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import Literal

import numpy as np

from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.day import Day

_STIFFNESS = 0.003


@dataclass(frozen=True)
class Basis:
    """Basis functions that are never negative and sum to 1, so bounds on coefficients bound the curve.

    A *slot* is the span for which a thermal unit is on or off. The spline has a slot at each knot, with the two
    B-spline coefficients that flank it; the step basis has a slot, and one coefficient, for each period.
    """

    day: Day
    kind: Literal["spline", "step"] = "spline"

    @property
    def smooth(self) -> bool:
        return self.kind == "spline"

    @property
    def slots(self) -> int:
        return self.day.periods + self.smooth

    @property
    def size(self) -> int:
        return len(self.slot)

    @cached_property
    def slot(self) -> Ints:
        """For each coefficient, the span of time (slot) whose unit commitment applies to it."""
        return np.repeat(np.arange(self.slots), 1 + self.smooth)

    @cached_property
    def slot_start_h(self) -> Floats:
        """When each slot's commitment takes over from the one before."""
        return np.asarray(np.maximum(np.arange(self.slots) - self.smooth / 2, 0) * self.day.period_h)

    @cached_property
    def first_period(self) -> Ints:
        """The period in which each coefficient begins to act."""
        return np.maximum(self.slot - self.smooth, 0)

    @cached_property
    def to_bernstein(self) -> Floats:
        """For each period, the matrix that turns the day's coefficients into that period's Bernstein coefficients."""
        periods = self.day.periods
        if not self.smooth:
            return np.eye(periods)[:, None, :]
        mapping = np.zeros((periods, 4, self.size))
        for period in range(periods):
            before, first, second, after = range(2 * period, 2 * period + 4)
            mapping[period, 1, first] = mapping[period, 2, second] = 1
            # A knot's value is the mean of its neighbours, which makes the slope continuous.
            mapping[period, 0, [before, first]] = (1, 0) if period == 0 else (0.5, 0.5)
            mapping[period, 3, [second, after]] = (0, 1) if period == periods - 1 else (0.5, 0.5)
        return mapping

    @cached_property
    def bernstein_means(self) -> Floats:
        """The mean of each Bernstein polynomial over each step of one period."""
        degree, steps = 3 * self.smooth, self.day.steps_per_period
        # Two-point Gauss quadrature is exact for cubics.
        share = (np.arange(steps)[:, None] + 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)) / steps
        values = [comb(degree, q) * share**q * (1 - share) ** (degree - q) for q in range(degree + 1)]
        return np.asarray(np.stack(values, axis=1).mean(axis=2))

    @cached_property
    def step_means(self) -> Floats:
        """The matrix that turns a curve's coefficients into its mean over each step, which is what is commanded."""
        return (self.bernstein_means @ self.to_bernstein).reshape(self.day.steps, self.size)

    @cached_property
    def weights_h(self) -> Floats:
        """The integral of each basis function."""
        return np.asarray(self.step_means.sum(axis=0) * self.day.step_h)

    @cached_property
    def _centres(self) -> Floats:
        """The spline's coefficients for a line that rises by 1 a period."""
        inner = np.arange(self.day.periods)[:, None] + np.array([1, 2]) / 3
        return np.asarray(np.r_[0, inner.ravel(), self.day.periods])

    @cached_property
    def _projector(self) -> Floats:
        normal = self.step_means.T @ self.step_means
        if self.smooth:
            # Penalise curvature: plain least squares would turn the stairs of an hourly forecast into steep ramps.
            slopes = np.diff(np.eye(self.size), axis=0) / np.diff(self._centres)[:, None]
            bends = np.diff(slopes, axis=0)
            normal = normal + _STIFFNESS * self.day.steps_per_period * bends.T @ bends
        return np.linalg.solve(normal, self.step_means.T)

    def fit(self, per_step: Floats) -> Floats:
        """The coefficients that fit series whose first axis is the day's steps, by least squares.

        A spline's curvature has a small penalty. The fit keeps the day's energy, and a straight line stays straight.
        """
        return np.tensordot(self._projector, per_step, axes=1)
