"""Estimates homes from what their thermostats report, and learns how each differs from its model.

Each home has a Kalman filter on four states, of which the last three enter the air's equation of the ETP model:

    Ca dTa/dt = (the model's heat flows) + bias + (exposure - 1) (UA (To - Ta) + gains)

- the air temperature Ta, in °C;
- *bias*: heat in kW that the model lacks, as from a cloud or cooking, which decays exponentially;
- *strength*: a factor on the compressor's heat in those flows;
- *exposure*: a factor on the load from the weather and the gains.

Cycling reveals the strength within hours, and the daily swing of the weather the exposure. The mass has no sensor, and
follows the model. The standard deviations below are our choices, not fits.
"""

import numpy as np

from hvactwin.controllers.aggregator.flexibility.mean_cycle import at_full_capacity, need_sign
from hvactwin.controllers.aggregator.real_time import home_filter
from hvactwin.controllers.aggregator.real_time.home_filter import AIR, BIAS, EXPOSURE, FACTOR_SPREAD, STRENGTH
from hvactwin.core import carrying
from hvactwin.core.arrays import Bools, Carried, Floats, Ints
from hvactwin.core.cycling import UNIT, Drive, MinuteModel, Records, Running, StepCommands, at_rest
from hvactwin.core.day import Day
from hvactwin.core.equipment import ThermostatSpec
from hvactwin.core.fleet import Fleet
from hvactwin.core.messages import Measurement
from hvactwin.core.thermal import State, ThermalModel, node_gain_kw, stored_kwh

_SENSOR_K = 0.05
# The bias's standard deviation as a share of the capacity, and how long it lasts.
_BIAS_SHARE, _BIAS_MEMORY_H = 0.025, 2.0
# Several shadows of a home average out the noise of its cycles, until there are this many in all. Their set points
# are staggered over a share of the dead band, which keeps them out of step.
_MOST_SHADOWS, _ENOUGH_SHADOWS, _STAGGER = 4, 40_000, 0.5
# The relative error of the gains that is common to all homes, mostly from clouds: its standard deviation over an hour,
# and the share of each correction that is carried forward.
_COMMON_SPREAD, _COMMON_GAIN = 0.25, 0.9


class ThermostatEstimator:
    """Estimates the homes and their *shadows*: copies that stay on their own schedules, and so give the baseline.

    A home is its own shadow until it is *engaged*, for its first command. From then on, the filter's correction of the
    air is added to the shadow too, so the two differ only by what the commands did.

    At each step call ``correct``, ``begin_step``, ``step_shadows``, and ``expect`` with what is commanded.
    """

    def __init__(self, fleet: Fleet, day: Day, spec: ThermostatSpec, initial: State | None) -> None:
        self.fleet, self._day, self._sign = fleet, day, need_sign(fleet)
        model, bias_kw2 = ThermalModel(fleet, day.step_h), (_BIAS_SHARE * fleet.cop * fleet.p_max_kw) ** 2
        constants = model.transition[0, 0], *(model.k_per_kw / fleet.cop), *model.k_per_heat_kw[:, 0]
        constants += fleet.backup_heat_kw, fleet.stages > 0, bias_kw2
        self._constants = tuple(np.array(one, dtype=float) for one in constants)
        self._air_k_per_gain_kw = model.k_per_heat_kw[0].sum(axis=0)
        self._cycling, self._baseline_continues = MinuteModel(fleet, day.step_minutes), initial is not None
        self.units = at_rest(initial or State(fleet.initial_air_c, fleet.initial_mass_c))
        copies = int(np.clip(_ENOUGH_SHADOWS // len(fleet), 1, _MOST_SHADOWS))
        self._shadows, self.engaged = np.tile(self.units, (copies, 1)), np.full(len(fleet), False)
        stagger = _STAGGER * ((np.arange(copies) + 0.5) / copies - 0.5)
        self._stagger_k = np.outer(stagger, fleet.deadband_k * (fleet.stages > 0))
        self._common = 0.0
        self._reading_k2 = _SENSOR_K**2 + spec.reading_step_k**2 / 12
        self._learnt: Floats = np.repeat([[0.0], [1.0], [1.0]], len(fleet), axis=1)
        self._covariance: Floats = np.zeros((len(fleet), 4, 4))
        self._covariance[:, AIR, AIR], self._covariance[:, BIAS, BIAS] = 1.0, bias_kw2
        self._covariance[:, STRENGTH, STRENGTH] = self._covariance[:, EXPOSURE, EXPOSURE] = FACTOR_SPREAD**2
        self._expected: tuple[Running, Records] | None = None
        self._tried, self._resumed = Running.zeros(len(fleet)), False
        self.starts: Floats = np.zeros(len(fleet))  # in the last step
        self.surprise_kw: Floats = np.zeros(len(fleet))  # its power, less what was expected

    @property
    def bias_kw(self) -> Floats:
        return np.asarray(self._learnt[0])

    @property
    def strength(self) -> Floats:
        return np.asarray(self._learnt[1])

    @property
    def exposure(self) -> Floats:
        return np.asarray(self._learnt[2])

    def doubt(self) -> tuple[Floats, Floats]:
        """The standard deviations of the strength and of the exposure."""
        return np.sqrt(self._covariance[:, STRENGTH, STRENGTH]), np.sqrt(self._covariance[:, EXPOSURE, EXPOSURE])

    def correct(self, measured: Measurement) -> None:
        """Bring the estimates up to this reading. An offline home is taken to have done what was expected."""
        online = np.full(len(self.fleet), True) if measured.online is None else measured.online > 0
        if self._expected is not None:
            self._follow(measured, online, *self._expected)
            self._shadows["air_c"] += self._read_common(measured.air_c, online) + self._read(measured.air_c, online)
        elif not self._resumed:
            self._read(measured.air_c, online)
        assert measured.mode is not None
        self.units["mode"] = np.where(online, measured.mode, self.units["mode"])

    @property
    def shadow(self) -> State:
        nodes = (np.where(self.engaged, self._shadows[node].mean(axis=0), self.units[node]) for node in State._fields)
        return State(*nodes)

    def engage(self, homes: Ints, setpoint_c: Floats) -> None:
        """Give these homes shadows of their own, one step on at their own set points. Call after ``step_shadows``."""
        for shadows in self._shadows:
            self._run(homes, self.units, StepCommands.held(setpoint_c), shadows)
        self.engaged[homes] = True

    def _follow(self, measured: Measurement, online: Bools, expected: Running, expected_units: Records) -> None:
        bias_kept = float(np.exp(-self._day.step_h / _BIAS_MEMORY_H))
        conditions = self.full_kw, self.capacity_kw, self.strength, self._exposed_kw
        reported = tuple(
            np.asarray(one, float) for one in (measured.runtime_s, measured.backup_runtime_s, measured.mode)
        )
        self.surprise_kw, self.starts = home_filter.follow(
            *(self.units, self._covariance, self._constants, conditions, reported, tuple(expected), expected_units),
            *(online, float(self._day.step_minutes), bias_kept),
        )
        self._learnt[0] *= bias_kept

    def _read_common(self, air_c: Floats, online: Bools) -> Floats:
        """Estimate the relative error of the gains that all homes share, and return its correction of the air in K.

        The estimate is ``sum(g v / S) / (sum(g² / S) + 1 / prior variance)``, for a home's innovation v, its variance
        S, and the K that its gains add in a step, g. One home's filter would take an hour to find this error.
        """
        step_h, per_share_k = self._day.step_h, self._air_k_per_gain_kw * self._forecast_gain_kw
        weighted = online * per_share_k / (self._covariance[:, AIR, AIR] + self._reading_k2)
        share = weighted @ (air_c - self.units["air_c"]) / (weighted @ per_share_k + 1 / (_COMMON_SPREAD**2 * step_h))
        self._common = float(np.exp(-step_h / _BIAS_MEMORY_H) * (self._common + _COMMON_GAIN * share))
        self.units["air_c"] += share * per_share_k
        return np.asarray(share * per_share_k)

    def _read(self, air_c: Floats, online: Bools) -> Floats:
        """Run the Kalman update, and return the correction of the air temperature."""
        return np.asarray(home_filter.read(self.units, self._learnt, self._covariance, air_c, online, self._reading_k2))

    def begin_step(self, outdoor_c: float, ghi_w_per_m2: float) -> None:
        """Take the mean weather that is expected over the step."""
        fleet = self.fleet
        self._forecast_gain_kw = node_gain_kw(fleet, ghi_w_per_m2)
        self._gain_kw = (1 + self._common) * self._forecast_gain_kw
        self.full_kw, self.capacity_kw = at_full_capacity(fleet, outdoor_c)
        self._exposed_kw = fleet.ua_kw_per_k * (outdoor_c - self.units["air_c"]) + 2 * self._gain_kw
        self._extra_kw = self.bias_kw + (self.exposure - 1) * self._exposed_kw
        self._drive = Drive.of(outdoor_c, (self._gain_kw + self._extra_kw, self._gain_kw), self.strength)
        self._commanded: StepCommands | None = None

    @property
    def steady_load_kw(self) -> Floats:
        """The heat that the unit must move to keep the air where it is, once the mass has settled."""
        return np.asarray(self._sign * (self._exposed_kw + self._extra_kw))

    @property
    def load_kw(self) -> Floats:
        """The heat that the unit must move to keep the air where it is, with the mass as it is now."""
        from_mass_kw = self.fleet.hm_kw_per_k * (self.units["mass_c"] - self.units["air_c"])
        return np.asarray(self.steady_load_kw + self._sign * (from_mass_kw - self._gain_kw))

    def _run(self, homes: Ints, units: Records, commands: StepCommands, ends: Records | None = None) -> Floats:
        """Simulate these homes for a step. Returns the kW by home, in an array that the next call overwrites."""
        self._cycling.run_some(homes, units, commands, self._drive, self._tried, ends)
        return self._tried.power_kw

    def step_shadows(self, setpoint_c: Floats) -> Floats:
        """Move the shadows to the step's end, and return each home's kW on its own schedule."""
        engaged, alone = np.flatnonzero(self.engaged), StepCommands.held(setpoint_c)
        shadows_kw: Floats = np.zeros(len(setpoint_c))
        for shadows, stagger_k in zip(self._shadows, self._stagger_k, strict=True) if len(engaged) else ():
            staggered_c = setpoint_c + stagger_k
            shadows_kw += self._run(
                engaged, shadows, alone._replace(earlier_c=staggered_c, later_c=staggered_c), shadows
            )
        alone_kw = self._run(np.flatnonzero(~self.engaged), self.units, alone)
        return np.where(self.engaged, shadows_kw / len(self._shadows), alone_kw)

    def trial_kw(self, commands: StepCommands) -> Floats:
        """What the homes would draw in this step under these commands. The estimates do not change."""
        return self._run(self._cycling.everyone, self.units, commands).copy()

    def expect(self, commands: StepCommands) -> Floats:
        """Take note of what is commanded, and return the kW that should follow.

        Within a step only ``later_c`` may change from call to call, and only the homes for which it does run again.
        """
        if self._expected is None:
            self._expected = Running.zeros(len(self.fleet)), np.empty_like(self.units)
        changed = self._cycling.everyone
        if self._commanded is not None:
            changed = np.flatnonzero(commands.later_c != self._commanded.later_c)
        self._cycling.run_some(changed, self.units, commands, self._drive, *self._expected)
        self._commanded = commands
        return self._expected[0].power_kw

    def stored_mwh(self) -> tuple[float, float]:
        """The electricity that the fleet is thought to hold in its air and in its mass."""
        fleet = self.fleet
        if not self.engaged.any():
            return 0.0, 0.0
        at_this_cop = fleet.cop * self.full_kw / (self.capacity_kw * self.strength)
        stored = stored_kwh(fleet, State(self.units["air_c"], self.units["mass_c"]), self.shadow)
        air_mwh, mass_mwh = (float(fleet.total_mw(kwh * at_this_cop)) for kwh in stored)
        return air_mwh, mass_mwh

    def state_at_midnight(self) -> Carried:
        modes = {name: self.units[name] for name in UNIT.names or () if "mode" in name}
        state = {"learnt": self._learnt, "covariance": np.moveaxis(self._covariance, 0, -1)} | carrying.under(
            "units", modes
        )
        if self.engaged.any():
            state |= {"shadows": self._shadows.view(float), "engaged": self.engaged * 1.0}
        return state | {"common": np.array(self._common)}

    def resume(self, state: Carried) -> None:
        self._learnt, self._resumed = state["learnt"], True
        self._covariance = np.moveaxis(state["covariance"], -1, 0).copy()
        self._common = float(state["common"])
        for name, values in carrying.part("units", state).items():
            self.units[name] = values
        if self._baseline_continues and "shadows" in state:
            self._shadows, self.engaged = state["shadows"].view(UNIT), state["engaged"] > 0
