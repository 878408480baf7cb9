"""The commitment as the units carry it out: orders to start and to stop, and the limits on output that follow."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hvactwin.core.arrays import Bools, Floats, Ints
from hvactwin.core.basis import Basis


@dataclass(frozen=True)
class Orders:
    """The units' orders. ``run`` is 1 where a unit is to run: steps by units, from one period before midnight.

    On the spline basis a start or a stop takes a period from its order. The last row holds for ever after.
    """

    basis: Basis
    run: Floats

    @classmethod
    def of_slots(cls, basis: Basis, slot_on: Floats) -> Self:
        """The orders of a day-ahead commitment. A spline's first slot is the state at midnight."""
        slots = slot_on if basis.smooth else np.vstack([slot_on[:1], slot_on])
        return cls(basis, np.repeat(slots, basis.day.steps_per_period, axis=0))

    @property
    def past_steps(self) -> int:
        return self.basis.day.steps_per_period

    def from_step(self, step: int, count: int) -> Floats:
        rows = np.minimum(self.past_steps + step + np.arange(count), len(self.run) - 1)
        return self.run[rows]

    def revised(self, step: int, run: Floats) -> Self:
        """A copy in which these orders replace the old ones from a step on."""
        return replace(self, run=np.vstack([self.from_step(-self.past_steps, self.past_steps + step), run]))

    def after_trip(self, step: int, tripped: Bools) -> Self:
        """A copy in which the tripped units are off from this step on, as if a stop had just been completed."""
        run = self.from_step(-self.past_steps, max(len(self.run), self.past_steps + step + 1))
        run[step:, tripped] = 0
        return replace(self, run=run)

    def known_from(self, step: int) -> Floats:
        """The orders from a step on, up to the last that has been given. That one holds for all later steps."""
        return self.from_step(step, max(len(self.run) - self.past_steps - step, self.past_steps + 1))

    def for_tomorrow(self) -> Floats:
        """The ``run`` of the next day."""
        return self.known_from(self.basis.day.steps - self.past_steps)

    def progress(self, steps_since: Ints) -> Floats:
        """The completed share of a start or a stop, as its mean over the step so many steps after the order."""
        basis = self.basis
        within = basis.bernstein_means[:, 2:].sum(axis=1) if basis.smooth else np.ones(self.past_steps)
        return np.asarray(np.r_[0, within, 1][np.clip(steps_since + 1, 0, self.past_steps + 1)])

    def online_share(self, count: int) -> Floats:
        """How far each unit is on, from 0 to 1, in each of ``count`` steps from midnight."""
        ages = np.arange(self.past_steps + 1)
        gains = self.progress(ages) - self.progress(ages - 1)
        return np.asarray(sum(gain * self.from_step(-age, count) for age, gain in enumerate(gains))).round(12)

    @property
    def delay_steps(self) -> int:
        """The steps from an order until the unit counts as on or off, which is halfway through the start or stop."""
        return self.past_steps // 2 * self.basis.smooth

    def on(self, count: int) -> Ints:
        return self.from_step(-self.delay_steps, count).astype(int)

    def next_start_h(self, step: int) -> Floats:
        """Hours from this step to each unit's next ordered start; -1 if there is none."""
        starts = np.diff(self.from_step(step - 1, max(len(self.run) - step, 2)), axis=0) > 0
        return np.where(starts.any(axis=0), starts.argmax(axis=0) * self.basis.day.step_h, -1.0)
