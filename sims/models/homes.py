"""The true buildings, beside a copy of them on thermostats alone. Arrays may have a leading axis of samples."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.comfort import ComfortMeter
from hvactwin.core.fleet import Fleet
from hvactwin.core.messages import Measurement
from hvactwin.core.thermal import State, starting_from
from hvactwin.sims.models.physics import BuildingModel, EtpBuildings

UNCERTAIN = ("ua_kw_per_k", "hm_kw_per_k", "ca_kwh_per_k", "cm_kwh_per_k", "cop")


def with_parameter_error(fleet: Fleet, share: float, random: np.random.Generator) -> Fleet:
    """Conductances, capacities and COP, each times its own log-normal factor with this relative spread."""
    spread = np.sqrt(np.log1p(share**2))
    factors = random.lognormal(-(spread**2) / 2, spread, (len(UNCERTAIN), len(fleet)))
    return replace(fleet, **{name: getattr(fleet, name) * factors[i] for i, name in enumerate(UNCERTAIN)})


@dataclass(frozen=True)
class FleetSetup:
    fleet: Fleet  # the true parameters and the true initial state
    step_h: float
    seed: tuple[int, ...]
    sensor_noise_k: float = 0.0
    lost_commands: float = 0.0
    model: Callable[[Fleet, float], BuildingModel] = EtpBuildings
    baseline: State | None = None  # where the copy on thermostats starts, if not from the same state


def known_weather(outdoor_c: Floats, ghi_w_per_m2: Floats) -> Callable[[int], tuple[Floats, float]]:
    """For ``SimulatedFleet.steps``, from temperatures at the step boundaries and irradiance over the steps."""
    return lambda step: (outdoor_c[step], ghi_w_per_m2[min(step, len(ghi_w_per_m2) - 1)])


class Moment(NamedTuple):
    """Where the step loop pauses: when the sensors have been read, and again when the units have been set."""

    step: int
    measured: Measurement
    units_set: bool


class SimulatedFleet:
    """One fleet for one day. ``steps`` is the only loop over its steps: runs, validations and schedules share it."""

    def __init__(self, setup: FleetSetup, samples: tuple[int, ...] = ()) -> None:
        self.setup, fleet = setup, setup.fleet
        self._random = np.random.default_rng(setup.seed)
        self._shape = (*samples, len(fleet))
        both = fleet, fleet if setup.baseline is None else starting_from(fleet, setup.baseline)
        self.buildings, self.thermostats = (setup.model(one, setup.step_h) for one in both)
        self.comfort, self.thermostat_comfort = (
            ComfortMeter(fleet, setup.step_h, np.broadcast_to(one.initial_air_c, self._shape)) for one in both
        )
        self.worst_excess_k = np.zeros(self._shape)
        self.power_kw: Floats = np.zeros(self._shape)
        self.baseline_kw: Floats = self.power_kw

    def steps(
        self,
        count: int,
        weather: Callable[[int], tuple[float | Floats, float]],
        commands_kw: Callable[[int, Measurement], Floats],
    ) -> Iterator[Moment]:
        """Go through the day, and read the sensors once more at its end.

        ``weather(step)`` gives the outdoor temperature and the irradiance. It and ``commands_kw`` are called only
        when their step has come, so they may be fed from other simulators.
        """
        for step in range(count + 1):
            outdoor_c, ghi_w_per_m2 = weather(step)
            if step:
                self._end_step(outdoor_c)
            measured = self._read_sensors(outdoor_c)
            yield Moment(step, measured, units_set=False)
            if step < count:
                self._begin_step(commands_kw(step, measured), outdoor_c, ghi_w_per_m2)
                yield Moment(step, measured, units_set=True)

    def _begin_step(self, command_kw: Floats, outdoor_c: float | Floats, ghi_w_per_m2: float) -> None:
        """A unit whose command is NaN, or is lost, follows its thermostat."""
        fleet, self.ghi_w_per_m2 = self.setup.fleet, ghi_w_per_m2
        own_kw = self.buildings.begin_step(outdoor_c, ghi_w_per_m2)
        self.baseline_kw = self.thermostats.begin_step(outdoor_c, ghi_w_per_m2)
        alone = np.isnan(command_kw)
        if self.setup.lost_commands:
            alone = alone | (self._random.random(self._shape) < self.setup.lost_commands)
        self.power_kw = np.where(alone, own_kw, np.minimum(np.maximum(command_kw, fleet.p_min_kw), fleet.p_max_kw))

    def _end_step(self, outdoor_c: float | Floats) -> None:
        """A step can be finished only when its last outdoor temperature is known."""
        self.buildings.end_step(self.power_kw, outdoor_c)
        self.thermostats.end_step(self.baseline_kw, outdoor_c)
        self.comfort.read(self.buildings.state.air_c)
        self.thermostat_comfort.read(self.thermostats.state.air_c)
        excess_k = self.comfort.excursion_k - self.thermostat_comfort.excursion_k
        np.maximum(self.worst_excess_k, excess_k, out=self.worst_excess_k)

    def _read_sensors(self, outdoor_c: float | Floats) -> Measurement:
        air_c = self.buildings.state.air_c
        if self.setup.sensor_noise_k:
            air_c = air_c + self.setup.sensor_noise_k * self._random.standard_normal(self._shape)
        return Measurement(air_c, self.power_kw, outdoor_c)
