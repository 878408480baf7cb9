"""The true buildings, beside a copy of them on thermostats alone. Arrays may have a leading axis of samples."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.comfort import ComfortMeter
from hvactwin.core.fleet import Fleet
from hvactwin.core.messages import Measurement, checked
from hvactwin.core.thermal import State, ThermalModel, node_gain_kw

UNCERTAIN = ("ua_kw_per_k", "hm_kw_per_k", "ca_kwh_per_k", "cm_kwh_per_k", "cop")


class BuildingModel(Protocol):
    """The physics of a fleet. A plug-in is made as ``Model(fleet, step_h)``, at the fleet's initial state."""

    @property
    def state(self) -> State:
        """Air and mass temperature of each building."""

    def begin_step(self, outdoor_c: float | Floats, ghi_w_per_m2: float) -> Floats:
        """Take the weather at the start of a step, and return the kW that the thermostats ask for."""

    def end_step(self, power_kw: Floats, outdoor_c: float | Floats) -> None:
        """Move to the end of the step, given the power drawn and the outdoor temperature reached."""


class EtpBuildings:
    """The second-order ETP model of ``core.thermal``."""

    def __init__(self, fleet: Fleet, step_h: float) -> None:
        self._model = ThermalModel(fleet, step_h)
        self.state = State(fleet.initial_air_c, fleet.initial_mass_c)

    def begin_step(self, outdoor_c: float | Floats, ghi_w_per_m2: float) -> Floats:
        forcing = self._model.forcing(outdoor_c, node_gain_kw(self._model.fleet, ghi_w_per_m2))
        self._drift, self._outdoor_c = self._model.drift(self.state, forcing), outdoor_c
        return self._model.thermostat_kw(self._drift)

    def end_step(self, power_kw: Floats, outdoor_c: float | Floats) -> None:
        self.state = self._model.finish(self._drift, power_kw, outdoor_c - self._outdoor_c)


class CheckedBuildings:
    """Wraps a plug-in, so that malformed output is named where it arises, and it shares no array with us."""

    def __init__(self, model: Callable[[Fleet, float], BuildingModel], fleet: Fleet, step_h: float) -> None:
        self._inner, self._shape = model(deepcopy(fleet), step_h), (len(fleet),)
        self._name = type(self._inner).__name__

    @property
    def state(self) -> State:
        air_c, mass_c = (checked(node, self._shape, f"{self._name}.state").copy() for node in self._inner.state)
        return State(air_c, mass_c)

    def begin_step(self, outdoor_c: float | Floats, ghi_w_per_m2: float) -> Floats:
        asked_kw = self._inner.begin_step(outdoor_c, ghi_w_per_m2)
        return checked(asked_kw, self._shape, f"{self._name}.begin_step").copy()

    def end_step(self, power_kw: Floats, outdoor_c: float | Floats) -> None:
        self._inner.end_step(power_kw.copy(), outdoor_c)


def with_parameter_error(fleet: Fleet, share: float, random: np.random.Generator) -> Fleet:
    """Conductances, capacities and COP, each times its own log-normal factor with this relative spread."""
    spread = np.sqrt(np.log1p(share**2))
    factors = random.lognormal(-(spread**2) / 2, spread, (len(UNCERTAIN), len(fleet)))
    return replace(fleet, **{name: getattr(fleet, name) * factors[i] for i, name in enumerate(UNCERTAIN)})


@dataclass(frozen=True)
class PlantSetup:
    fleet: Fleet  # the true parameters and the true initial state
    step_h: float
    seed: tuple[int, ...]
    sensor_noise_k: float = 0.0
    lost_commands: float = 0.0
    model: Callable[[Fleet, float], BuildingModel] = EtpBuildings


class Plant:
    """Call ``measure`` and then ``apply`` at each step, and ``measure`` once more at the end."""

    def __init__(self, setup: PlantSetup, samples: tuple[int, ...] = ()) -> None:
        self.setup, fleet = setup, setup.fleet
        self._random = np.random.default_rng(setup.seed)
        self._shape = (*samples, len(fleet))
        self.buildings, self.thermostats = (setup.model(fleet, setup.step_h) for _ in range(2))
        air_c = np.broadcast_to(fleet.initial_air_c, self._shape)
        self.comfort, self.thermostat_comfort = (ComfortMeter(fleet, setup.step_h, air_c) for _ in range(2))
        self.worst_excess_k = np.zeros(self._shape)
        self.power_kw: Floats = np.zeros(self._shape)
        self.baseline_kw: Floats = self.power_kw
        self._started = False

    def measure(self, outdoor_c: float | Floats) -> Measurement:
        """Finish the step under way, now that its last outdoor temperature is known, and read the sensors."""
        if self._started:
            self.buildings.end_step(self.power_kw, outdoor_c)
            self.thermostats.end_step(self.baseline_kw, outdoor_c)
            self.comfort.read(self.buildings.state.air_c)
            self.thermostat_comfort.read(self.thermostats.state.air_c)
            excess_k = self.comfort.excursion_k - self.thermostat_comfort.excursion_k
            np.maximum(self.worst_excess_k, excess_k, out=self.worst_excess_k)
        air_c = self.buildings.state.air_c
        if self.setup.sensor_noise_k:
            air_c = air_c + self.setup.sensor_noise_k * self._random.standard_normal(self._shape)
        return Measurement(air_c, self.power_kw, outdoor_c)

    def apply(self, command_kw: Floats, outdoor_c: float | Floats, ghi_w_per_m2: float) -> None:
        """Start a step. A unit whose command is NaN, or is lost, follows its thermostat."""
        fleet, self._started = self.setup.fleet, True
        own_kw = self.buildings.begin_step(outdoor_c, ghi_w_per_m2)
        self.baseline_kw = self.thermostats.begin_step(outdoor_c, ghi_w_per_m2)
        alone = np.isnan(command_kw)
        if self.setup.lost_commands:
            alone = alone | (self._random.random(self._shape) < self.setup.lost_commands)
        self.power_kw = np.where(alone, own_kw, np.minimum(np.maximum(command_kw, fleet.p_min_kw), fleet.p_max_kw))
