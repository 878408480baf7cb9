"""Estimates each building's state from its air temperature and its metered power.

The observer is an alpha-beta filter. The *innovation* is the reading less the model's prediction. A share α of it
corrects the air temperature, and a share β is booked as heat that the model lacks, which then acts in every step.
The mass temperature has no sensor, and follows the model.

Leave the mass aside, and let the air keep a share a of an error over a step. The errors then decay by the roots of

    z² - ((1 - α) a + 1 - β) z + (1 - α) a = 0.

The gains are our choice, not a fit. α = 0.7 passes most of a reading, because a wrong model costs more comfort
than sensor noise does. β = 0.25 is near the critical damping of a slow building, 2 - α - 2 √(1 - α) = 0.2. The
larger root is then between 0.55 (a = 1) and 0.75 (a = 0), so errors die out by at least a quarter a step.
"""

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.messages import Measurement
from hvactwin.core.thermal import State, ThermalModel, node_gain_kw, stored_kwh

_AIR_GAIN, _DISTURBANCE_GAIN = 0.7, 0.25
# ``doubt_k``, a margin on the comfort limits, is half of the largest recent innovation. It decays by a tenth a step.
_DOUBT, _DOUBT_MEMORY = 0.5, 0.9


class Estimator:
    """Estimates the buildings' state and their *shadow*: the baseline state that thermostats alone would reach.

    Call ``correct`` and then ``predict`` at each step. Arrays may have a leading axis of samples.
    """

    def __init__(self, model: ThermalModel, initial: State | None = None) -> None:
        """The shadow starts from the fleet's initial temperatures; so do the buildings, without ``initial``."""
        self._model, fleet = model, model.fleet
        self.shadow = State(fleet.initial_air_c, fleet.initial_mass_c)
        self.state = initial or self.shadow
        self._disturbance_k: Floats = np.zeros(len(fleet))
        self.doubt_k = self._disturbance_k
        self._outdoor_c: float | Floats | None = None

    def correct(self, measured: Measurement) -> None:
        """Bring the estimates up to this reading. A building that is offline is taken to be on its thermostat."""
        if self._outdoor_c is not None:
            rise_k = measured.outdoor_c - self._outdoor_c
            power_kw, online = measured.power_kw, 1.0 if measured.online is None else measured.online
            if measured.online is not None:
                power_kw = np.where(online, power_kw, self._model.thermostat_kw(self.drift))
            expected = self._model.finish(self.drift, power_kw, rise_k)
            innovation_k = online * (measured.air_c - expected.air_c)
            self.state = State(expected.air_c + _AIR_GAIN * innovation_k, expected.mass_c)
            self._disturbance_k = self._disturbance_k + _DISTURBANCE_GAIN * innovation_k
            self.doubt_k = np.maximum(_DOUBT_MEMORY * self.doubt_k, _DOUBT * np.abs(innovation_k))
            self.shadow = self._model.finish(self._shadow_drift, self.shadow_kw, rise_k)
        self._outdoor_c = measured.outdoor_c

    def predict(self, outdoor_c: float | Floats, ghi_w_per_m2: float) -> None:
        """Find where the buildings drift in this step with their units off, and what the shadow draws and reaches."""
        model = self._model
        forcing = model.forcing(outdoor_c, node_gain_kw(model.fleet, ghi_w_per_m2))
        forcing = State(forcing.air_c + self._disturbance_k, forcing.mass_c)
        self.drift: State = model.drift(self.state, forcing)
        self._shadow_drift: State = model.drift(self.shadow, forcing)
        self.shadow_kw: Floats = model.thermostat_kw(self._shadow_drift)
        self.shadow_next_c: Floats = self._shadow_drift.air_c + model.k_per_kw[0] * self.shadow_kw

    def stored_mwh(self) -> tuple[Floats, Floats]:
        """The electricity that the fleet is thought to hold in its air and in its mass."""
        fleet = self._model.fleet
        air_kwh, mass_kwh = stored_kwh(fleet, self.state, self.shadow)
        return fleet.total_mw(air_kwh), fleet.total_mw(mass_kwh)
