"""The true buildings, beside a copy of them on thermostats alone. Ideal ones may have a leading axis of samples."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from hvactwin.core import carrying
from hvactwin.core.arrays import Carried, Floats
from hvactwin.core.comfort import ComfortMeter
from hvactwin.core.cycling import Running, StepCommands
from hvactwin.core.day import Day
from hvactwin.core.equipment import ThermostatSpec
from hvactwin.core.fleet import FIT_ERRORS, Fleet, correlation_root
from hvactwin.core.messages import Commands, Measurement
from hvactwin.core.thermal import State, starting_from
from hvactwin.core.timetable import Timetable
from hvactwin.sims.models.disturbances import Disturbances, Gains, Occupants
from hvactwin.sims.models.plants import Plant, Surroundings, plant_maker
from hvactwin.sims.models.thermostats import ThermostatLink

UNCERTAIN = ("ua_kw_per_k", "hm_kw_per_k", "ca_kwh_per_k", "cm_kwh_per_k", "cop")


def with_parameter_error(fleet: Fleet, share: float, random: np.random.Generator) -> Fleet:
    """Conductances, capacities and COP, each times its own log-normal factor with this relative spread."""
    spread = np.sqrt(np.log1p(share**2))
    factors = random.lognormal(-(spread**2) / 2, spread, (len(UNCERTAIN), len(fleet)))
    return replace(fleet, **{name: getattr(fleet, name) * factors[i] for i, name in enumerate(UNCERTAIN)})


def with_fit_error(fleet: Fleet, scale: float, seed: tuple[int, ...], sample: int) -> Fleet:
    """UA, Hm, Ca and Cm drawn from each row's own errors, times ``scale``, with the row's values as their medians."""
    random = np.random.default_rng((*seed, sample))
    roots = np.array([correlation_root(text) for text in fleet.error_correlations])
    standard = np.einsum("bij,jb->ib", roots, random.standard_normal((len(FIT_ERRORS), len(fleet))))
    factors = np.exp(scale * standard * [getattr(fleet, name) for name in FIT_ERRORS])
    drawn = {name: getattr(fleet, name) * factor for name, factor in zip(UNCERTAIN, factors, strict=False)}
    return replace(fleet, **drawn)


@dataclass(frozen=True)
class FleetSetup:
    fleet: Fleet  # the true parameters and the true initial state
    seed: tuple[int, ...]  # for what happens on this day
    disturbances: Disturbances = field(default_factory=Disturbances)
    plugin: Any = None  # a ``BuildingModel`` or a ``HomeModel`` in place of ours
    baseline: State | None = None  # where the copy on thermostats starts, if not from the same state
    thermostats: ThermostatSpec = field(default_factory=ThermostatSpec)
    traits_seed: tuple[int, ...] = (0,)  # for what a home keeps from day to day
    carried: Carried = field(default_factory=dict)


class StepWeather(NamedTuple):
    outdoor_c: float | Floats
    ghi_w_per_m2: float
    outdoor_rise_k: float | Floats = 0.0  # over the step


def known_weather(outdoor_c: Floats, ghi_w_per_m2: Floats) -> Callable[[int], StepWeather]:
    """A function from a step to its weather, given temperatures at the step boundaries and irradiance by step."""
    rise_k, last = np.diff(outdoor_c, axis=0), len(ghi_w_per_m2) - 1
    return lambda step: StepWeather(outdoor_c[step], ghi_w_per_m2[min(step, last)], rise_k[min(step, last)])


class Copy:
    """The buildings under one kind of control: their physics, what they did in the last step, and their comfort."""

    def __init__(self, plant: Plant, fleet: Fleet, step_h: float, shape: tuple[int, ...]) -> None:
        self.plant = plant
        self.comfort = ComfortMeter(fleet, step_h, np.broadcast_to(fleet.initial_air_c, shape))
        self.done = Running.zeros(*shape)

    def end_step(self, outdoor_c: float | Floats, setpoint_c: Floats, band_k: Floats) -> Floats:
        """Finish the step, and return the K outside the band at each reading within it."""
        air_c = self.plant.end_step(outdoor_c)
        return (
            self.comfort.read_minutes(air_c, setpoint_c, band_k) if self.plant.by_minute else self.comfort.read(air_c)
        )


class SimulatedFleet:
    """One fleet for one day. At each step call ``measure`` and then ``apply``."""

    def __init__(self, setup: FleetSetup, day: Day, samples: tuple[int, ...] = ()) -> None:
        self.setup, self.day, fleet = setup, day, setup.fleet
        self._shape, given = (*samples, len(fleet)), setup.disturbances
        # Each source of chance has a stream of its own, so that no other, and no number of homes, changes its draws.
        for_gains, for_occupants, for_link, self._sensors, self._losses = np.random.default_rng(setup.seed).spawn(5)
        make_plant = plant_maker(fleet, day.step_h, (*setup.traits_seed, 1), setup.plugin)
        self.controlled, self.alone = (
            Copy(make_plant(one), one, day.step_h, self._shape)
            for one in (fleet, fleet if setup.baseline is None else starting_from(fleet, setup.baseline))
        )
        traits = np.random.default_rng(setup.traits_seed).random((3, len(fleet)))
        self.link = ThermostatLink(day, setup.thermostats, given, traits, for_link, self._shape)
        self.occupants = Occupants(fleet, day.step_h, given, for_occupants, self._shape)
        self._gains, self.timetable = Gains(fleet, day.step_h, given, for_gains, samples), Timetable(fleet, day)
        # ``setpoint_c`` is the occupants' own set point, and ``in_force_c`` the one after any command.
        self.setpoint_c, self.band_k = self.timetable.at(0)
        self.in_force_c = self.setpoint_c
        self.worst_excess_k = np.zeros(self._shape)
        for name, owner in self._continuing.items():
            restarts = name == "alone" and setup.baseline is None
            carrying.resume(owner, carrying.part("controlled" if restarts else name, setup.carried))
        if "mode" in setup.carried:
            self.controlled.done = self.controlled.done._replace(mode=setup.carried["mode"])
            self.in_force_c = setup.carried["in_force_c"]

    @property
    def _continuing(self) -> dict[str, object]:
        plants = {"controlled": self.controlled.plant, "alone": self.alone.plant}
        return {**plants, "link": self.link, "occupants": self.occupants, "gains": self._gains}

    def state_at_midnight(self) -> Carried:
        """The state other than temperatures, for tomorrow's ``FleetSetup.carried``."""
        state = {"mode": self.controlled.done.mode, "in_force_c": self.in_force_c} if self._reports_runtime else {}
        for name, owner in self._continuing.items():
            state |= carrying.under(name, carrying.state_at_midnight(owner))
        return state

    @property
    def _reports_runtime(self) -> bool:
        return not self.setup.fleet.is_ideal

    def closing(self) -> Carried:
        """The whole state that tomorrow starts from, with the temperatures of both copies."""
        closing = carrying.under("carried", self.state_at_midnight())
        for prefix, one in (("", self.controlled), ("baseline_", self.alone)):
            closing |= {prefix + node: values for node, values in one.plant.state._asdict().items()}
        return closing

    def measure(self, step: int, weather: StepWeather) -> Measurement:
        """Finish the step before, and read the thermostats. The day's end is measured too."""
        self.step, self.weather = step, weather
        if step:
            self._end_step(weather.outdoor_c)
        self.link.connect(step)
        return self.link.report(self._read_sensors(weather.outdoor_c))

    def apply(self, commands: Commands) -> None:
        """Set the units for the step that has been measured."""
        step, weather = self.step, self.weather
        self.setpoint_c, self.band_k = self.timetable.at(step)
        ghi_w_per_m2, self.gain_kw = self._gains.step(weather.ghi_w_per_m2)
        mean_c = weather.outdoor_c + weather.outdoor_rise_k / 2
        around = Surroundings(weather.outdoor_c, mean_c, ghi_w_per_m2, self.gain_kw)
        lost = np.zeros(self._shape, dtype=bool)
        if share := self.setup.disturbances.lost_commands:
            lost = self._losses.random(self._shape) < share
        told, self._commanded = self.link.deliver(commands, lost, self.occupants.overriding, self.setpoint_c)
        self.in_force_c = told.later_c
        self.controlled.done = self.controlled.plant.begin_step(told, around)
        self.alone.done = self.alone.plant.begin_step(StepCommands.held(self.setpoint_c), around)

    def _end_step(self, outdoor_c: float | Floats) -> None:
        """Finish the step of both copies, now that its last outdoor temperature is known, and draw overrides."""
        ours_k, theirs_k = (
            one.end_step(outdoor_c, self.setpoint_c, self.band_k) for one in (self.controlled, self.alone)
        )
        np.maximum(self.worst_excess_k, (ours_k - theirs_k).max(axis=0), out=self.worst_excess_k)
        if self.occupants.may_override:
            offset_k, usual_k = (one.plant.state.air_c - self.setpoint_c for one in (self.controlled, self.alone))
            self.occupants.step(offset_k, usual_k, self.band_k, self._commanded)

    def _read_sensors(self, outdoor_c: float | Floats) -> Measurement:
        fleet, given, done = self.setup.fleet, self.setup.disturbances, self.controlled.done
        air_c = self.controlled.plant.state.air_c
        if given.sensor_noise_k:
            air_c = air_c + given.sensor_noise_k * self._sensors.standard_normal(self._shape)
        overridden = self.occupants.overriding * 1.0 if given.overrides else None
        if not self._reports_runtime:
            return Measurement(air_c, done.power_kw, outdoor_c, overridden=overridden)
        backup_share = np.minimum(done.backup_kw / np.maximum(fleet.backup_heat_kw, 1e-12), 1)
        rated_kw = done.runtime_share * (fleet.p_max_kw + fleet.fan_kw) + backup_share * fleet.backup_heat_kw
        runtimes_s = done.runtime_share * self.day.step_s, backup_share * self.day.step_s
        return Measurement(air_c, rated_kw, outdoor_c, done.mode, *runtimes_s, self.in_force_c, overridden=overridden)
