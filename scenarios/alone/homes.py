"""A mosaik simulator of homes, to which other simulators give the weather, and commands or a call."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.comfort import TOLERANCE_K
from hvactwin.core.day import Day
from hvactwin.core.errors import InputError, RunError
from hvactwin.core.messages import Call, Commands
from hvactwin.core.weather import ErrorModel
from hvactwin.readers.findings import Findings, suggestion
from hvactwin.runtime.stepping import Inputs
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.alone.base import CalendarSimulator, pass_on
from hvactwin.scenarios.fleet_day.calls import calls_of_run
from hvactwin.scenarios.fleet_day.day import FleetDay
from hvactwin.scenarios.fleet_day.loop import FleetLoop
from hvactwin.scenarios.fleet_day.midnight import FleetMidnight
from hvactwin.scenarios.inputs.case import FleetCase, WeatherInputs
from hvactwin.scenarios.inputs.fleets import load_fleets
from hvactwin.scenarios.inputs.loading import load_fleet_case
from hvactwin.scenarios.inputs.plugins import check_plugins
from hvactwin.scenarios.schema import FleetKeys, Scenario, ThermostatKeys, TwinKeys
from hvactwin.sims.models.homes import SimulatedFleet, StepWeather

FLEET_INPUTS = ("outdoor_c", "outdoor_rise_k", "ghi_w_per_m2", "setpoint_shift_k", "call_mw")
HOME_INPUTS = ("setpoint_shift_k", "command_c", "command_kw")
# Each output by simulated home, for one building of those that the home stands for.
_OUTPUTS: dict[str, Callable[[SimulatedFleet], Floats]] = {
    "power_kw": lambda homes: homes.controlled.done.power_kw,
    "power_mw": lambda homes: homes.controlled.done.power_kw / 1000,
    "baseline_kw": lambda homes: homes.alone.done.power_kw,
    "baseline_mw": lambda homes: homes.alone.done.power_kw / 1000,
    "air_c": lambda homes: homes.controlled.plant.state.air_c,
    "mass_c": lambda homes: homes.controlled.plant.state.mass_c,
    "setpoint_c": lambda homes: homes.in_force_c,
    "runtime_share": lambda homes: homes.controlled.done.runtime_share,
    "outside_band_pct": lambda homes: 100.0 * (homes.controlled.comfort.excursion_k > TOLERANCE_K),
    "outside_band_k": lambda homes: homes.controlled.comfort.excursion_k,
    "discomfort_kh": lambda homes: homes.controlled.comfort.discomfort_kh,
    "baseline_discomfort_kh": lambda homes: homes.alone.comfort.discomfort_kh,
    "overridden_pct": lambda homes: 100.0 * homes.occupants.overriding,
}
_OF_A_SCENARIO = ("scenario", "name", "calls")


class _FleetAloneKeys(FleetKeys):
    twin: TwinKeys = TwinKeys()
    thermostats: ThermostatKeys = ThermostatKeys()


class _DayAfterDay:
    """Carries one fleet from day to day. Only a fleet from a scenario has its own days, weather and aggregator."""

    def __init__(self, case: FleetCase, name: str, run: Path | None = None) -> None:
        self.case, self.name, self._run = case, name, run
        self.loop: FleetLoop | None = None

    def begin(self, index: int, day: Day, weather: StepWeather | None) -> None:
        """Close the day before, and start this one. ``weather`` is that of midnight, if another simulator gives it."""
        case, start = self.case, FleetMidnight.first(self.case, self.name)
        if self.loop:
            self.loop.measure(weather or self.own_weather(self.loop.step + 1))
            start = self.loop.midnight(case.scenario.baselines_continue)
        if not case.days:
            unknown = np.full(day.steps + 1, np.nan)
            today = WeatherInputs(day, unknown, unknown, unknown[1:])
            self.loop = FleetLoop.of(FleetDay(replace(case, days=(today,)), 0, self.name, start), None)
            return
        if index == len(case.days):
            raise RunError(f"{case.scenario.name}: was started with days={index}, but mosaik runs longer. Raise days.")
        fleet = FleetDay(case, index, self.name, start)
        self.loop = FleetLoop.of(fleet, fleet.aggregator(fleet.aggregation(Workers(1))))
        self.own_weather: Callable[[int], StepWeather] = fleet.weather()
        self.recorded = calls_of_run(self._run, fleet) if self._run else None


class HomeSimulator(CalendarSimulator):
    """Simulates fleets. A ``Fleet`` entity has a child ``Home`` for each of its simulated homes."""

    def __init__(self) -> None:
        params = [name for name in _FleetAloneKeys.model_fields if name not in ("bus", "weather")]
        super().__init__(
            {
                "Fleet": {"public": True, "params": [*params, *_OF_A_SCENARIO], "attrs": [*FLEET_INPUTS, *_OUTPUTS]},
                "Home": {"public": False, "params": [], "attrs": [*HOME_INPUTS, *_OUTPUTS]},
            }
        )
        self._fleets: dict[str, _DayAfterDay] = {}
        self._homes: dict[str, tuple[str, int]] = {}  # the fleet of each, and its place there

    def create(self, num: int, model: str, **given: Any) -> list[dict[str, Any]]:
        if num != 1:
            raise InputError(f"{self.sid}: create one Fleet at a time. Set its size with buildings, or by its file.")
        eid = f"Fleet-{len(self._fleets)}"
        self._fleets[eid] = made = self._of_scenario(**given) if "scenario" in given else self._of_keys(given, eid)
        fleet = made.case.homes[made.name].fleet
        children = [
            {"eid": f"{eid}-Home-{place}", "type": "Home", "extra_info": {"id": name, "count": count}}
            for place, (name, count) in enumerate(zip(fleet.id.tolist(), fleet.count.tolist(), strict=True))
        ]
        self._homes |= {str(child["eid"]): (eid, place) for place, child in enumerate(children)}
        return [{"eid": eid, "type": model, "children": children}]

    def _of_scenario(self, scenario: str, name: str = "", calls: str = "", **others: Any) -> _DayAfterDay:
        if others:
            raise InputError(f"{self.sid}: a scenario gives the whole fleet. Remove {', '.join(others)}.")
        time = self.time.model_dump(include={"start", "days", "step_minutes", *["timezone"] * self.has_zone})
        case = load_fleet_case(scenario, {f"time.{key}": value for key, value in time.items()})
        check_plugins(case)
        pass_on(Findings(notices=list(case.notices)))
        self.take_zone(case.scenario.time.timezone)
        if (name := name or next(iter(case.fleets), "")) not in case.fleets:
            raise InputError(f"{self.sid}: {scenario} has no fleet {name!r}. {suggestion(name, case.fleets)}")
        return _DayAfterDay(case, name, Path(calls) if calls else None)

    def _of_keys(self, given: dict[str, Any], eid: str) -> _DayAfterDay:
        # In a scenario, a fleet's seed shapes only a preset. Here it draws the disturbances too.
        seed = given.pop("seed", 0) if given.get("file") else given.get("seed", 0)
        keys, findings = self.keys(_FleetAloneKeys, given), Findings()
        if unused := keys.twin.model_fields_set & {"true_file", "exact_forecasts"}:
            raise InputError(f"{self.sid}: twin.{min(unused)} needs a scenario. Remove it.")
        rows = load_fleets({"homes": keys}, 0, findings)
        if findings.problems:
            raise findings.error()
        pass_on(findings)
        sections = {"time": self.time, "weather.file": "", "twin": keys.twin, "thermostats": keys.thermostats}
        scenario = self.keys(Scenario, sections | {"seed": seed})
        case = FleetCase(scenario, Path.cwd(), {eid: rows["homes"]}, {}, ErrorModel.correlated(0, 0), ())
        return _DayAfterDay(case, eid)

    def advance(self, day: int, step: int, inputs: dict[str, Inputs]) -> None:
        for eid, fleet in self._fleets.items():
            ghi, rise_k = (self.number(inputs, eid, name, 0.0) for name in ("ghi_w_per_m2", "outdoor_rise_k"))
            outdoor_c, call_mw = (self.number(inputs, eid, name) for name in ("outdoor_c", "call_mw"))
            weather = None if math.isnan(outdoor_c) else StepWeather(outdoor_c, ghi, rise_k)
            if not fleet.case.days and not weather:
                raise RunError(f"{self.sid}.{eid}: has no outdoor_c at {self.today.timestamp(step)}. Connect one.")
            if not fleet.case.days and not math.isnan(call_mw):
                raise RunError(f"{self.sid}.{eid}: call_mw needs an aggregator. Create the Fleet from a scenario.")
            if step == 0:
                fleet.begin(day, self.today, weather)
            loop = fleet.loop
            assert loop
            loop.measure(weather or fleet.own_weather(step))
            if fleet.case.days and (fleet.recorded or "call_mw" in inputs.get(eid, {})):
                call = fleet.recorded[step] if fleet.recorded else Call(float(np.nan_to_num(call_mw)))
                loop.apply(loop.commands(call), call.change_mw)
            else:
                loop.apply(self._commands(eid, inputs, loop.homes.timetable.at(step)[0]), 0.0)

    def _commands(self, eid: str, inputs: dict[str, Inputs], scheduled_c: Floats) -> Commands:
        told = np.full((len(HOME_INPUTS), len(scheduled_c)), np.nan)
        for home in inputs.keys() & self._homes.keys():
            if self._homes[home][0] == eid:
                told[:, self._homes[home][1]] = [self.number(inputs, home, name) for name in HOME_INPUTS]
        own_shift_k, command_c, command_kw = told
        shift_k = np.nan_to_num(own_shift_k) + self.number(inputs, eid, "setpoint_shift_k", 0.0)
        shifted_c = np.where(shift_k == 0, np.nan, scheduled_c + shift_k)
        return Commands(command_kw, np.where(np.isnan(command_c), shifted_c, command_c))

    def get_data(self, outputs: dict[str, list[str]]) -> dict[str, dict[str, float]]:
        arrays: dict[tuple[str, str], Floats] = {}

        def value(eid: str, name: str) -> float:
            fleet, place = self._homes.get(eid, (eid, None))
            if name not in _OUTPUTS:
                raise RunError(f"{self.sid}.{eid}.{name}: is an input. The outputs are {', '.join(_OUTPUTS)}.")
            loop = self._fleets[fleet].loop
            assert loop
            if (fleet, name) not in arrays:
                arrays[fleet, name] = _OUTPUTS[name](loop.homes)
            if place is not None:
                return float(arrays[fleet, name][place])
            count = loop.homes.setup.fleet.count
            return float(arrays[fleet, name] @ count / (1 if name.endswith(("_kw", "_mw")) else count.sum()))

        return {eid: {name: value(eid, name) for name in names} for eid, names in outputs.items()}
