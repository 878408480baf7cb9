"""Shares a call among ideal buildings, which are told their power. Arrays may have a leading axis of samples."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from hvactwin.controllers.aggregator.flexibility.weather_margins import Outlook, thermostat_kw
from hvactwin.controllers.aggregator.real_time.comfort_limits import ComfortLimit, comfort_limit
from hvactwin.controllers.aggregator.real_time.estimator import Estimator
from hvactwin.core.arrays import Bools, Carried, Floats
from hvactwin.core.fleet import Fleet
from hvactwin.core.messages import Call, Commands, Estimate, Measurement, Report
from hvactwin.core.thermal import State, ThermalModel

# A step covers at most this share of the way to a comfort limit, so that a wrong model does not overshoot it.
_APPROACH = 0.6


@dataclass(frozen=True)
class Policy:
    """A tracker's inputs that stay the same all day, and between the samples of a validation."""

    fleet: Fleet
    outlook: Outlook
    controlled: Bools  # the others stay on their thermostats
    initial: State | None = None  # the buildings' estimated state, if it differs from the baseline's
    carried: Carried = field(default_factory=dict)

    @cached_property
    def model(self) -> ThermalModel:
        return ThermalModel(self.fleet, self.outlook.basis.day.step_h)

    @cached_property
    def comfort_limits(self) -> tuple[ComfortLimit, ComfortLimit]:
        return comfort_limit(self.fleet, self.outlook, -1), comfort_limit(self.fleet, self.outlook, 1)

    @cached_property
    def forecast_thermostat_kw(self) -> Floats:
        return thermostat_kw(self.fleet, self.outlook)


class PowerTracker:
    """Makes a fleet follow a call within its comfort limits. Call ``observe`` and then ``command`` at each step.

    The baseline is the power of the estimator's shadow, so a forecast error moves the baseline and is not sold as
    reserve.
    """

    def __init__(self, policy: Policy) -> None:
        self.policy, self._model = policy, policy.model
        self.estimator = Estimator(policy.model, policy.initial)
        # An offset from the day before is left to fade, as one from an earlier call would.
        self._planned = State(*np.subtract(self.estimator.state, self.estimator.shadow))

    def observe(self, step: int, measured: Measurement) -> None:
        """Find each building's baseline and, with feedback, the least and the most power that it can take."""
        policy, estimator = self.policy, self.estimator
        estimator.correct(measured)
        estimator.predict(measured.outdoor_c, policy.outlook.ghi_w_per_m2[step])
        self._reachable = measured.reachable
        if policy.outlook.feedback:
            self.baseline_kw = estimator.shadow_kw
            self._find_headroom(step + 1, measured.outdoor_c - policy.outlook.outdoor_c[step])
        else:
            self.baseline_kw = np.where(policy.controlled, policy.forecast_thermostat_kw[step], estimator.shadow_kw)

    def _find_headroom(self, instant: int, error_k: float | Floats) -> None:
        model, policy, estimator = self._model, self.policy, self.estimator
        cold, warm = policy.comfort_limits
        # A building with large recent innovations is held further from its limits.
        floor_c = policy.fleet.setpoint_c - cold.at(instant, error_k) + estimator.doubt_k
        ceiling_c = policy.fleet.setpoint_c + warm.at(instant, error_k) - estimator.doubt_k
        floor_c += (1 - _APPROACH) * np.maximum(estimator.state.air_c - floor_c, 0)
        ceiling_c += (1 - _APPROACH) * np.minimum(estimator.state.air_c - ceiling_c, 0)
        # What the thermostat would do is always allowed.
        cold_kw = model.power_to_reach_kw(estimator.drift, np.minimum(floor_c, estimator.shadow_next_c))
        warm_kw = model.power_to_reach_kw(estimator.drift, np.maximum(ceiling_c, estimator.shadow_next_c))
        self.least_kw = model.limited_kw(np.minimum(cold_kw, warm_kw))
        self.most_kw = model.limited_kw(np.maximum(cold_kw, warm_kw))
        if self._reachable is not None:
            own_kw = model.thermostat_kw(estimator.drift)
            self.least_kw, self.most_kw = (
                np.where(self._reachable, kw, own_kw) for kw in (self.least_kw, self.most_kw)
            )
        if not policy.controlled.all():
            self.least_kw = np.where(policy.controlled, self.least_kw, estimator.shadow_kw)
            self.most_kw = np.where(policy.controlled, self.most_kw, estimator.shadow_kw)

    def command(self, call: Call) -> Commands:
        """Each unit's power, or NaN for its own thermostat.

        With feedback each unit aims at its planned temperature, and what is left of the call is shared out in
        proportion to headroom.
        """
        model, policy, planned_kw = self._model, self.policy, call.planned_kw
        assert planned_kw is not None
        if policy.outlook.feedback:
            nothing = State(np.zeros(1), np.zeros(1))
            self._planned = model.finish(model.drift(self._planned, nothing), planned_kw, 0.0)
            power_kw = model.power_to_reach_kw(self.estimator.drift, self.estimator.shadow_next_c + self._planned.air_c)
            power_kw = np.minimum(np.maximum(power_kw, self.least_kw), self.most_kw)
            left_mw = (call.change_mw + policy.fleet.total_mw(self.baseline_kw - power_kw))[..., None]
            headroom_kw = np.where(left_mw > 0, self.most_kw, self.least_kw) - power_kw
            headroom_mw = np.abs(policy.fleet.total_mw(headroom_kw))[..., None]
            power_kw += np.minimum(np.abs(left_mw) / np.maximum(headroom_mw, 1e-12), 1) * headroom_kw
        else:
            power_kw = self.baseline_kw + planned_kw
        return Commands(power_kw if policy.controlled.all() else np.where(policy.controlled, power_kw, np.nan))

    def report(self) -> Report:
        fleet = self.policy.fleet
        baseline_mw = fleet.total_mw(self.baseline_kw)
        figures: list[Any] = [baseline_mw]  # by sample, if there are any
        if self.policy.outlook.feedback:
            figures += [fleet.total_mw(kw) - baseline_mw for kw in (self.least_kw, self.most_kw)]
            figures += self.estimator.stored_mwh()
        return Report(*figures)

    def estimate(self, declared_mw: float) -> Estimate:
        fleet = self.policy.fleet
        return Estimate(
            declared_mw, *self.estimator.state, self.baseline_kw, fleet.p_max_kw, fleet.setpoint_c, fleet.band_k
        )

    def follow(self, commands: Commands) -> None:
        """Do nothing: the meters will show the estimator what another tracker's commands did."""

    def close(self, measured: Measurement) -> tuple[State, State]:
        """The estimates of the buildings and of their shadow at midnight."""
        self.estimator.correct(measured)
        return self.estimator.state, self.estimator.shadow
