"""Homes on their thermostats, which other simulators give weather and commands."""

import math
import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from hvactwin.core.arrays import Floats
from hvactwin.core.comfort import TOLERANCE_K
from hvactwin.core.day import Day
from hvactwin.core.equipment import ThermostatSpec
from hvactwin.core.errors import InputError, RunError
from hvactwin.core.fleet import Fleet, Homes
from hvactwin.core.messages import Commands
from hvactwin.core.thermal import starting_from
from hvactwin.core.timetable import Timetable
from hvactwin.readers.findings import Findings
from hvactwin.runtime.stepping import Inputs
from hvactwin.scenarios.alone.base import CalendarSimulator, pass_on
from hvactwin.scenarios.cosim.midnight import within_cycles
from hvactwin.scenarios.cosim.setups import disturbances_of
from hvactwin.scenarios.inputs.fleets import load_fleets
from hvactwin.scenarios.schema import FleetKeys, ThermostatKeys, TwinKeys
from hvactwin.sims.models.homes import FleetSetup, SimulatedFleet, StepWeather, with_parameter_error

FLEET_INPUTS = ("outdoor_c", "outdoor_rise_k", "ghi_w_per_m2", "setpoint_shift_k")
HOME_INPUTS = ("setpoint_shift_k", "command_c", "command_kw")
# For one building of each simulated home.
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
}


class _FleetAloneKeys(FleetKeys):
    bus: int = 0
    world_seed: int = Field(default=0, ge=0)
    twin: TwinKeys = Field(default_factory=TwinKeys)
    thermostats: ThermostatKeys = Field(default_factory=ThermostatKeys)


class _DayAfterDay:
    """The closed loop's own step loop, carried over each midnight."""

    def __init__(self, setup: FleetSetup) -> None:
        self._setup = setup

    def advance(self, day: Day, step: int, weather: StepWeather, commands: Callable[[Floats], Commands]) -> None:
        self._weather, self._commands = weather, commands
        if step == 0:
            self._begin(day)
        next(self._moments)
        next(self._moments)

    def _begin(self, day: Day) -> None:
        setup = replace(self._setup, seed=(*self._setup.seed, day.date.toordinal()))
        if hasattr(self, "homes"):
            next(self._moments)
            fleet = starting_from(setup.fleet, self.homes.controlled.plant.state)
            setup = replace(
                setup, fleet=fleet, baseline=self.homes.alone.plant.state, carried=self.homes.state_at_midnight()
            )
        self.homes: SimulatedFleet = SimulatedFleet(setup, day)
        timetable = Timetable(setup.fleet, day)
        self._moments: Any = self.homes.steps(
            lambda _: self._weather, lambda step, _: self._commands(timetable.at(step)[0])
        )


class HomeSimulator(CalendarSimulator):
    """A ``Fleet`` has a ``Home`` for each of its simulated homes as its child."""

    def __init__(self) -> None:
        params = [name for name in _FleetAloneKeys.model_fields if name not in ("bus", "weather", "world_seed")]
        super().__init__(
            {
                "Fleet": {"public": True, "params": params, "attrs": [*FLEET_INPUTS, *_OUTPUTS]},
                "Home": {"public": False, "params": [], "attrs": [*HOME_INPUTS, *_OUTPUTS]},
            }
        )
        self._fleets: dict[str, _DayAfterDay] = {}
        self._homes: dict[str, tuple[str, int]] = {}  # the fleet of each, and its place there

    def create(self, num: int, model: str, **given: Any) -> list[dict[str, Any]]:
        if num != 1:
            raise InputError(f"{self.sid}: create one Fleet at a time; buildings or its file gives its size.")
        # In a scenario, a fleet's seed shapes only a preset. Here it draws the disturbances too.
        seed = {"world_seed": given.pop("seed")} if given.get("file") and "seed" in given else {}
        keys, eid = self.keys(_FleetAloneKeys, given | seed), f"Fleet-{len(self._fleets)}"
        setup = self._setup(keys, eid)
        self._fleets[eid], fleet = _DayAfterDay(setup), setup.fleet
        children = [
            {"eid": f"{eid}-Home-{place}", "type": "Home", "extra_info": {"id": name, "count": count}}
            for place, (name, count) in enumerate(zip(fleet.id.tolist(), fleet.count.tolist(), strict=True))
        ]
        self._homes |= {str(child["eid"]): (eid, place) for place, child in enumerate(children)}
        return [{"eid": eid, "type": model, "children": children}]

    def _setup(self, keys: _FleetAloneKeys, eid: str) -> FleetSetup:
        if unused := keys.twin.model_fields_set & {"true_file", "fit_error", "exact_forecasts"}:
            raise InputError(f"{self.sid}: twin.{min(unused)} needs a scenario. Remove it.")
        findings = Findings()
        rows = load_fleets({"homes": keys}, 0, findings)
        if findings.problems:
            raise findings.error()
        pass_on(findings)
        seed, homes = (
            (keys.seed or keys.world_seed, zlib.crc32(eid.encode())),
            Homes.of(rows["homes"], keys.twin.most_homes),
        )
        random = np.random.default_rng(seed)
        fleet: Fleet = starting_from(homes.fleet, within_cycles(homes, random))
        return FleetSetup(
            with_parameter_error(fleet, keys.twin.parameter_error, random),
            (*seed, 1),
            disturbances_of(keys.twin, self.time.timezone),
            thermostats=ThermostatSpec(**keys.thermostats.model_dump()),
            traits_seed=(*seed, 2),
        )

    def advance(self, day: int, step: int, inputs: dict[str, Inputs]) -> None:
        for eid, fleet in self._fleets.items():
            if math.isnan(outdoor_c := self.number(inputs, eid, "outdoor_c")):
                raise RunError(f"{self.sid}.{eid}: has no outdoor_c at {self.today.timestamp(step)}. Connect one.")
            ghi, rise_k = (self.number(inputs, eid, name, 0.0) for name in ("ghi_w_per_m2", "outdoor_rise_k"))
            fleet.advance(self.today, step, StepWeather(outdoor_c, ghi, rise_k), self._commands(eid, inputs))

    def _commands(self, eid: str, inputs: dict[str, Inputs]) -> Callable[[Floats], Commands]:
        def commands(scheduled_c: Floats) -> Commands:
            told = np.full((len(HOME_INPUTS), len(scheduled_c)), np.nan)
            for home in inputs.keys() & self._homes.keys():
                if self._homes[home][0] == eid:
                    told[:, self._homes[home][1]] = [self.number(inputs, home, name) for name in HOME_INPUTS]
            own_shift_k, command_c, command_kw = told
            shift_k = np.nan_to_num(own_shift_k) + self.number(inputs, eid, "setpoint_shift_k", 0.0)
            shifted_c = np.where(shift_k == 0, np.nan, scheduled_c + shift_k)
            return Commands(command_kw, np.where(np.isnan(command_c), shifted_c, command_c))

        return commands

    def get_data(self, outputs: dict[str, list[str]]) -> dict[str, dict[str, float]]:
        arrays: dict[tuple[str, str], Floats] = {}

        def value(eid: str, name: str) -> float:
            fleet, place = self._homes.get(eid, (eid, None))
            if name not in _OUTPUTS:
                raise RunError(f"{self.sid}.{eid}.{name}: is an input. The outputs are {', '.join(_OUTPUTS)}.")
            homes = self._fleets[fleet].homes
            if (fleet, name) not in arrays:
                arrays[fleet, name] = _OUTPUTS[name](homes)
            if place is not None:
                return float(arrays[fleet, name][place])
            count = homes.setup.fleet.count
            return float(arrays[fleet, name] @ count / (1 if name.endswith(("_kw", "_mw")) else count.sum()))

        return {eid: {name: value(eid, name) for name in names} for eid, names in outputs.items()}
