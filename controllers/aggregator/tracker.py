"""Real-time control of one fleet from its sensors and meters. Arrays may have a leading axis of samples."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hvactwin.controllers.aggregator.corridor import Edge, edge
from hvactwin.controllers.aggregator.outlook import Outlook, thermostat_kw
from hvactwin.core.arrays import Bools, Floats
from hvactwin.core.fleet import Fleet
from hvactwin.core.messages import Measurement
from hvactwin.core.thermal import State, ThermalModel, node_gain_kw, stored_kwh

# The observer's trust in a reading, and the share of a surprise that it books as unmodelled heat.
_AIR_GAIN = 0.7
_DISTURBANCE_GAIN = 0.25
# A step covers at most this share of the way to an edge, so that a wrong model does not overshoot it.
_APPROACH = 0.6
# A building that keeps surprising the observer is held further from its edges, by this much of a recent surprise.
_DOUBT, _DOUBT_MEMORY = 0.5, 0.9


@dataclass(frozen=True)
class Policy:
    """What stays the same all day, and between the samples of a validation."""

    fleet: Fleet
    outlook: Outlook
    controlled: Bools  # the others stay on their thermostats

    @cached_property
    def model(self) -> ThermalModel:
        return ThermalModel(self.fleet, self.outlook.basis.day.step_h)

    @cached_property
    def edges(self) -> tuple[Edge, Edge]:
        return edge(self.fleet, self.outlook, -1), edge(self.fleet, self.outlook, 1)

    @cached_property
    def forecast_thermostat_kw(self) -> Floats:
        return thermostat_kw(self.fleet, self.outlook)


class Tracker:
    """Estimates each building's state, and beside it the state that its thermostat alone would have reached.

    That shadow's power is the baseline, so a forecast error moves the baseline and is not sold as reserve.
    Call ``observe`` and then ``command`` at each step.
    """

    def __init__(self, policy: Policy) -> None:
        self.policy, self._model = policy, policy.model
        fleet = policy.fleet
        self.estimate = self._shadow = State(fleet.initial_air_c, fleet.initial_mass_c)
        self._disturbance_k: Floats = np.zeros(len(fleet))
        self._doubt_k = self._disturbance_k
        self._planned = State(self._disturbance_k, self._disturbance_k)
        self._outdoor_c: float | Floats = 0.0

    def update(self, step: int, measured: Measurement) -> None:
        """Bring the estimates up to this reading. The mass temperature follows from the model alone."""
        if step > 0:
            rise_k = measured.outdoor_c - self._outdoor_c
            expected = self._model.finish(self._drift, measured.power_kw, rise_k)
            surprise_k = measured.air_c - expected.air_c
            self.estimate = State(expected.air_c + _AIR_GAIN * surprise_k, expected.mass_c)
            self._disturbance_k = self._disturbance_k + _DISTURBANCE_GAIN * surprise_k
            self._doubt_k = np.maximum(_DOUBT_MEMORY * self._doubt_k, _DOUBT * np.abs(surprise_k))
            self._shadow = self._model.finish(self._shadow_drift, self._shadow_kw, rise_k)
        self._outdoor_c = measured.outdoor_c

    def observe(self, step: int, measured: Measurement) -> None:
        """Update, then find each building's baseline and, with feedback, the least and most that it can take."""
        self.update(step, measured)
        model, policy = self._model, self.policy
        forcing = model.forcing(measured.outdoor_c, node_gain_kw(policy.fleet, policy.outlook.ghi_w_per_m2[step]))
        forcing = State(forcing.air_c + self._disturbance_k, forcing.mass_c)
        self._drift: State = model.drift(self.estimate, forcing)
        self._shadow_drift: State = model.drift(self._shadow, forcing)
        self._shadow_kw: Floats = model.thermostat_kw(self._shadow_drift)
        if policy.outlook.feedback:
            self.baseline_kw = self._shadow_kw
            self._find_headroom(step + 1, measured.outdoor_c - policy.outlook.outdoor_c[step])
        else:
            self.baseline_kw = np.where(policy.controlled, policy.forecast_thermostat_kw[step], self._shadow_kw)

    def _find_headroom(self, instant: int, error_k: float | Floats) -> None:
        model, policy, air_c = self._model, self.policy, self.estimate.air_c
        self._shadow_next_c = self._shadow_drift.air_c + model.k_per_kw[0] * self._shadow_kw
        floor_c = policy.fleet.setpoint_c - policy.edges[0].at(instant, error_k) + self._doubt_k
        ceiling_c = policy.fleet.setpoint_c + policy.edges[1].at(instant, error_k) - self._doubt_k
        floor_c += (1 - _APPROACH) * np.maximum(air_c - floor_c, 0)
        ceiling_c += (1 - _APPROACH) * np.minimum(air_c - ceiling_c, 0)
        # What the thermostat would do is always allowed.
        cold_kw = model.power_to_reach_kw(self._drift, np.minimum(floor_c, self._shadow_next_c))
        warm_kw = model.power_to_reach_kw(self._drift, np.maximum(ceiling_c, self._shadow_next_c))
        self.least_kw = model.limited_kw(np.minimum(cold_kw, warm_kw))
        self.most_kw = model.limited_kw(np.maximum(cold_kw, warm_kw))
        if not policy.controlled.all():
            self.least_kw = np.where(policy.controlled, self.least_kw, self._shadow_kw)
            self.most_kw = np.where(policy.controlled, self.most_kw, self._shadow_kw)

    def stored_mwh(self) -> tuple[Floats, Floats]:
        """The electricity that the fleet is thought to hold in its air and in its mass."""
        fleet = self.policy.fleet
        air_kwh, mass_kwh = stored_kwh(fleet, self.estimate, self._shadow)
        return fleet.total_mw(air_kwh), fleet.total_mw(mass_kwh)

    def command(self, step: int, plan_kw: Floats, call_mw: float) -> Floats:
        """Each unit's power, or NaN for its own thermostat. ``plan_kw`` is its part of the spline, by coefficient.

        With feedback each unit aims at its planned temperature, and what is left of the call is shared out in
        proportion to headroom.
        """
        model, policy = self._model, self.policy
        planned_kw = plan_kw @ policy.outlook.basis.step_means[step]
        if policy.outlook.feedback:
            nothing = State(np.zeros(1), np.zeros(1))
            self._planned = model.finish(model.drift(self._planned, nothing), planned_kw, 0.0)
            power_kw = model.power_to_reach_kw(self._drift, self._shadow_next_c + self._planned.air_c)
            power_kw = np.minimum(np.maximum(power_kw, self.least_kw), self.most_kw)
            left_mw = (call_mw + policy.fleet.total_mw(self.baseline_kw - power_kw))[..., None]
            headroom_kw = np.where(left_mw > 0, self.most_kw, self.least_kw) - power_kw
            headroom_mw = np.abs(policy.fleet.total_mw(headroom_kw))[..., None]
            power_kw += np.minimum(np.abs(left_mw) / np.maximum(headroom_mw, 1e-12), 1) * headroom_kw
        else:
            power_kw = self.baseline_kw + planned_kw
        return power_kw if policy.controlled.all() else np.where(policy.controlled, power_kw, np.nan)
