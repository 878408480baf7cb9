"""Real-time dispatch: one LP over the day's steps, kept in the solver and warm-started from step to step.

Commitments and reserve capacity are the plan's. Looking to midnight lets the model see every start and stop,
the rebound after a call, and the heat borrowed from tomorrow. Steps that have passed are fixed.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from hvactwin.controllers.operator.components import components_of
from hvactwin.controllers.operator.components.fleet import FleetRealTime
from hvactwin.controllers.operator.components.network import NetworkRealTime
from hvactwin.controllers.operator.forecasts import error_persistence
from hvactwin.controllers.operator.real_time.horizon import Horizon
from hvactwin.core import lp
from hvactwin.core.arrays import Floats
from hvactwin.core.errors import RunError
from hvactwin.core.market import Conditions, Plan, System
from hvactwin.core.messages import Call, Dispatch, Reading, Report
from hvactwin.core.offer import Offer

# A load error is taken to fade with this time constant.
_LOAD_ERROR_HOURS = 6.0


class Operator(Protocol):
    """Real-time dispatch for one day. A plug-in is made as ``Operator(system, offers, plan)``."""

    def dispatch(self, step: int, reading: Reading, reports: Sequence[Report]) -> tuple[Dispatch, list[Call]]:
        """Set the units for this step, and call each fleet."""


class LookAheadOperator:
    """Our own real-time dispatch for one day. Subclass it to change only ``forecast``.

    ``offers`` follow ``system.fleet_bus``, and ``plan`` is the day-ahead plan that was made with them. Line limits
    are watched for ``line_look_ahead_h`` hours ahead.
    """

    line_look_ahead_h = 2.0

    def __init__(self, system: System, offers: Sequence[Offer], plan: Plan) -> None:
        self.system, self.plan = system, plan
        self._persistence = error_persistence(system)
        self._baseline_mw = np.array([offer.baseline_mw for offer in offers]).reshape(-1, system.basis.day.steps).T
        horizon, model = Horizon(system, offers, plan), lp.Builder()
        self._models = [component.real_time(horizon, model) for component in components_of(system)]
        self._fleets = [one for one in self._models if isinstance(one, FleetRealTime)]
        self._network = NetworkRealTime(horizon, model, self._models)
        self._highs = lp.load(*model.arrays())
        self._solution: Floats | None = None

    def forecast(self, step: int, reading: Reading) -> tuple[Floats, Floats]:
        """Wind (steps by farms) and load (steps by zones) in MW, from this step to midnight.

        Ours is the day-ahead forecast plus the present error, which fades.
        """
        system, day = self.system, self.system.basis.day
        wind_mw, load_mw = system.wind_forecast_mw[step:], system.load_forecast_mw[step:]
        wind_mw = wind_mw + np.outer(self._persistence[: len(wind_mw)], reading.wind_mw - wind_mw[0])
        fading = np.exp(-day.instants_h[: len(load_mw)] / _LOAD_ERROR_HOURS)
        load_mw = load_mw + np.outer(fading, reading.load_mw - load_mw[0])
        return np.clip(wind_mw, 0, np.maximum(system.wind_capacity_mw, reading.wind_mw)), load_mw

    def _conditions(self, step: int, reading: Reading, reports: Sequence[Report]) -> Conditions:
        wind_mw, zone_mw = self.forecast(step, reading)
        expected_mw, reported_mw = self._baseline_mw[step:], np.array([report.baseline_mw for report in reports])
        hvac_mw = expected_mw + np.outer(self._persistence[: len(expected_mw)], reported_mw - expected_mw[0])
        hvac_mw[0] = reported_mw
        return Conditions(wind_mw, self.system.bus_load_mw(zone_mw), hvac_mw)

    def dispatch(self, step: int, reading: Reading, reports: Sequence[Report]) -> tuple[Dispatch, list[Call]]:
        """Set the units for this step, and call each fleet. Raises ``RunError`` if the LP has no solution."""
        highs, grid, network = self._highs, self.system.grid, self._network
        forecast = self._conditions(step, reading, reports)
        base_mw = sum(
            one.begin_step(highs, step, forecast, reports) @ grid.placement(one.component.bus).T for one in self._models
        )
        line_steps = max(round(self.line_look_ahead_h / self.system.basis.day.step_h), 1)
        network.begin_step(highs, step, np.asarray(base_mw), line_steps)
        solution, relaxed = self._solve()
        while network.add_overloaded_lines(highs, solution):
            solution, frozen = self._solve()
            relaxed |= frozen

        relaxed |= network.end_step(highs, step, solution)
        settings_mw: dict[str, Floats] = {}
        for one in self._models:
            settings_mw |= one.end_step(highs, step, solution)
        return Dispatch.of(settings_mw, relaxed), [fleet.call(step, solution) for fleet in self._fleets]

    def _solve(self) -> tuple[Floats, bool]:
        """The solution, and whether the offers had to be frozen to get one."""
        highs, frozen = self._highs, False
        solution = lp.solve_patiently(highs)
        if solution is None and self._solution is not None:
            for fleet in self._fleets:
                fleet.freeze(highs, self._solution)
            solution, frozen = lp.solve(highs), True
        if solution is None:
            raise RunError(
                f"Real-time dispatch found no solution ({highs.modelStatusToString(highs.getModelStatus())}). "
                "Check that each unit can ramp from initial_p_mw into its range."
            )
        self._solution = solution
        return solution, frozen
