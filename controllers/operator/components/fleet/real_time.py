"""A fleet in a look-ahead problem."""

import numpy as np
from highspy import Highs

from hvactwin.controllers.operator.components.base import Component, HeldReserve, News, RealTimeModel
from hvactwin.controllers.operator.real_time.horizon import Horizon
from hvactwin.core import lp
from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.market import Conditions
from hvactwin.core.messages import Call, Report
from hvactwin.core.offer import Storage
from hvactwin.core.rebound import rebound_ahead_mw
from hvactwin.core.rules import ReserveRule

# A tie-break, too small to outweigh a real price, in favour of the certified spline.
_REMAINDER_USD_PER_MWH = 0.01
# A tie-break that counts all the reserve that a fleet could give, even while units could give it instead.
_HOLDING_USD_PER_MWH = -1e-4


class FleetRealTime(RealTimeModel):
    """call = raise - lower, within the capacity bought. Nothing is bought yet for after midnight."""

    def __init__(self, component: Component, horizon: Horizon, model: lp.Builder, index: int) -> None:
        self._horizon, self._index, self._offer = horizon, index, horizon.offers[index]
        self._basis, storage = horizon.system.basis, self._offer.storage
        self._bought_mw: Floats = np.zeros((2, self._basis.size))
        if horizon.plan is not None:
            self._bought_mw = horizon.plan.call_limits_mw[..., index]
        least_mw, most_mw = self._bought_mw @ self._basis.step_means.T
        self._least_mw, self._most_mw = (horizon.at_points(mw) * horizon.today for mw in (least_mw, most_mw))
        if storage is None:
            raise_mw = lower_mw = np.where(horizon.today, np.inf, 0)
        else:
            raise_mw = np.minimum(self._most_mw, horizon.at_points(storage.most_mw))
            lower_mw = -np.maximum(self._least_mw, horizon.at_points(storage.least_mw))
        super().__init__(component, horizon, model, [raise_mw[:, None], lower_mw[:, None]])
        self.raised, self.lowered = (columns[:, 0] for columns in self.columns)
        self._limits_mw = lower_mw, raise_mw
        self._rows_by_point: list[Ints] = []
        if horizon.system.rules.reserve:
            # Without a virtual battery a fleet follows its spline, and cannot answer in time.
            most_held_mw = np.array(self._limits_mw) if storage else np.zeros((2, len(raise_mw)))
            self._held = model.columns(0, most_held_mw, _HOLDING_USD_PER_MWH * horizon.weights_h)
            self.reserves = [
                HeldReserve("fleets", sign, held[:, None], regulates=False)
                for sign, held in zip((1, -1), self._held, strict=True)
            ]

    def _add_store(self, model: lp.Builder, storage: Storage, repaid: Ints) -> None:
        """Add the virtual battery ``e[t + 1] = transition @ e[t] + hours * call[t]``, for e in MWh of air and mass."""
        horizon, free = self._horizon, np.full(len(self.raised) + 1, np.inf)
        ends = np.minimum(horizon.steps + horizon.spans, self._basis.day.steps) - 1
        offset_lasts = horizon.today | horizon.system.rules.baselines_continue
        self._air_limits_mwh = storage.least_air_mwh[ends] * offset_lasts, storage.most_air_mwh[ends] * offset_lasts
        least, most = np.c_[np.r_[0, self._air_limits_mwh[0]], -free], np.c_[np.r_[0, self._air_limits_mwh[1]], free]
        self._state = model.columns(least, most)
        over_span = {span: storage.over(span) for span in set(horizon.spans.tolist())}
        transition, hours = (np.array([over_span[span][part] for span in horizon.spans.tolist()]) for part in (0, 1))
        self._dynamics = dynamics = model.rows(np.zeros((len(self.raised), 2)), 0)
        self._hours = hours
        model.put(dynamics, self._state[1:], -1)
        model.put(dynamics[:, :, None], self._state[:-1, None], transition)
        for columns, sign in ((self.raised, 1), (self.lowered, -1)):
            model.put(dynamics, columns[:, None], sign * hours)
            # The reported state may lie outside the battery's limits, which must not make the model infeasible.
            overflow = model.columns(0, free[1:], 2 * horizon.system.tariff.shedding_usd_per_mwh)
            model.put(dynamics[:, 0], overflow, sign)
        if not offset_lasts.all():
            # At midnight the thermostats take over, and draw whatever brings the air back to its set point.
            free_mw = np.where(offset_lasts, 0, np.inf)[:, None]
            rebound = model.columns(-free_mw, free_mw)
            model.put(dynamics, rebound, hours)
            self.injections.append((rebound, -np.ones(1)))
        model.put(repaid, self._state[horizon.today.sum()], 1)
        self._rows_by_point.append(dynamics)
        if rule := horizon.system.rules.reserve:
            self._add_reserve(model, storage, rule)

    def _add_reserve(self, model: lp.Builder, storage: Storage, rule: ReserveRule) -> None:
        """Count the uncalled capacity as reserve, as far as the air's stored energy sustains it for ``sustain_h``."""
        air_mwh_per_mw = storage.over(self._basis.day.steps_in(rule.sustain_h))[1][0]
        self._capacity = model.rows(-np.inf, np.array(self._limits_mw))
        air = model.rows(-np.inf, np.array([-self._air_limits_mwh[0], self._air_limits_mwh[1]]))
        model.put(self._capacity, self._held, 1)
        model.put(self._capacity, np.array([self.lowered, self.raised]), 1)
        model.put(air, self._held, air_mwh_per_mw)
        model.put(air, self._state[1:, 0], [[-1], [1]])
        self._rows_by_point += [self._capacity.T, air.T]

    def _repayment(self, model: lp.Builder) -> Ints:
        """Add a row that charges for heat borrowed at midnight. The caller puts the stored energy into it."""
        repaid = model.rows(0, np.inf)
        model.put(repaid, model.columns(0, np.inf, self._horizon.system.dearest_usd_per_mwh), 1)
        return repaid

    def begin_step(self, highs: Highs, points: slice, forecast: Conditions, news: News) -> Floats:
        drawn_mw, report, storage = forecast.hvac_mw[:, [self._index]], news.reports[self._index], self._offer.storage
        drawn_mw[0] += report.rebound_mw
        if storage:
            drawn_mw[0] += self._take_report(highs, points.start, report)
        if storage and report.mass_rate_per_h:
            drawn_mw[1:, 0] += self._plan_rebound(highs, points, storage, news)[1:]
        return -np.maximum(drawn_mw, 0)

    def _plan_rebound(self, highs: Highs, points: slice, storage: Storage, news: News) -> Floats:
        """The snap-back in MW at each point, under the last dispatch's calls. It is added to the virtual battery."""
        steps, report = self._horizon.steps[points], news.reports[self._index]
        count = steps[-1] - steps[0] + 1
        calls_mw = np.r_[news.calls_mw[steps[0] :, self._index], np.zeros(count)][:count]
        rebound_mw: Floats = rebound_ahead_mw(report, storage, calls_mw, self._basis.day.step_h)[steps - steps[0]]
        refilled_mwh = self._hours[points] * rebound_mw[:, None]
        lp.set_row_bounds(highs, self._dynamics[points], -refilled_mwh, -refilled_mwh)
        return rebound_mw

    def end_step(self, highs: Highs, step: int, solution: Floats) -> dict[str, Floats]:
        """Drop this step's rows. There are no settings for the grid: the fleet gets its ``call`` instead."""
        for rows in self._rows_by_point:
            lp.set_row_bounds(highs, rows[step], -np.inf, np.inf)
        return {}

    def calls_mw(self, solution: Floats) -> Floats:
        return solution[self.raised] - solution[self.lowered]

    def call(self, point: int, solution: Floats) -> Call:
        return Call(self.calls_mw(solution)[point], np.zeros(self._offer.size))

    def _take_report(self, highs: Highs, now: int, report: Report) -> float:
        """Bound this step's call by what the fleet can take. Returns the change that it will make uncalled."""
        stored_mwh = np.array([report.stored_air_mwh, report.stored_mass_mwh])
        lp.set_bounds(highs, self._state[now], stored_mwh, stored_mwh)
        least_mw, most_mw = np.clip([report.least_mw, report.most_mw], self._least_mw[now], self._most_mw[now])
        lp.set_bounds(highs, self.raised[now], max(least_mw, 0), max(most_mw, 0))
        lp.set_bounds(highs, self.lowered[now], max(-most_mw, 0), max(-least_mw, 0))
        if self.reserves:
            lp.set_row_bounds(highs, self._capacity[:, now], -np.inf, [max(-least_mw, 0), max(most_mw, 0)])
        # Comfort may force a change beyond the capacity bought. The call then stops at the capacity, and the rest
        # is load that the operator must meet.
        forced_up_mw = max(report.least_mw - self._most_mw[now], 0)
        forced_down_mw = max(self._least_mw[now] - report.most_mw, 0)
        return float(forced_up_mw - forced_down_mw)


class FleetAsStore(FleetRealTime):
    """A fleet as a virtual battery alone, with no spline. One without a battery keeps the last dispatch's calls."""

    def __init__(self, component: Component, horizon: Horizon, model: lp.Builder, index: int) -> None:
        super().__init__(component, horizon, model, index)
        if self._offer.storage is not None:
            self._add_store(model, self._offer.storage, self._repayment(model))

    def begin_step(self, highs: Highs, points: slice, forecast: Conditions, news: News) -> Floats:
        if self._offer.storage is None:
            call_mw = self._horizon.at_points(news.calls_mw[:, self._index]) * self._horizon.today
            for columns, fixed_mw in ((self.raised, np.maximum(call_mw, 0)), (self.lowered, np.maximum(-call_mw, 0))):
                lp.set_bounds(highs, columns, fixed_mw, fixed_mw)
        return super().begin_step(highs, points, forecast, news)


class FleetCalls(FleetRealTime):
    """For dispatch: call = spline + remainder.

    The spline is a point of the offer. Only an offer with ``storage`` has a remainder, for what the spline cannot
    follow.
    """

    def __init__(self, component: Component, horizon: Horizon, model: lp.Builder, index: int) -> None:
        super().__init__(component, horizon, model, index)
        offer, basis, today = self._offer, self._basis, horizon.today
        hours, width_mwh = horizon.weights_h[today], basis.weights_h @ np.ptp(self._bought_mw, axis=0)
        # Reward readiness, or the deterministic look-ahead would give up at midnight the room to plan again.
        readiness_usd = horizon.system.dearest_usd_per_mwh * width_mwh
        self.point = model.columns(*offer.bounds, -readiness_usd * offer.readiness)
        self._offer_rows = model.rows(*offer.row_bounds)
        model.put_matrix(self._offer_rows, self.point, offer.rows)
        # Bounds on a spline's values at every step would make the LP ill-conditioned; bound its coefficients.
        spline = model.columns(
            *(self._bought_mw if offer.storage is None else np.outer([-np.inf, np.inf], np.ones(basis.size)))
        )
        definition = model.rows(np.zeros(basis.size), 0)
        model.put(definition, spline, -1)
        model.put_matrix(definition, self.point, offer.change_mw)

        link = model.rows(np.zeros(len(hours)), 0)
        model.put(link, self.raised[today], 1)
        model.put(link, self.lowered[today], -1)
        span_means = np.add.reduceat(basis.step_means, horizon.steps[today]) / horizon.spans[today, None]
        model.put_matrix(link, spline, -span_means)
        self._rows_by_point.append(link)

        repaid = self._repayment(model)
        if offer.storage is None:
            model.put(repaid, self.point, offer.stored_mwh)
        else:
            for sign in (1, -1):
                model.put(link, model.columns(0, np.inf, _REMAINDER_USD_PER_MWH * hours), sign)
            self._add_store(model, offer.storage, repaid)

    def begin_step(self, highs: Highs, points: slice, forecast: Conditions, news: News) -> Floats:
        """Fix the variables of the offer that have begun to act, and take the fleet's report."""
        begun = self._offer.first_period * self._basis.day.steps_per_period < self._horizon.steps[points.start]
        lp.set_bounds(highs, self.point[begun], *[news.points[self._index][begun]] * 2)
        return super().begin_step(highs, points, forecast, news)

    def call(self, point: int, solution: Floats) -> Call:
        return Call(self.calls_mw(solution)[point], solution[self.point])

    def freeze(self, highs: Highs, news: News) -> None:
        """Fix the offer's point at that of the last dispatch, for as long as this problem is used."""
        lp.set_bounds(highs, self.point, *[news.points[self._index]] * 2)
        lp.set_row_bounds(highs, self._offer_rows, -np.inf, np.inf)
