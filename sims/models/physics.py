"""The thermal physics of a fleet: our ETP model, or a plug-in in its place."""

from collections.abc import Callable
from copy import deepcopy
from typing import Protocol

from hvactwin.core.arrays import Floats
from hvactwin.core.fleet import Fleet
from hvactwin.core.messages import checked
from hvactwin.core.thermal import State, ThermalModel, node_gain_kw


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
    """The second-order ETP model of ``core.thermal``, in steps of ``step_h`` hours."""

    def __init__(self, fleet: Fleet, step_h: float) -> None:
        self._model = ThermalModel(fleet, step_h)
        self.state = State(fleet.initial_air_c, fleet.initial_mass_c)

    def begin_step(self, outdoor_c: float | Floats, ghi_w_per_m2: float) -> Floats:
        """Take the outdoor °C and the irradiance in W/m², and return the kW that each thermostat asks for."""
        forcing = self._model.forcing(outdoor_c, node_gain_kw(self._model.fleet, ghi_w_per_m2))
        self._drift, self._outdoor_c = self._model.drift(self.state, forcing), outdoor_c
        return self._model.thermostat_kw(self._drift)

    def end_step(self, power_kw: Floats, outdoor_c: float | Floats) -> None:
        """Move to the step's end, given each unit's electric kW and the outdoor °C reached."""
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
