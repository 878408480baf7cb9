"""One fleet's part of the real-time model: its offer, and a store for what the spline cannot follow."""

from typing import Any

import numpy as np

from hvactwin.core import lp
from hvactwin.core.arrays import Floats
from hvactwin.core.market import System
from hvactwin.core.messages import Report
from hvactwin.core.offer import Offer, Storage

# A tie-break, too small to outweigh a real price, in favour of the certified spline.
_REMAINDER_USD_PER_MWH = 0.01


class FleetCalls:
    """call = raise - lower = spline + remainder, within the capacity bought. Only a store has a remainder."""

    def __init__(self, model: lp.Builder, system: System, offer: Offer, limits_mw: Floats, hours: Floats) -> None:
        self._offer, self._basis = offer, system.basis
        self._least_mw, self._most_mw = least_mw, most_mw = limits_mw @ self._basis.step_means.T
        free = np.array([[-np.inf], [np.inf]])
        if offer.storage is None:
            # Bounds on a spline's values at every step would make the LP ill-conditioned; bound its coefficients.
            spline_mw, call_mw = limits_mw, free
        else:
            spline_mw = free * np.ones(self._basis.size)
            call_mw = np.array(
                [np.maximum(least_mw, offer.storage.least_mw), np.minimum(most_mw, offer.storage.most_mw)]
            )
        usd_per_mw = system.tariff.reserve_deployment_usd_per_mwh * hours
        self.raised, self.lowered = model.columns(0, call_mw[1], usd_per_mw), model.columns(0, -call_mw[0], usd_per_mw)

        # The look-ahead trusts its forecast, so alone it would give up at midnight the room to plan again.
        readiness_usd = system.dearest_usd_per_mwh * hours @ (most_mw - least_mw)
        self.point = model.columns(*offer.bounds, -readiness_usd * offer.readiness)
        self._offer_rows = model.rows(*offer.row_bounds)
        model.put_matrix(self._offer_rows, self.point, offer.rows)
        spline = model.columns(*spline_mw)
        definition = model.rows(np.zeros(self._basis.size), 0)
        model.put(definition, spline, -1)
        model.put_matrix(definition, self.point, offer.change_mw)

        self._link = model.rows(np.zeros(len(hours)), 0)
        model.put(self._link, self.raised, 1)
        model.put(self._link, self.lowered, -1)
        model.put_matrix(self._link, spline, -self._basis.step_means)

        repaid = model.rows(0, np.inf)
        model.put(repaid, model.columns(0, np.inf, system.dearest_usd_per_mwh), 1)
        if offer.storage is None:
            model.put(repaid, self.point, offer.stored_mwh)
        else:
            for sign in (1, -1):
                model.put(self._link, model.columns(0, np.inf, _REMAINDER_USD_PER_MWH * hours), sign)
            self._add_store(model, offer.storage, 2 * system.tariff.shedding_usd_per_mwh)
            model.put(repaid, self._state[-1], 1)

    def _add_store(self, model: lp.Builder, storage: Storage, overflow_usd_per_mwh: float) -> None:
        free = np.full(len(self.raised) + 1, np.inf)
        least, most = (
            np.c_[np.r_[0, storage.least_air_mwh], -free],
            np.c_[np.r_[0, storage.most_air_mwh], free],
        )
        self._state = model.columns(least, most)
        self._dynamics = model.rows(np.zeros((len(self.raised), 2)), 0)
        model.put(self._dynamics, self._state[1:], -1)
        model.put(self._dynamics[:, :, None], self._state[:-1, None], storage.transition)
        for columns, sign in ((self.raised, 1), (self.lowered, -1)):
            model.put(self._dynamics, columns[:, None], sign * storage.hours)
            # The reported state may lie outside the guide's limits, which must not make the model infeasible.
            model.put(self._dynamics[:, 0], model.columns(0, free[1:], overflow_usd_per_mwh), sign)

    def begin(self, highs: Any, step: int, report: Report) -> float:
        """Take the fleet's report. Returns the MW that it will draw, apart from the call."""
        if self._offer.storage is None:
            return report.baseline_mw
        stored_mwh = np.array([report.stored_air_mwh, report.stored_mass_mwh])
        lp.set_bounds(highs, self._state[step], stored_mwh, stored_mwh)
        least_mw, most_mw = np.clip([report.least_mw, report.most_mw], self._least_mw[step], self._most_mw[step])
        lp.set_bounds(highs, self.raised[step], max(least_mw, 0), max(most_mw, 0))
        lp.set_bounds(highs, self.lowered[step], max(-most_mw, 0), max(-least_mw, 0))
        # Comfort may force a change that no capacity covers.
        return float(report.baseline_mw + np.clip(least_mw, report.least_mw, report.most_mw) - least_mw)

    def end(self, highs: Any, step: int, solution: Floats) -> None:
        """Settle what has now begun."""
        lp.set_row_bounds(highs, self._link[step], -np.inf, np.inf)
        if self._offer.storage is not None:
            lp.set_row_bounds(highs, self._dynamics[step], -np.inf, np.inf)
        period, within = divmod(step, self._basis.day.steps_per_period)
        if within == 0:
            begun = self.point[self._offer.first_period == period]
            lp.set_bounds(highs, begun, solution[begun], solution[begun])

    def freeze(self, highs: Any, solution: Floats) -> None:
        """Keep the last point of the offer for the rest of the day."""
        lp.set_bounds(highs, self.point, solution[self.point], solution[self.point])
        lp.set_row_bounds(highs, self._offer_rows, -np.inf, np.inf)
