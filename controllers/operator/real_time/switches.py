"""The starts and stops that may be ordered from now on, as variables of a look-ahead problem."""

import numpy as np

from hvactwin.controllers.operator.real_time.look_ahead import LookAhead
from hvactwin.core.arrays import Bools, Floats, Ints
from hvactwin.core.day import Day
from hvactwin.core.grid import Generators
from hvactwin.core.orders import Orders
from hvactwin.core.unit_limits import UnitLimits


class Switches:
    """Start and stop variables with minimum up and down times, by ``begins`` (steps from midnight) and by unit.

    They add to the *locked* orders: those already under way, and any start that is too near to be ordered again.
    """

    def __init__(self, problem: LookAhead, locked: Orders, begins: Ints, may_start: Bools, may_stop: Bools) -> None:
        self._problem, self._locked, self._begins = problem, locked, begins
        model, system = problem.model, problem.horizon.system
        self._units, self._day = units, day = system.grid.generators, system.basis.day
        self.start = model.columns(0, may_start, units.startup_cost_usd)
        self.stop = model.columns(0, may_stop, units.shutdown_cost_usd)
        self.running = model.columns(np.zeros(may_start.shape), 1)
        self._ages = problem.horizon.steps[:, None] - begins
        self._state, self._may_start, self._may_stop = locked.run[-1], may_start, may_stop

        logic = model.rows(*[np.vstack([self._state, np.zeros((len(begins) - 1, len(units)))])] * 2)
        model.put(logic, np.array([self.running, self.start, self.stop]), np.array([1, -1, 1])[:, None, None])
        model.put(logic[1:], self.running[:-1], -1)
        # Starts within the minimum up time sum to at most running; stops within the down time to 1 - running.
        since = np.subtract.outer(begins, begins)[..., None]
        up_steps, down_steps = least_steps(units, day)
        for switch, steps, sign, most in ((self.start, up_steps, -1, 0), (self.stop, down_steps, 1, 1)):
            rows = model.rows(-np.inf, np.full(may_start.shape, most))
            model.put(rows, self.running, sign)
            model.put(rows[:, None], switch[None], (since >= 0) & (since < steps))

    def link(self, limits: UnitLimits) -> None:
        """Make the units' online share, and their room to ramp, follow the switches. ``limits`` are the locked ones."""
        model, ordered, share = (
            self._problem.model,
            self._problem.units,
            limits.online_share[self._problem.horizon.steps],
        )
        progress = self._locked.progress(self._ages)
        rows = model.rows(share, share)
        model.put(rows, ordered.share, 1)
        gained_mw = np.diff(progress, axis=0, prepend=0)[..., None] * self._units.switching_mw(self._day.period_h)
        for switch, sign, ramp_rows in ((self.start, 1, ordered.rise), (self.stop, -1, ordered.fall)):
            model.put(rows[:, None], switch[None], -sign * progress[..., None])
            model.put(ramp_rows[:, :, None], switch[None], -gained_mw)

    def put_available(self, rows: Ints, free_from: Ints, weights: Floats) -> None:
        """Add to each point's row the capacity that could run by then, each unit's times its weight.

        A unit that is off counts as far as a start would have got, if ordered halfway to that point. One that
        has stopped does not count until it could be back. ``free_from`` is that step for the locked orders.
        """
        model, steps, units = self._problem.model, self._problem.horizon.steps, self._units
        capacity_mw = weights * units.p_max_mw
        reaction = (steps - steps[0])[:, None] // 2 - notice_steps(units, self._day)
        credit = self._locked.progress(np.minimum(reaction, steps[:, None] - free_from))
        model.put(rows[:, None], self._problem.units.share, (1 - credit) * capacity_mw)
        away_steps = least_steps(units, self._day)[1] + self._day.steps_per_period
        away = (self._ages[..., None] >= 0) & (self._ages[..., None] < away_steps)
        model.put(rows[:, None, None], self.stop[None], -(away * (credit * capacity_mw)[:, None]))
        model.put(rows, model.columns(credit @ capacity_mw, credit @ capacity_mw), 1)

    def nearest(self, wanted: Orders) -> Floats:
        """The values of ``running`` with which each unit follows these orders as soon as it may."""
        up_steps, down_steps = least_steps(self._units, self._day)
        running, free_from = [self._state], np.full(len(self._units), self._begins[0])
        for begin, may_start, may_stop in zip(self._begins, self._may_start, self._may_stop, strict=True):
            on = running[-1] > 0
            switches = (wanted.from_step(begin, 1)[0] != on) & np.where(on, may_stop, may_start) & (begin >= free_from)
            running.append((on ^ switches) * 1.0)
            free_from = np.where(switches, begin + np.where(on, down_steps, up_steps), free_from)
        return np.array(running[1:])

    def orders(self, solution: Floats) -> Orders:
        now = int(self._problem.horizon.steps[0])
        count = max(int(self._begins[-1]) + 1, len(self._locked.run) - self._locked.past_steps) - now
        changes = np.vstack([np.zeros(len(self._units)), solution[self.running].round() - self._state])
        begun = np.searchsorted(self._begins, now + np.arange(count), side="right")
        return self._locked.revised(now, self._locked.from_step(now, count) + changes[begun])


def least_steps(units: Generators, day: Day) -> tuple[Ints, Ints]:
    """The minimum up and down times in steps. Each is at least a period, so one switch ends before the next begins."""
    up, down = (np.ceil(hours / day.step_h - 1e-9).astype(int) for hours in (units.min_up_h, units.min_down_h))
    return np.maximum(up, day.steps_per_period), np.maximum(down, day.steps_per_period)


def notice_steps(units: Generators, day: Day) -> Ints:
    return np.asarray(np.ceil(units.startup_notice_h / day.step_h - 1e-9).astype(int))
