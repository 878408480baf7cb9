"""The two interfaces for a user's building physics, and our ETP model as a ``BuildingModel``."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from hvactwin.core import carrying
from hvactwin.core.arrays import Carried, Floats
from hvactwin.core.errors import RunError
from hvactwin.core.fleet import Fleet
from hvactwin.core.messages import Commands, checked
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


@dataclass(frozen=True)
class Draw:
    """What each home really did in a minute."""

    power_kw: Floats  # electric, with fans and strip heat
    runtime_share: Floats  # of the compressor's full capacity, 0 to 1
    backup_kw: Floats | None = None  # the part that is strip heat


class HomeModel(Protocol):
    """Physics with thermostats and equipment of its own. A plug-in is made as ``Model(fleet, 1 / 60)``."""

    @property
    def state(self) -> State:
        """Air and mass temperature of each home."""

    def run_minute(self, commands: Commands, outdoor_c: float, ghi_w_per_m2: float) -> Draw:
        """Move on by a minute. Each home gets the set point in force, and a power that is NaN unless one was sent."""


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

    def __init__(self, model: Callable[[Fleet, float], Any], fleet: Fleet, step_h: float) -> None:
        self._inner, self._shape = model(deepcopy(fleet), step_h), (len(fleet),)
        self.name = type(self._inner).__name__

    @property
    def state(self) -> State:
        air_c, mass_c = (checked(node, self._shape, f"{self.name}.state").copy() for node in self._inner.state)
        return State(air_c, mass_c)

    def begin_step(self, outdoor_c: float | Floats, ghi_w_per_m2: float) -> Floats:
        asked_kw = self._inner.begin_step(outdoor_c, ghi_w_per_m2)
        return checked(asked_kw, self._shape, f"{self.name}.begin_step").copy()

    def end_step(self, power_kw: Floats, outdoor_c: float | Floats) -> None:
        self._inner.end_step(power_kw.copy(), outdoor_c)

    def run_minute(self, commands: Commands, outdoor_c: float, ghi_w_per_m2: float) -> Floats:
        """The fields of the plug-in's ``Draw``, as rows."""
        draw, source = self._inner.run_minute(deepcopy(commands), outdoor_c, ghi_w_per_m2), f"{self.name}.run_minute"
        if not isinstance(draw, Draw):
            raise RunError(f"{source} gave a {type(draw).__name__}, where a Draw should be.")
        given = vars(draw) | {"backup_kw": np.zeros(self._shape) if draw.backup_kw is None else draw.backup_kw}
        power_kw, share, backup_kw = (checked(one, self._shape, f"{source}, as {key},") for key, one in given.items())
        if min(share.min(), backup_kw.min(), (power_kw - backup_kw).min(), 1 - share.max()) < -1e-9:
            raise RunError(f"{source} must keep runtime_share from 0 to 1, and backup_kw from 0 to power_kw.")
        return np.array([power_kw, share, backup_kw])

    def state_at_midnight(self) -> Carried:
        return carrying.state_at_midnight(self._inner)

    def resume(self, state: Carried) -> None:
        carrying.resume(self._inner, state)
