"""The second-order equivalent thermal parameter (ETP) model, stepped exactly.

    Ca dTa/dt = UA (To - Ta) + Hm (Tm - Ta) + air gain  + (1 - f) Q
    Cm dTm/dt =                Hm (Ta - Tm) + mass gain +      f  Q

Q is COP times electric power, negative when cooling. Over a step, power and gains are constant and the
outdoor temperature To runs straight. Buildings are the last axis of every array.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.fleet import Fleet


class State(NamedTuple):
    """Each building's air and mass temperature, in °C."""

    air_c: Floats
    mass_c: Floats


class Modes(NamedTuple):
    """The model in the coordinates that decouple it: ``dy/dt = -rate * y + shape.T @ heat``, ``T = shape @ y``."""

    rate_per_h: Floats  # mode, building
    shape: Floats  # node, mode, building


def modes(fleet: Fleet) -> Modes:
    """The eigenvalues in 1/h and the eigenvectors of ``C dT/dt = -G T``, for capacities C and conductances G."""
    conductance = np.array(
        [[fleet.ua_kw_per_k + fleet.hm_kw_per_k, -fleet.hm_kw_per_k], [-fleet.hm_kw_per_k, fleet.hm_kw_per_k]]
    )
    scale = np.array([fleet.ca_kwh_per_k, fleet.cm_kwh_per_k]) ** -0.5
    rate, vectors = np.linalg.eigh(np.moveaxis(scale[:, None] * conductance * scale, -1, 0))
    return Modes(np.maximum(rate.T, 1e-12), scale[:, None] * np.moveaxis(vectors, 0, -1))


def hvac_heat(fleet: Fleet) -> Floats:
    """Heat into the air and into the mass for each electric kW."""
    return np.array([1 - fleet.mass_fraction, fleet.mass_fraction]) * fleet.heat_per_kw


def node_gain_kw(fleet: Fleet, ghi_w_per_m2: float | Floats) -> Floats:
    """Internal and solar gain into each node: half to the air and half to the mass, as in GridLAB-D."""
    return (fleet.internal_gain_kw + fleet.solar_aperture_m2 * ghi_w_per_m2 / 1000) / 2


def steady_kw(fleet: Fleet, outdoor_c: float, ghi_w_per_m2: float) -> Floats:
    """The power that holds each set point in unchanging weather, at the rated COP and within the unit's range."""
    load_kw = fleet.ua_kw_per_k * (fleet.setpoint_c - outdoor_c) - 2 * node_gain_kw(fleet, ghi_w_per_m2)
    return np.clip(load_kw / fleet.heat_per_kw, fleet.p_min_kw, fleet.p_max_kw)


def held_response_h(rate_per_h: Floats, hours: float | Floats) -> Floats:
    """The step response of a first-order lag, ``(1 - exp(-rate * hours)) / rate``, in hours."""
    return np.asarray(-np.expm1(-rate_per_h * hours) / rate_per_h)


class ThermalModel:
    """The exact solution, over one step, of the second-order equivalent thermal parameter (ETP) model.

        Ca dTa/dt = UA (To - Ta) + Hm (Tm - Ta) + G + (1 - f) Q
        Cm dTm/dt =                Hm (Ta - Tm) + G +      f  Q

    Ta, Tm and To are the air, mass and outdoor temperatures in °C, and t is in hours. Ca and Cm are in kWh/K, and UA
    and Hm in kW/K. G is ``node_gain_kw``, Q is the unit's heat in kW, and f is ``mass_fraction``. This is equation (1)
    of Liu and others, with the gains of GridLAB-D's house. Q holds through the step, and To runs straight.

    The step is split in two, so that a controller can see the drift before it picks a power.
    """

    def __init__(self, fleet: Fleet, step_h: float) -> None:
        self.fleet = fleet
        rate, shape = modes(fleet)
        decay = rate * step_h
        held_h = held_response_h(rate, step_h)
        # The closed form cancels for slow modes, where its series is exact enough.
        rising_h = np.where(decay > 1e-4, (step_h - held_h) / decay, step_h * (1 / 2 - decay / 6))

        def in_nodes(per_mode: Floats) -> Floats:
            return np.asarray(np.einsum("imb,mb,jmb->ijb", shape, per_mode, shape))

        self.transition = in_nodes(np.exp(-decay)) * np.array([fleet.ca_kwh_per_k, fleet.cm_kwh_per_k])
        self.k_per_heat_kw = in_nodes(held_h)
        self.k_per_kw = (self.k_per_heat_kw * hvac_heat(fleet)).sum(axis=1)
        self.per_outdoor = self.k_per_heat_kw[:, 0] * fleet.ua_kw_per_k
        self.per_outdoor_rise = in_nodes(rising_h)[:, 0] * fleet.ua_kw_per_k
        self._k_per_gain_kw = self.k_per_heat_kw.sum(axis=1)

    def forcing(self, outdoor_c: float | Floats, gain_kw: float | Floats) -> State:
        """What the weather and the gains add in a step, if the outdoor temperature holds."""
        return State(*(self.per_outdoor[i] * outdoor_c + self._k_per_gain_kw[i] * gain_kw for i in (0, 1)))

    def drift(self, state: State, forcing: State) -> State:
        """The state a step later with the unit off."""
        rows = self.transition
        return State(*(rows[i, 0] * state.air_c + rows[i, 1] * state.mass_c + forcing[i] for i in (0, 1)))

    def finish(self, drift: State, power_kw: Floats, outdoor_rise_k: float | Floats) -> State:
        """The state a step later, given the power drawn and how far the outdoor temperature rose."""
        return State(
            *(drift[i] + self.k_per_kw[i] * power_kw + self.per_outdoor_rise[i] * outdoor_rise_k for i in (0, 1))
        )

    def power_to_reach_kw(self, drift: State, air_c: float | Floats) -> Floats:
        """The power, whatever the unit's limits, that brings the air to a temperature in one step."""
        return np.asarray((air_c - drift.air_c) / self.k_per_kw[0])

    def limited_kw(self, power_kw: Floats) -> Floats:
        return np.minimum(np.maximum(power_kw, self.fleet.p_min_kw), self.fleet.p_max_kw)

    def thermostat_kw(self, drift: State) -> Floats:
        """An ideal modulating thermostat: it holds the set point wherever the unit's limits allow."""
        return self.limited_kw(self.power_to_reach_kw(drift, self.fleet.setpoint_c))


@dataclass(frozen=True)
class Trajectory:
    """Temperatures at step boundaries and power over steps; time by buildings."""

    air_c: Floats
    mass_c: Floats
    power_kw: Floats


def simulate(
    model: ThermalModel, outdoor_c: Floats, ghi_w_per_m2: Floats, power_kw: Floats | None = None
) -> Trajectory:
    """A day from the fleet's initial state, under the given powers or else under the thermostats."""
    fleet = model.fleet
    states = [State(fleet.initial_air_c, fleet.initial_mass_c)]
    powers_kw = []
    for step, ghi in enumerate(ghi_w_per_m2):
        drift = model.drift(states[-1], model.forcing(outdoor_c[step], node_gain_kw(fleet, ghi)))
        powers_kw.append(model.thermostat_kw(drift) if power_kw is None else model.limited_kw(power_kw[step]))
        states.append(model.finish(drift, powers_kw[-1], outdoor_c[step + 1] - outdoor_c[step]))
    air_c, mass_c = (np.array(node) for node in zip(*states, strict=True))
    return Trajectory(air_c, mass_c, np.array(powers_kw))


def stored_kwh(fleet: Fleet, state: State, reference: State) -> tuple[Floats, Floats]:
    """Electricity held as heat or cold in the air and in the mass, beyond the reference state."""
    return (
        fleet.ca_kwh_per_k * (state.air_c - reference.air_c) / fleet.heat_per_kw,
        fleet.cm_kwh_per_k * (state.mass_c - reference.mass_c) / fleet.heat_per_kw,
    )


def starting_from(fleet: Fleet, state: State) -> Fleet:
    return replace(fleet, initial_air_c=state.air_c, initial_mass_c=state.mass_c)
