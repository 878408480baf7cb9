"""Steps one day without mosaik, so that the caller can command a fleet."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from hvactwin.controllers.aggregator.offer import Aggregation
from hvactwin.controllers.operator.adapter import SystemOperator
from hvactwin.core.messages import Call, Commands
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.cosim import planning
from hvactwin.scenarios.cosim.midnight import Midnight
from hvactwin.scenarios.cosim.setups import stage_for, weather_setups
from hvactwin.scenarios.fleet_day.calls import calls_of_run, calls_on_trial
from hvactwin.scenarios.fleet_day.chance import seed_for
from hvactwin.scenarios.fleet_day.day import FleetDay
from hvactwin.scenarios.fleet_day.loop import FleetLoop
from hvactwin.scenarios.fleet_day.midnight import FleetMidnight
from hvactwin.scenarios.inputs.case import Case, FleetCase
from hvactwin.sims.models.home_records import state_columns
from hvactwin.sims.models.homes import SimulatedFleet
from hvactwin.sims.power import WindAndLoad
from hvactwin.sims.settlement import Settlement
from hvactwin.sims.weather import Weather


class StoredDay:
    """A day's offers and calls, made once as if it were a run's first day. ``run`` is a folder to copy calls from."""

    def __init__(self, case: FleetCase, index: int, run: Path | None) -> None:
        self.case, self.index, self._run, self.planned = case, index, run, None
        self.days = {name: FleetDay.first(case, name, index) for name in case.fleets}
        if isinstance(case, Case) and not run:
            self.planned = planning.plan(case, index, Midnight.first(case), Workers())
            self.setups = stage_for(case, index, Midnight.first(case), self.planned).setups
        self.aggregations: dict[str, Aggregation] = (
            self.planned.aggregations
            if self.planned
            else {name: day.aggregation(Workers()) for name, day in self.days.items()}
        )

    @cached_property
    def calls(self) -> dict[str, list[Call]]:
        """Each fleet's calls by step: those of ``run``, or the operator's to our aggregators, or else trial calls."""
        if self._run:
            return {name: calls_of_run(self._run, day) for name, day in self.days.items()}
        if not self.planned:
            return {name: calls_on_trial(day, self.aggregations[name].baseline_mw) for name, day in self.days.items()}
        episode, by_step = Episode(self, self.case.scenario.seed, list(self.days), live=True), []
        while not episode.has_ended:
            by_step.append(episode.calls)
            episode.advance({})
        return {name: [calls[name] for calls in by_step] for name in self.days}


class Episode:
    """One simulated day. With ``live`` the operator and the grid are in the loop; otherwise stored calls are played.

    A fleet named in ``starts`` begins from that midnight state.
    """

    def __init__(
        self, stored: StoredDay, seed: int, names: list[str], live: bool, starts: Mapping[str, FleetMidnight] = {}
    ) -> None:
        self.stored, self.seed, self._live, self.step = stored, seed, live, 0
        case, self.day = stored.case, stored.case.days[stored.index].day
        # The seed draws what happens on the day. The homes and the plan stay the scenario's.
        reseeded = replace(case, scenario=case.scenario.model_copy(update={"seed": seed}))
        self.loops: dict[str, FleetLoop] = {}
        self._weathers = {}
        for name in names:
            day = replace(stored.days[name], start=starts[name]) if name in starts else stored.days[name]
            setup = replace(day.setup(), seed=seed_for(reseeded, f"sensors of {name}", self.day.date.toordinal()))
            self.loops[name] = FleetLoop(SimulatedFleet(setup, self.day), day.aggregator(stored.aggregations[name]))
            self._weathers[name] = replace(day, case=reseeded).weather()
        if live:
            self._weather = Weather(**weather_setups(reseeded, stored.index)["main"])
            self._power = WindAndLoad(**stored.setups["power"]["main"])
            self._operator = SystemOperator(**stored.setups["operator"]["main"])
            self._grid = Settlement(**stored.setups["grid"]["main"])
        self.settled: dict[str, Any] = {"output": None}
        self._measure()

    @property
    def has_ended(self) -> bool:
        return self.step == self.day.steps

    def _measure(self) -> None:
        for name, loop in self.loops.items():
            loop.measure(self._weathers[name](self.step))
        if self.has_ended:
            return
        if not self._live:
            self.calls = {name: calls[self.step] for name, calls in self.stored.calls.items()}
            return
        self._wires = self._power.step(self.step, {}) | self._weather.step(self.step, {})
        self._wires |= self._operator.step(self.step, self._inputs())
        self.calls = {name: Call.decode(call) for name, call in self._wires["dispatch"]["calls"].items()}

    def _inputs(self) -> dict[str, dict[str, Any]]:
        wires = self._wires | {"output": self.settled["output"]}
        reports = {f"aggregator.{name}": loop.report().encode() for name, loop in self.loops.items()}
        return {name: {"main.main": value} for name, value in wires.items()} | {"report": reports}

    def advance(self, given: Mapping[str, Commands]) -> dict[str, dict[str, Any]]:
        """Simulate one step and return each fleet's columns. Our aggregator commands the fleets not in ``given``."""
        flows = {}
        for name, loop in self.loops.items():
            call = self.calls[name]
            flows[name] = loop.apply(given[name] if name in given else loop.commands(call), call.change_mw)
        if self._live:
            draws = {f"buildings.{name}": flows[name] | state_columns(loop.homes) for name, loop in self.loops.items()}
            self.settled = self._grid.step(self.step, self._inputs() | {"draw": draws})
        self.step += 1
        self._measure()
        return flows
