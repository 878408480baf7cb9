"""Thermal units in a look-ahead problem."""

import numpy as np
from highspy import Highs

from hvactwin.controllers.operator.components.base import Component, HeldReserve, News, RealTimeModel
from hvactwin.controllers.operator.components.thermal.reach import reserve_bands
from hvactwin.controllers.operator.real_time.horizon import Horizon
from hvactwin.core import lp
from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.market import Conditions
from hvactwin.core.unit_limits import UnitLimits


class ScheduledUnits(RealTimeModel):
    """The paper's rules: regulation about the schedule, within each unit's range and ramps."""

    def __init__(self, component: Component, horizon: Horizon, model: lp.Builder) -> None:
        system, plan, units = horizon.system, horizon.plan, horizon.system.grid.generators
        assert plan is not None
        day, self._scheduled_mw = system.basis.day, plan.scheduled_mw
        room_up_mw = np.maximum(plan.online_share * units.p_max_mw - plan.scheduled_mw, 0)
        room_down_mw = np.maximum(plan.scheduled_mw - plan.online_share * units.p_min_mw, 0)
        super().__init__(component, horizon, model, [room_up_mw, room_down_mw])

        initial_mw = system.output_at_midnight_mw
        switching = np.abs(np.diff(plan.online_share, axis=0, prepend=system.share_at_midnight[None]))
        # A run's initial output is that of the period before it.
        ramp_h = np.r_[day.step_h if system.continues else day.period_h, np.full(day.steps - 1, day.step_h)]
        allowed_mw = np.outer(ramp_h, units.ramp_mw_per_h) + switching * units.switching_mw(day.period_h)
        allowed_mw[0, np.isnan(initial_mw)] = np.inf
        planned_mw = np.diff(plan.scheduled_mw, axis=0, prepend=np.nan_to_num(initial_mw)[None])
        self._ramps = model.rows(-allowed_mw - planned_mw, allowed_mw - planned_mw)
        for columns, sign in zip(self.columns, (1, -1), strict=True):
            model.put(self._ramps, columns, sign)
            model.put(self._ramps[1:], columns[:-1], -sign)

    def begin_step(self, highs: Highs, points: slice, forecast: Conditions, news: News) -> Floats:
        return self._scheduled_mw[points]

    def end_step(self, highs: Highs, step: int, solution: Floats) -> dict[str, Floats]:
        lp.set_row_bounds(highs, self._ramps[step], -np.inf, np.inf)
        up_mw, down_mw = (solution[columns[step]] for columns in self.columns)
        return {"power_mw": self._scheduled_mw[step] + up_mw - down_mw}


class OrderedUnits(RealTimeModel):
    """Units that follow a commitment, which may change, and hold reserve. Call ``follow`` before any solve.

    Reserve shares a unit's ramp with its dispatch: one that is already rising as fast as it can holds none upward.
    """

    def __init__(self, component: Component, horizon: Horizon, model: lp.Builder) -> None:
        system, units = horizon.system, horizon.system.grid.generators
        self._horizon, self._range_mw = horizon, units.p_max_mw - units.p_min_mw
        self._shape, ones = (len(horizon.steps), len(units)), np.ones(len(units))
        if system.rules.production_costs:
            super().__init__(component, horizon, model, list(system.fuel_segments_mw.T))
            self._excess, widths_mw = self.columns, list(system.fuel_segments_mw.T)
            online_usd_per_h = system.fuel_usd_per_h(units.p_min_mw, ones)
        else:
            super().__init__(component, horizon, model, [np.inf, np.inf])
            self._excess, widths_mw = [model.columns(np.zeros(self._shape), self._range_mw)], [self._range_mw]
            online_usd_per_h = np.zeros(len(units))
        self.share = model.columns(0, 1, np.outer(horizon.weights_h, online_usd_per_h))
        self.injections = [(self.share, units.p_min_mw), *((columns, ones) for columns in self._excess)]
        if not system.rules.production_costs:
            self._pay_for_leaving_the_schedule(model)

        # Columns that are limited to their width times the unit's online share.
        self._in_share = list(zip(self._excess, widths_mw, strict=True))
        self._headroom, self._footroom = model.rows(-np.inf, np.zeros((2, *self._shape)))
        model.put(self._headroom, self.share, -self._range_mw)
        model.put(self._headroom, np.array(self._excess), 1)
        model.put(self._footroom, np.array(self._excess), -1)
        self.rise, self.fall = self._add_ramps(model, 1, self._headroom), self._add_ramps(model, -1, self._footroom)
        if horizon.commits:
            for columns, width_mw in self._in_share:
                rows = model.rows(-np.inf, np.zeros(self._shape))
                model.put(rows, columns, 1)
                model.put(rows, self.share, -width_mw)
        self._set_mw: Floats = np.zeros(len(units))

    def _pay_for_leaving_the_schedule(self, model: lp.Builder) -> None:
        """The paper's costs: output - up + down = schedule."""
        assert self._horizon.plan is not None
        scheduled_mw = self._horizon.at_points(self._horizon.plan.scheduled_mw)
        rows = model.rows(scheduled_mw, scheduled_mw)
        self._put_output(model, rows, slice(None), 1)
        for columns, sign in zip(self.columns, (-1, 1), strict=True):
            model.put(rows, columns, sign)

    def _put_output(self, model: lp.Builder, rows: Ints, points: slice, sign: int) -> None:
        for columns, mw_per_unit in self.injections:
            model.put(rows, columns[points], sign * mw_per_unit)

    def _add_ramps(self, model: lp.Builder, sign: int, room: Ints) -> Ints:
        """Add one direction's reserve and ramp limits. Returns the ramp rows, by response time, point and unit."""
        horizon, system = self._horizon, self._horizon.system
        bands = [band for band in reserve_bands(system) if band.sign == sign]
        rows = model.rows(-np.inf, np.zeros((max(len(bands), 1), *self._shape)))
        self._put_output(model, rows, slice(None), sign)
        self._put_output(model, rows[:, 1:], slice(-1), -sign)
        # A unit without a ramp limit reaches its reserve at once.
        limited = np.isfinite(system.grid.generators.ramp_mw_per_h)
        # Each row is: the change of output + reserve * hours since the last point / response time <= the ramp.
        ramp_h = np.outer(np.r_[1, horizon.spans[:-1]] * system.basis.day.step_h, limited)
        for number, band in enumerate(bands):
            held = model.columns(np.zeros(self._shape), band.width_mw)
            self._in_share.append((held, band.width_mw))
            model.put(room, held, 1)
            model.put(rows[number:], held, [ramp_h / slower.response_h for slower in bands[number:]])
            self.reserves.append(HeldReserve("units", sign, held, band.response_h))
        return rows

    def follow(self, highs: Highs, point: int, limits: UnitLimits) -> None:
        """Set the bounds that the orders imply from this point on. In a commitment, give only the locked orders."""
        steps = self._horizon.steps
        if not self._horizon.commits:
            share = limits.online_share[steps[point:]]
            lp.set_bounds(highs, self.share[point:], share, share)
            for columns, width_mw in self._in_share:
                lp.set_bounds(highs, columns[point:], 0, share * width_mw)
            # Output and reserve stay so low that the unit can follow its next stop, which may lie between two points.
            most_mw = share * self._horizon.system.grid.generators.p_max_mw
            lp.set_row_bounds(highs, self._headroom[point:], -np.inf, limits.ceiling_mw[steps[point:]] - most_mw)
        # What a unit may move from each point to the next is the sum over the steps between them.
        self._rise_mw, self._fall_mw = (
            np.add.reduceat(by_step[: steps[-1] + 1], np.r_[steps[0], steps[:-1] + 1])
            for by_step in (limits.rise_mw, limits.fall_mw)
        )
        lp.set_row_bounds(highs, self.rise[:, point:], -np.inf, self._rise_mw[point:])
        lp.set_row_bounds(highs, self.fall[:, point:], -np.inf, self._fall_mw[point:])

    def begin_step(self, highs: Highs, points: slice, forecast: Conditions, news: News) -> Floats:
        """Start the ramp limits from each unit's measured output, which regulation has moved off its set point."""
        now, moved_mw = points.start, news.output_mw - self._set_mw
        for rows, most_mw in ((self.rise, self._rise_mw[now] + moved_mw), (self.fall, self._fall_mw[now] - moved_mw)):
            lp.set_row_bounds(highs, rows[:, now], -np.inf, np.nan_to_num(most_mw, nan=np.inf))
        return self.component.base_mw(forecast)

    def output_mw(self, point: int, solution: Floats) -> Floats:
        return np.asarray(sum(solution[columns[point]] * mw_per_unit for columns, mw_per_unit in self.injections))

    def end_step(self, highs: Highs, step: int, solution: Floats) -> dict[str, Floats]:
        for rows in (self._headroom, self._footroom, *self.rise, *self.fall):
            lp.set_row_bounds(highs, rows[step], -np.inf, np.inf)
        self._set_mw = self.output_mw(step, solution)
        return {"power_mw": self._set_mw}
