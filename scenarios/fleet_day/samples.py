"""Monte Carlo samples of a fleet's days: the same forecast, with everything random drawn anew."""

from copy import deepcopy
from dataclasses import replace
from typing import Any, Self

import numpy as np

from hvactwin.controllers.aggregator.offer import Aggregation
from hvactwin.core.arrays import Floats
from hvactwin.core.comfort import EXCESS_K
from hvactwin.core.errors import RunError, cause_of
from hvactwin.core.messages import Call, Commands, Report
from hvactwin.scenarios.fleet_day.chance import drawn_errors_k, seed_for
from hvactwin.scenarios.fleet_day.day import FleetDay
from hvactwin.scenarios.fleet_day.loop import FleetLoop
from hvactwin.scenarios.inputs.case import FleetCase, WeatherInputs


def only_forecast(case: FleetCase, name: str) -> FleetCase:
    """The case reduced to one fleet, without the grid and without any outcome that the weather's file holds.

    A call may run past the last midnight, so the last day comes once more, going on from the temperature it ended at.
    """
    days = [one.at_fleet(name) for one in case.days]
    last_c = days[-1].outdoor_forecast_c
    days.append(replace(days[-1], outdoor_forecast_c=last_c + last_c[-1] - last_c[0]))
    forecasts = tuple(WeatherInputs(one.day, one.outdoor_forecast_c, None, one.ghi_w_per_m2) for one in days)
    true_rows = {one: rows for one, rows in case.true_rows.items() if one == name}
    return FleetCase(case.scenario, case.folder, {name: case.fleets[name]}, true_rows, case.weather_error, forecasts)


def with_twin(case: FleetCase, **keys: Any) -> FleetCase:
    return replace(case, scenario=case.scenario.model_copy(update={"twin": case.scenario.twin.model_copy(update=keys)}))


def sample_of_case(case: FleetCase, purpose: str, number: int, warmer_k: float = 0.0) -> FleetCase:
    """A case of one fleet with a new seed and newly drawn weather. Samples of different purposes share no draw.

    ``warmer_k`` is added to the drawn weather. A day that has an outcome keeps it.
    """
    seed = int(np.random.default_rng(seed_for(case, purpose, number)).integers(2**62))
    drawn = replace(case, scenario=case.scenario.model_copy(update={"seed": seed}))
    days = (
        replace(one, outdoor_actual_c=one.outdoor_forecast_c + error_k + warmer_k)
        if one.outdoor_actual_c is None
        else one
        for one, error_k in zip(case.days, drawn_errors_k(drawn), strict=True)
    )
    sample = replace(drawn, days=tuple(days))
    # Making homes of the rows takes long, and gives the same in every sample.
    vars(sample).update(homes=case.homes, true_homes=case.true_homes)
    return sample


class Walk:
    """Steps a case's one fleet through its days. It can branch, to try several calls from one state.

    ``aggregations`` say who takes part on each day. Without them the homes are left to their thermostats.
    """

    def __init__(self, case: FleetCase, aggregations: list[Aggregation] | None) -> None:
        self._aggregations, self.step = aggregations, 0
        self._begin(FleetDay.first(case, next(iter(case.fleets))))
        self._worst_excess_k: Floats = np.zeros(len(self.loop.homes.setup.fleet))

    def _begin(self, day: FleetDay) -> None:
        aggregator = day.aggregator_maker(self._aggregations[day.index])() if self._aggregations else None
        self.day, self.loop = day, FleetLoop.of(day, aggregator)
        self._weather = day.weather()
        self.loop.measure(self._weather(0))

    def _loop_now(self) -> FleetLoop:
        day = self.day
        if self.loop.step == day.day.steps:
            midnight = self.loop.midnight(day.case.scenario.baselines_continue)
            self._begin(FleetDay(day.case, day.index + 1, day.name, midnight))
        return self.loop

    def report(self) -> Report:
        """What the aggregator declares for the coming step."""
        return self._loop_now().report()

    def advance(self, call_mw: float = 0.0, offset_k: Floats | None = None) -> dict[str, Any]:
        """Run a step, and return its columns of ``fleets.csv``. With no aggregator, ``offset_k`` moves set points."""
        loop = self._loop_now()
        direct = Commands(setpoint_c=None if offset_k is None else loop.homes.timetable.at(loop.step)[0] + offset_k)
        flows = loop.apply(loop.commands(Call(call_mw)) if self._aggregations else direct, call_mw)
        loop.measure(self._weather(loop.step + 1))
        self._worst_excess_k = np.maximum(self._worst_excess_k, loop.homes.worst_excess_k)
        self.step += 1
        return flows

    def rest_until(self, step: int) -> None:
        while self.step < step:
            self.advance()

    def override_at(self, share: float) -> None:
        """From now on the occupants act as if this were ``twin.overrides``."""
        self.day = replace(self.day, case=with_twin(self.day.case, overrides=share))
        self.loop.homes.occupants.override_at(share)

    @property
    def worse_share(self) -> float:
        """The share of homes that have so far been further outside their band than on their thermostats alone."""
        return float(np.average(self._worst_excess_k > EXCESS_K, weights=self.loop.homes.setup.fleet.count))

    def branch(self) -> Self:
        """An independent copy, which meets the same random draws."""
        day = self.day
        unchanging = day, day.case, day.known_homes, day.outlook, self.loop.homes.setup, *(self._aggregations or ())
        try:
            return deepcopy(self, {id(one): one for one in (*unchanging, self.loop.homes.setup.fleet)})
        except TypeError as error:
            raise RunError(
                f"A plug-in cannot be copied ({cause_of(error)}), and calls are tried on copies. Keep files and "
                "connections outside the object, or give it __deepcopy__."
            ) from error
