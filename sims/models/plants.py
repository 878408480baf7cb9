"""Every kind of physics behind one interface: it takes a step's commands, and says what it really drew."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from hvactwin.core import carrying
from hvactwin.core.arrays import Carried, Floats
from hvactwin.core.cycling import UNIT, MinuteModel, Running, StepCommands, at_rest, state_of
from hvactwin.core.equipment import BACKUP, FULL, LOW, LOW_STAGE_SHARE, OFF, capacity_and_cop
from hvactwin.core.errors import RunError
from hvactwin.core.fleet import Fleet
from hvactwin.core.messages import Commands
from hvactwin.core.thermal import State, ThermalModel
from hvactwin.sims.models.physics import CheckedBuildings


class Surroundings(NamedTuple):
    outdoor_c: float | Floats  # at the step's start
    mean_outdoor_c: float | Floats
    ghi_w_per_m2: float
    gain_kw: Floats  # into each node


class Plant(Protocol):
    by_minute: bool

    @property
    def state(self) -> State:
        """The air and mass temperatures, which change only at ``end_step``."""

    def begin_step(self, commands: StepCommands, around: Surroundings) -> Running: ...

    def end_step(self, outdoor_c: float | Floats) -> Floats:
        """Finish the step. Returns the air's °C at its end; or, if ``by_minute``, at the end of each minute."""


def _drawn(fleet: Fleet, step_h: float, commands: StepCommands, asked_kw: Callable[[Floats], Floats]) -> Running:
    """What ideal units draw in a step: the commanded power within their range, or else their thermostats'."""

    def following_kw(command_kw: Floats, setpoint_c: Floats) -> Floats:
        limited_kw = np.minimum(np.maximum(command_kw, fleet.p_min_kw), fleet.p_max_kw)
        return np.where(np.isnan(command_kw), asked_kw(setpoint_c), limited_kw)

    power_kw = following_kw(commands.later_kw, commands.later_c)
    if commands.delay_minutes.any():
        late = commands.delay_minutes / (60 * step_h)
        power_kw = power_kw + late * (following_kw(commands.earlier_kw, commands.earlier_c) - power_kw)
    none = np.zeros(power_kw.shape)
    return Running(power_kw, none, power_kw / np.maximum(fleet.p_max_kw, 1e-12), none, FULL * (power_kw > 0) * 1.0)


class IdealPlant:
    """Ideal homes, a step at a time. Arrays may have a leading axis of samples."""

    by_minute = False

    def __init__(self, fleet: Fleet, step_h: float) -> None:
        self._model, self._step_h = ThermalModel(fleet, step_h), step_h
        self.state = State(fleet.initial_air_c, fleet.initial_mass_c)

    def begin_step(self, commands: StepCommands, around: Surroundings) -> Running:
        model, self._outdoor_c = self._model, around.outdoor_c
        self._drift = model.drift(self.state, model.forcing(around.outdoor_c, around.gain_kw))

        def asked_kw(setpoint_c: Floats) -> Floats:
            return model.limited_kw(model.power_to_reach_kw(self._drift, setpoint_c))

        done = _drawn(model.fleet, self._step_h, commands, asked_kw)
        self._power_kw = done.power_kw
        return done

    def end_step(self, outdoor_c: float | Floats) -> Floats:
        self.state = self._model.finish(self._drift, self._power_kw, outdoor_c - self._outdoor_c)
        return self.state.air_c


class CyclingPlant:
    """Homes with real thermostats and equipment, simulated minute by minute."""

    by_minute = True

    def __init__(self, fleet: Fleet, model: MinuteModel, seed: tuple[int, ...]) -> None:
        self._fleet, self._model = fleet, model
        self._units = at_rest(State(fleet.initial_air_c, fleet.initial_mass_c))
        self.state = state_of(self._units)
        self._phases: Floats | None = np.random.default_rng(seed).random((2, len(fleet)))

    def begin_step(self, commands: StepCommands, around: Surroundings) -> Running:
        if self._phases is not None:
            self._start_within_cycles(self._phases, around)
        gain_kw = around.gain_kw, around.gain_kw
        done, self._air_c = self._model.run(self._units, commands, float(around.mean_outdoor_c), gain_kw)
        return done

    def end_step(self, outdoor_c: float | Floats) -> Floats:
        self.state = state_of(self._units)
        return self._air_c

    def state_at_midnight(self) -> Carried:
        return {name: self._units[name].copy() for name in UNIT.names or ()}

    def resume(self, state: Carried) -> None:
        for name, values in state.items():
            self._units[name] = values
        self._phases = None

    def _start_within_cycles(self, phases: Floats, around: Surroundings) -> None:
        """At a run's start, switch on each compressor with a chance equal to its duty cycle in this weather."""
        fleet, units = self._fleet, self._units
        load_kw = fleet.ua_kw_per_k * (around.outdoor_c - units["air_c"]) + 2 * around.gain_kw
        capacity_kw = fleet.heat_per_kw * fleet.p_max_kw * capacity_and_cop(around.outdoor_c)[0, fleet.curve]
        first_stage = np.where(fleet.stages == 2, LOW_STAGE_SHARE, 1)
        running = (fleet.stages > 0) & (phases[0] * first_stage * capacity_kw**2 < -load_kw * capacity_kw)
        units["mode"] = np.where(running, np.where(fleet.stages == 2, LOW, FULL), OFF)
        # Units that are told one power must not start together either.
        units["owed_kw_minutes"] = (phases[1] - 0.5) * fleet.min_off_minutes * fleet.p_max_kw
        self._phases = None


class _PluggedIn:
    def __init__(self, model: Callable[[Fleet, float], Any], fleet: Fleet, model_step_h: float) -> None:
        self._fleet, self._model = fleet, CheckedBuildings(model, fleet, model_step_h)
        self.state = self._model.state

    def state_at_midnight(self) -> Carried:
        return carrying.under("own", self._model.state_at_midnight())

    def resume(self, state: Carried) -> None:
        self._model.resume(carrying.part("own", state))
        self.state = self._model.state


class PowerPlugIn(_PluggedIn):
    """A ``BuildingModel``, which cannot tell us what it drew: it is taken to draw what it is told."""

    by_minute = False

    def __init__(self, model: Callable[[Fleet, float], Any], fleet: Fleet, step_h: float) -> None:
        super().__init__(model, fleet, step_h)
        self._step_h = step_h

    def begin_step(self, commands: StepCommands, around: Surroundings) -> Running:
        own_kw = self._model.begin_step(around.outdoor_c, around.ghi_w_per_m2)

        def asked_kw(setpoint_c: Floats) -> Floats:
            if (setpoint_c != self._fleet.setpoint_c).any():
                raise RunError(f"{self._model.name} takes no set points. Give it run_minute: see docs/extending.md.")
            return own_kw

        done = _drawn(self._fleet, self._step_h, commands, asked_kw)
        self._power_kw = done.power_kw
        return done

    def end_step(self, outdoor_c: float | Floats) -> Floats:
        self._model.end_step(self._power_kw, outdoor_c)
        self.state = self._model.state
        return self.state.air_c


class MinutePlugIn(_PluggedIn):
    """A ``HomeModel``. Modes and starts are read from what it draws."""

    by_minute = True

    def __init__(self, model: Callable[[Fleet, float], Any], fleet: Fleet, step_h: float) -> None:
        super().__init__(model, fleet, 1 / 60)
        self._minutes = round(60 * step_h)
        self._share: Floats = np.zeros(len(fleet))

    def begin_step(self, commands: StepCommands, around: Surroundings) -> Running:
        draws, air_c, starts = [], [], np.zeros(len(self._fleet))
        for minute in range(self._minutes):
            late = minute < commands.delay_minutes
            power_kw = np.where(late, commands.earlier_kw, commands.later_kw)
            told = Commands(power_kw, np.where(late, commands.earlier_c, commands.later_c))
            rise_k = (around.mean_outdoor_c - around.outdoor_c) * (2 * minute + 1) / self._minutes
            draws.append(self._model.run_minute(told, float(around.outdoor_c + rise_k), around.ghi_w_per_m2))
            air_c.append(self._model.state.air_c)
            starts += (self._share == 0) & (draws[-1][1] > 0) & (self._fleet.stages > 0)
            self._share = draws[-1][1]
        self._air_c = np.array(air_c)
        power_kw, share, backup_kw = np.mean(draws, axis=0)
        low = (self._fleet.stages == 2) & (self._share < 1)
        mode = np.select([draws[-1][2] > 0, self._share == 0, low], [BACKUP, OFF, LOW], FULL)
        return Running(power_kw, backup_kw, share, starts, mode * 1.0)

    def end_step(self, outdoor_c: float | Floats) -> Floats:
        self.state = self._model.state
        return self._air_c

    def state_at_midnight(self) -> Carried:
        return super().state_at_midnight() | {"runtime_share": self._share}

    def resume(self, state: Carried) -> None:
        super().resume(state)
        self._share = state["runtime_share"]


def plant_maker(fleet: Fleet, step_h: float, seed: tuple[int, ...], plugin: Any = None) -> Callable[[Fleet], Plant]:
    """A function that makes this fleet's plant from any initial state. Its plants share the fleet's constants."""
    if plugin is not None:
        return partial(MinutePlugIn if hasattr(plugin, "run_minute") else PowerPlugIn, plugin, step_h=step_h)
    if fleet.is_ideal:
        return partial(IdealPlant, step_h=step_h)
    return partial(CyclingPlant, model=MinuteModel(fleet, round(60 * step_h)), seed=seed)
