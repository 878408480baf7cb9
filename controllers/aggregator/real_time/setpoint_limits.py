"""The set points from which a home can hold its band now and later. Temperatures are needs, as in ``mean_cycle``.

For each horizon, the load until then is taken at its plausible worst, and the unit does all that it can against it.
What is then left of the band, less the swing of a cycle, bounds the set point now. So a limit closes in ahead of a
hot afternoon, a cool night, or a step of the schedule.

A home that will leave its band whatever is done is kept only a little on the safe side of its own set point: enough
to be no worse off than on its thermostat, in any phase of the cycle.
"""

from typing import NamedTuple

import numpy as np

from hvactwin.controllers.aggregator.flexibility.mean_cycle import (
    Swing,
    at_full_capacity,
    backup_gap_k,
    need_sign,
    waits_for_backup,
)
from hvactwin.controllers.aggregator.flexibility.weather_margins import Outlook
from hvactwin.controllers.aggregator.real_time.comfort_limits import error_ahead
from hvactwin.controllers.aggregator.real_time.thermostat_estimator import ThermostatEstimator
from hvactwin.core.arrays import Bools, Floats
from hvactwin.core.fleet import Fleet
from hvactwin.core.thermal import held_response_h, hvac_heat, modes
from hvactwin.core.timetable import Timetable

# Limits are found again after the first of these.
HORIZONS_H = (0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8)
# The error of the sun and the gains, as a share of their forecast.
_GAIN_SPREAD = 0.2
_AHEAD_OF_THERMOSTAT_K, _AHEAD_FOR_H = 0.6, 3.0


class SetpointRange(NamedTuple):
    lowest: Floats
    highest: Floats
    risky: Bools  # its own cycle, or its wait for strip heat, may take it out of its band


class SetpointLimits:
    def __init__(self, fleet: Fleet, outlook: Outlook, timetable: Timetable) -> None:
        self._fleet, self._outlook, self._timetable, day = fleet, outlook, timetable, outlook.basis.day
        self._sign, self._backup_gap_k, self.swing = need_sign(fleet), backup_gap_k(fleet), Swing(fleet)
        self._coldest_c = outlook.coldest_c
        self._lags = sorted({day.steps_in(hours) for hours in HORIZONS_H})
        self._errors = [error_ahead(outlook.error_factor_k, lag) for lag in self._lags]
        rate, shape = modes(fleet)
        push = shape[0] * np.einsum("nmb,nb->mb", shape, hvac_heat(fleet) / fleet.heat_per_kw)
        self._k_per_kw = [(push * held_response_h(rate, lag * day.step_h)).sum(axis=0) for lag in self._lags]
        # Tomorrow is taken to be like today.
        steps = np.arange(day.steps + self._lags[-1]) % day.steps
        self._sums = np.cumsum(np.c_[[0, 0], [outlook.outdoor_c[steps], outlook.ghi_w_per_m2[steps]]], axis=1)

    @property
    def valid_steps(self) -> int:
        return self._lags[0]

    def _band(self, step: int) -> tuple[Floats, Floats, Floats]:
        setpoint_c, band_k = self._timetable.at(step)
        own = self._sign * setpoint_c
        return own, own - band_k, own + np.minimum(band_k, self._backup_gap_k)

    def at(self, step: int, error_k: float, estimator: ThermostatEstimator) -> SetpointRange:
        """``error_k`` is the outdoor temperature less its forecast."""
        fleet, sign, sigmas, guard_k = self._fleet, self._sign, self._outlook.sigmas, self._outlook.guard_k
        strength_doubt, exposure_doubt = estimator.doubt()
        strongest_kw = estimator.capacity_kw * (estimator.strength + 2 * strength_doubt)
        load_kw = np.maximum(estimator.load_kw, estimator.steady_load_kw)
        needy_k = self.swing.needy_k(load_kw, estimator.capacity_kw * estimator.strength) + guard_k
        sated_k = self.swing.sated_k(strongest_kw) + guard_k
        own, low, high = self._band(step)
        bands = [self._band(step + lag)[1:] for lag in self._lags]
        lowest = held_low = np.maximum(low, bands[0][0]) + sated_k
        highest = held_high = np.minimum(high, bands[0][1]) - needy_k

        for index, lag in enumerate(self._lags):
            persistence, spread_k = (part[step, 0] for part in self._errors[index])
            outdoor_c, ghi_w_per_m2 = (self._sums[:, step + lag] - self._sums[:, step]) / lag
            outdoor_c += persistence * error_k
            gain_kw = fleet.internal_gain_kw + fleet.solar_aperture_m2 * ghi_w_per_m2 / 1000
            exposed_kw = sign * (fleet.ua_kw_per_k * (outdoor_c - sign * own) + gain_kw)
            load_kw = estimator.exposure * exposed_kw + persistence * sign * estimator.bias_kw
            unsure_kw2 = (fleet.ua_kw_per_k * spread_k) ** 2 + (_GAIN_SPREAD * gain_kw) ** 2
            unsure_kw2 = estimator.exposure**2 * unsure_kw2 + (exposure_doubt * exposed_kw) ** 2
            rated_kw = at_full_capacity(fleet, outdoor_c)[1]
            spare_kw = estimator.strength * rated_kw - load_kw
            spare_kw -= sigmas * np.sqrt(unsure_kw2 + (strength_doubt * rated_kw) ** 2)
            # The band may step at any time until the next horizon.
            (low, high), (next_low, next_high) = bands[index], bands[min(index + 1, len(bands) - 1)]
            low, high = np.maximum(low, next_low) + sated_k, np.minimum(high, next_high) - needy_k
            ahead_k = _AHEAD_OF_THERMOSTAT_K * (lag * self._outlook.basis.day.step_h <= _AHEAD_FOR_H)
            enough = np.minimum(own, high) - ahead_k
            highest = np.minimum(highest, np.maximum(high + spare_kw * self._k_per_kw[index], enough))
            drift_k = (load_kw - sigmas * np.sqrt(unsure_kw2)) * self._k_per_kw[index]
            lowest = np.maximum(lowest, np.minimum(low - drift_k, np.maximum(own, low) + ahead_k))

        # The band that holds now comes before later ones. Limits that cross meet nearest to the home's own set point.
        crossed = lowest > highest
        meeting = np.clip(np.clip(own, highest, lowest), *np.sort([held_low, held_high], axis=0))
        weakest = (estimator.strength - np.hypot(strength_doubt, exposure_doubt)) / estimator.exposure
        risky = (sated_k > fleet.band_k) | waits_for_backup(fleet, self._coldest_c + min(error_k, 0), weakest)
        return SetpointRange(np.where(crossed, meeting, lowest), np.where(crossed, meeting, highest), risky)
