"""Estimates homes from what their thermostats report, and learns how each differs from its model.

Each home has a Kalman filter on four numbers:

- the air temperature;
- *bias*: heat that the model lacks, which fades as a cloud or a meal does;
- *strength*: what its compressor does to the air, against the model;
- *exposure*: what the weather and the gains do to it, against the model.

Cycling tells the strength within hours, and the daily swing of the weather tells the exposure. The mass has no sensor,
and follows the model. The spreads below are our choices, not fits.
"""

import numpy as np

from hvactwin.controllers.aggregator.flexibility.mean_cycle import at_full_capacity, need_sign
from hvactwin.core import carrying
from hvactwin.core.arrays import Bools, Carried, Floats, Ints
from hvactwin.core.cycling import UNIT, MinuteModel, Records, Running, StepCommands, at_rest, state_of
from hvactwin.core.day import Day
from hvactwin.core.equipment import OFF, ThermostatSpec
from hvactwin.core.fleet import Fleet
from hvactwin.core.messages import Measurement
from hvactwin.core.thermal import State, ThermalModel, node_gain_kw, stored_kwh

_AIR, _BIAS, _STRENGTH, _EXPOSURE = range(4)
_SENSOR_K = 0.05
# The bias's standard deviation as a share of the capacity, and how long it lasts.
_BIAS_SHARE, _BIAS_MEMORY_H = 0.025, 2.0
# How far the two factors may be from 1 at first, and how far they wander in a day.
_FACTOR_SPREAD, _FACTOR_DRIFT = 0.3, 0.03
_FACTOR_RANGE = 0.25, 4.0
# Several shadows of a home average out the noise of its cycles, until there are this many in all. Their set points
# are staggered over a share of the dead band, which keeps them out of step.
_MOST_SHADOWS, _ENOUGH_SHADOWS, _STAGGER = 4, 40_000, 0.5
# What all homes share, a cloud above all, as a share of their gains: how far it moves in an hour, and how much of a
# surprise is taken to last.
_COMMON_SPREAD, _COMMON_GAIN = 0.25, 0.9


class ThermostatEstimator:
    """Beside the homes it follows their *shadows*: copies of them that are left to their own schedules.

    A home is its own shadow until it is *engaged*, for its first command. From then on, whatever surprises the filter
    is added to the shadow too, so the two differ only by what the commands did.

    At each step call ``correct``, ``begin_step``, ``step_shadows``, and ``expect`` with what is commanded.
    """

    def __init__(self, fleet: Fleet, day: Day, spec: ThermostatSpec, initial: State | None) -> None:
        self.fleet, self._day, self._sign = fleet, day, need_sign(fleet)
        self._model = ThermalModel(fleet, day.step_h)
        self._cycling, self._baseline_continues = MinuteModel(fleet, day.step_minutes), initial is not None
        self.units = at_rest(initial or State(fleet.initial_air_c, fleet.initial_mass_c))
        copies = int(np.clip(_ENOUGH_SHADOWS // len(fleet), 1, _MOST_SHADOWS))
        self._shadows, self.engaged = np.tile(self.units, (copies, 1)), np.full(len(fleet), False)
        stagger = _STAGGER * ((np.arange(copies) + 0.5) / copies - 0.5)
        self._stagger_k = np.outer(stagger, fleet.deadband_k * (fleet.stages > 0))
        self._common = 0.0
        self._reading_k2 = _SENSOR_K**2 + spec.reading_step_k**2 / 12
        self._bias_kw2 = (_BIAS_SHARE * fleet.cop * fleet.p_max_kw) ** 2
        self._learnt: Floats = np.repeat([[0.0], [1.0], [1.0]], len(fleet), axis=1)
        self._covariance: Floats = np.zeros((4, 4, len(fleet)))
        self._covariance[_AIR, _AIR], self._covariance[_BIAS, _BIAS] = 1.0, self._bias_kw2
        self._covariance[_STRENGTH, _STRENGTH] = self._covariance[_EXPOSURE, _EXPOSURE] = _FACTOR_SPREAD**2
        self._expected: tuple[Running, Records] | None = None
        self._resumed = False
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
        return np.sqrt(self._covariance[_STRENGTH, _STRENGTH]), np.sqrt(self._covariance[_EXPOSURE, _EXPOSURE])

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
        """After ``step_shadows``, so theirs start from where their own set points would have led."""
        self._shadows[:, homes] = self.trial(StepCommands.held(setpoint_c))[1][homes]
        self.engaged[homes] = True

    def _follow(self, measured: Measurement, online: Bools, expected: Running, expected_units: Records) -> None:
        """From the step that was expected to the one that the reported runtime implies."""
        assert measured.runtime_s is not None and measured.backup_runtime_s is not None and measured.mode is not None
        fleet, model, units, minutes = self.fleet, self._model, self.units, self._day.step_minutes
        share = np.where(online, measured.runtime_s / self._day.step_s, expected.runtime_share)
        backup_kw = measured.backup_runtime_s / self._day.step_s * fleet.backup_heat_kw
        backup_kw = np.where(online, backup_kw, expected.backup_kw)
        self.surprise_kw = (share - expected.runtime_share) * self.full_kw + backup_kw - expected.backup_kw

        per_share_k = model.k_per_kw * (self.capacity_kw / fleet.cop)
        per_kw_k = model.k_per_heat_kw[:, 0]
        missed_k = (share - expected.runtime_share) * self.strength * per_share_k
        missed_k += (backup_kw - expected.backup_kw) * per_kw_k
        air_c, mass_c = state_of(expected_units) + missed_k
        was_on, on = units["mode"] != OFF, np.where(online, measured.mode, expected.mode) != OFF
        # A runtime says how much, but not when within the step, and air that is quick forgets the early minutes.
        unsure = np.abs(share - expected.runtime_share) + share * (1 - share) + (on != (expected.mode != OFF)) / 2
        timing_k = unsure / 4 * (1 - model.transition[0, 0]) * self.strength * per_share_k[0]
        self._spread(
            [model.transition[0, 0], per_kw_k[0], share * per_share_k[0], per_kw_k[0] * self._exposed_kw], timing_k
        )

        seen_starts = np.where(was_on, on & (share < 0.6), share > 0) * (fleet.stages > 0)
        self.starts = np.maximum(seen_starts, expected.starts * (share > 0))
        since_minutes = np.where(on, share, 1 - share) * minutes
        lasted = np.where(was_on == on, units["minutes_in_mode"] + minutes, since_minutes)
        # Where the step went as expected, the copy knows better when the last switch was.
        as_expected = (on == (expected.mode != OFF)) & (np.abs(share - expected.runtime_share) < 0.1)
        units["minutes_in_mode"] = np.where(as_expected, expected_units["minutes_in_mode"], lasted)
        units["air_c"], units["mass_c"], units["mode"] = air_c, mass_c, expected.mode

    def _spread(self, sensitivity: list[Floats], timing_k: Floats) -> None:
        """The covariance a step later. Only the air depends on the others, by ``sensitivity``."""
        covariance, step_h = self._covariance, self._day.step_h
        with_air = np.einsum("ib,ijb->jb", sensitivity, covariance)
        air_k2 = np.einsum("jb,jb->b", with_air, sensitivity)
        covariance[_AIR], covariance[:, _AIR] = with_air, with_air
        covariance[_AIR, _AIR] = air_k2 + timing_k**2
        kept = np.exp(-step_h / _BIAS_MEMORY_H)
        self._learnt[0] *= kept
        covariance[_BIAS] *= kept
        covariance[:, _BIAS] *= kept
        covariance[_BIAS, _BIAS] += (1 - kept**2) * self._bias_kw2
        for factor in (_STRENGTH, _EXPOSURE):
            grown = covariance[factor, factor] + _FACTOR_DRIFT**2 * step_h / 24
            covariance[factor, factor] = np.minimum(grown, _FACTOR_SPREAD**2)

    def _read_common(self, air_c: Floats, online: Bools) -> Floats:
        """Thousands of readings tell at once what one home's filter would take an hour to believe."""
        step_h, per_share_k = self._day.step_h, self._model.k_per_heat_kw[0].sum(axis=0) * self._forecast_gain_kw
        weighted = online * per_share_k / (self._covariance[_AIR, _AIR] + self._reading_k2)
        share = weighted @ (air_c - self.units["air_c"]) / (weighted @ per_share_k + 1 / (_COMMON_SPREAD**2 * step_h))
        self._common = float(np.exp(-step_h / _BIAS_MEMORY_H) * (self._common + _COMMON_GAIN * share))
        self.units["air_c"] += share * per_share_k
        return np.asarray(share * per_share_k)

    def _read(self, air_c: Floats, online: Bools) -> Floats:
        """Returns the correction of the air temperature."""
        with_air = self._covariance[_AIR].copy()
        gain = online * with_air / (with_air[_AIR] + self._reading_k2)
        change = gain * (air_c - self.units["air_c"])
        self._covariance -= gain[:, None] * with_air
        self.units["air_c"] += change[_AIR]
        self._learnt += change[_BIAS:]
        np.clip(self._learnt[1:], *_FACTOR_RANGE, out=self._learnt[1:])
        return np.asarray(change[_AIR])

    def begin_step(self, outdoor_c: float, ghi_w_per_m2: float) -> None:
        """Take the mean weather that is expected over the step."""
        fleet = self.fleet
        self._outdoor_c, self._forecast_gain_kw = outdoor_c, node_gain_kw(fleet, ghi_w_per_m2)
        self._gain_kw = (1 + self._common) * self._forecast_gain_kw
        self.full_kw, self.capacity_kw = at_full_capacity(fleet, outdoor_c)
        self._exposed_kw = fleet.ua_kw_per_k * (outdoor_c - self.units["air_c"]) + 2 * self._gain_kw
        self._extra_kw = self.bias_kw + (self.exposure - 1) * self._exposed_kw

    @property
    def steady_load_kw(self) -> Floats:
        """The heat that the unit must move to keep the air where it is, once the mass has settled."""
        return np.asarray(self._sign * (self._exposed_kw + self._extra_kw))

    @property
    def load_kw(self) -> Floats:
        """The same, now."""
        from_mass_kw = self.fleet.hm_kw_per_k * (self.units["mass_c"] - self.units["air_c"])
        return np.asarray(self.steady_load_kw + self._sign * (from_mass_kw - self._gain_kw))

    def _run(self, units: Records, commands: StepCommands) -> Running:
        gain_kw = self._gain_kw + self._extra_kw, self._gain_kw
        return self._cycling.run(units, commands, self._outdoor_c, gain_kw, self.strength)[0]

    def step_shadows(self, setpoint_c: Floats) -> Floats:
        """Move them to the step's end, and return each home's kW on its own schedule."""
        alone_kw: Floats = np.zeros(len(setpoint_c))
        shadow_kw = alone_kw
        if not self.engaged.all():
            alone_kw = self.trial(StepCommands.held(setpoint_c))[0].power_kw
        if self.engaged.any():
            commands = map(StepCommands.held, setpoint_c + self._stagger_k)
            shadow_kw = np.mean([self._run(*one).power_kw for one in zip(self._shadows, commands, strict=True)], axis=0)
        return np.where(self.engaged, shadow_kw, alone_kw)

    def trial(self, commands: StepCommands) -> tuple[Running, Records]:
        """What the homes would do in this step."""
        # numpy copies records field by field, which takes as long as running them.
        units = self.units.view(float).copy().view(UNIT)
        return self._run(units, commands), units

    def expect(self, commands: StepCommands) -> Floats:
        """Take note of what is commanded, and return the kW that should follow."""
        self._expected = self.trial(commands)
        return self._expected[0].power_kw

    def stored_mwh(self) -> tuple[float, float]:
        """The electricity that the fleet is thought to hold in its air and in its mass."""
        fleet = self.fleet
        at_this_cop = fleet.cop * self.full_kw / (self.capacity_kw * self.strength)
        stored = stored_kwh(fleet, state_of(self.units), self.shadow)
        air_mwh, mass_mwh = (float(fleet.total_mw(kwh * at_this_cop)) for kwh in stored)
        return air_mwh, mass_mwh

    def state_at_midnight(self) -> Carried:
        modes = {name: self.units[name] for name in UNIT.names or () if "mode" in name}
        state = {"learnt": self._learnt, "covariance": self._covariance} | carrying.under("units", modes)
        if self.engaged.any():
            state |= {"shadows": self._shadows.view(float), "engaged": self.engaged * 1.0}
        return state | {"common": np.array(self._common)}

    def resume(self, state: Carried) -> None:
        self._learnt, self._covariance, self._resumed = state["learnt"], state["covariance"], True
        self._common = float(state["common"])
        for name, values in carrying.part("units", state).items():
            self.units[name] = values
        if self._baseline_continues and "shadows" in state:
            self._shadows, self.engaged = state["shadows"].view(UNIT), state["engaged"] > 0
