"""One day of the closed loop's own parts, stepped by hand, with one fleet's commands left to the caller."""

from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from hvactwin.controllers.aggregator.real_time.controller import Aggregator
from hvactwin.controllers.operator.adapter import SystemOperator
from hvactwin.core.messages import Call, Commands, Measurement, Report
from hvactwin.runtime.stepping import APPLY, MEASURE
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.cosim import planning
from hvactwin.scenarios.cosim.midnight import Midnight, seed_for
from hvactwin.scenarios.cosim.setups import stage_for, weather_setups
from hvactwin.scenarios.cosim.world import own_weather
from hvactwin.scenarios.inputs.case import Case
from hvactwin.sims.models.home_records import fleet_columns
from hvactwin.sims.models.homes import FleetSetup, SimulatedFleet, known_weather
from hvactwin.sims.power import WindAndLoad
from hvactwin.sims.settlement import Settlement
from hvactwin.sims.weather import Weather


class StoredDay:
    """A day's offers and commitment, made once, as if it were a run's first."""

    def __init__(self, case: Case, index: int) -> None:
        self.case, self.index, self.midnight = case, index, Midnight.first(case)
        self.planned = planning.plan(case, index, self.midnight, Workers())
        self.stage = stage_for(case, index, self.midnight, self.planned)

    @cached_property
    def calls(self) -> list[dict[str, Call]]:
        """What the operator asks of our own aggregators, under the scenario's seed."""
        episode, calls = Episode(self, self.case.scenario.seed, list(self.case.fleets), live=True), []
        while not episode.has_ended:
            calls.append(episode.calls)
            episode.advance({})
        return calls


@dataclass
class _Fleet:
    homes: SimulatedFleet
    pristine: Aggregator
    measured: Measurement | None = None
    commands: Commands | None = None

    @cached_property
    def aggregator(self) -> Aggregator:
        return deepcopy(self.pristine)


class Episode:
    """With a ``live`` operator the grid is in the loop. Otherwise the calls are the stored ones."""

    def __init__(self, stored: StoredDay, seed: int, names: list[str], live: bool) -> None:
        self._stored, self._live, self.day, self.step = stored, live, stored.stage.day, 0
        setups, case = stored.stage.setups, stored.case
        # The seed draws what happens on the day. The homes and the plan stay the scenario's.
        reseeded = replace(case, scenario=case.scenario.model_copy(update={"seed": seed}))
        weathers = weather_setups(reseeded, stored.index, stored.midnight)
        self.fleets: dict[str, _Fleet] = {}
        self._moments = {}
        for name in names:
            plant: FleetSetup = setups["buildings"][name]["plant"]
            plant = replace(plant, seed=seed_for(reseeded, f"sensors of {name}", self.day.date.toordinal()))
            fleet = self.fleets[name] = _Fleet(SimulatedFleet(plant, self.day), stored.planned.aggregators[name])
            weather = weathers.get(own_weather(name), weathers["main"])
            self._moments[name] = fleet.homes.steps(
                known_weather(weather["actual_c"], weather["ghi_w_per_m2"]),
                lambda step, measured, fleet=fleet: fleet.commands,  # type: ignore[misc]
            )
        if live:
            self._weather, self._power = Weather(**weathers["main"]), WindAndLoad(**setups["power"]["main"])
            self._operator, self._grid = (
                SystemOperator(**setups["operator"]["main"]),
                Settlement(**setups["grid"]["main"]),
            )
        self.settled: dict[str, Any] = {"output": None}
        self._measure()

    @property
    def has_ended(self) -> bool:
        return self.step == self.day.steps

    def _measure(self) -> None:
        self._reports: dict[str, Report] = {}
        self._own_commands: dict[str, Commands] = {}
        for name, fleet in self.fleets.items():
            fleet.measured = next(self._moments[name]).measured
        if self.has_ended:
            return
        if not self._live:
            self.calls = self._stored.calls[self.step]
            return
        self._wires = self._power.step(self.step, MEASURE, {}) | self._weather.step(self.step, MEASURE, {})
        self._wires |= self._operator.step(self.step, MEASURE, self._inputs())
        self.calls = {name: Call.decode(call) for name, call in self._wires["dispatch"]["calls"].items()}
        for name in self.fleets:
            self.own_commands(name)

    def _report(self, name: str) -> Report:
        if name not in self._reports:
            fleet = self.fleets[name]
            assert fleet.measured
            self._reports[name] = fleet.aggregator.report(self.step, deepcopy(fleet.measured))
        return self._reports[name]

    def own_commands(self, name: str) -> Commands:
        """What our aggregator would send now. It must be asked at every step."""
        if name not in self._own_commands:
            self._report(name)
            commands = self.fleets[name].aggregator.command(self.step, self.calls[name])
            assert isinstance(commands, Commands)
            self._own_commands[name] = commands
        return self._own_commands[name]

    def _inputs(self) -> dict[str, dict[str, Any]]:
        single = {
            name: {"main.main": value} for name, value in (self._wires | {"output": self.settled["output"]}).items()
        }
        return single | {"report": {f"aggregator.{name}": self._report(name).encode() for name in self.fleets}}

    def advance(self, given: dict[str, Commands]) -> None:
        """Fleets that are ``given`` no commands get our aggregator's."""
        for name, fleet in self.fleets.items():
            fleet.commands = given[name] if name in given else self.own_commands(name)
            next(self._moments[name])
        if self._live:
            draws = {f"buildings.{name}": fleet_columns(fleet.homes) for name, fleet in self.fleets.items()}
            self.settled = self._grid.step(self.step, APPLY, self._inputs() | {"draw": draws})
        self.step += 1
        self._measure()
