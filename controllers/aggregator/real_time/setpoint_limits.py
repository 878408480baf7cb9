"""The set points from which a home can hold its band now and later. Temperatures are needs, as in ``mean_cycle``.

For each horizon, the mean load L until then is taken at its plausible worst, with the unit at full capacity Q or off:

    highest = top + r (Q - L - k sigma)        lowest = bottom - r (L - k sigma)

Top and bottom are the band's edges less the swing of a cycle and the guard. r is the air's step response in K/kW, k
the safety factor, and sigma the standard deviation in kW of Q - L or of L. So a limit closes in ahead of a
hot afternoon, a cool night, or a step of the schedule.

A home that will leave its band whatever is done is kept only a little on the safe side of its own set point: enough to
be no worse off than on its thermostat, in any phase of the cycle.
"""

from typing import NamedTuple

import numpy as np

from hvactwin.controllers.aggregator.flexibility.mean_cycle import (
    Swing,
    backup_gap_k,
    need_sign,
    waits_for_backup,
)
from hvactwin.controllers.aggregator.flexibility.weather_margins import Outlook
from hvactwin.controllers.aggregator.real_time.comfort_limits import error_ahead
from hvactwin.controllers.aggregator.real_time.thermostat_estimator import ThermostatEstimator
from hvactwin.core.arrays import Bools, Floats
from hvactwin.core.compiling import cached_njit
from hvactwin.core.equipment import capacity_and_cop
from hvactwin.core.fleet import Fleet
from hvactwin.core.thermal import held_response_h, hvac_heat, modes
from hvactwin.core.timetable import Timetable

# The horizons that are checked. The limits are recomputed whenever the shortest has passed.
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
        self._coldest_c, self._rated_kw = outlook.coldest_c, fleet.cop * fleet.p_max_kw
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
        """Each home's range of set points at this step. ``error_k`` is the outdoor temperature less its forecast."""
        fleet, sign, sigmas, guard_k = self._fleet, self._sign, self._outlook.sigmas, self._outlook.guard_k
        strength_doubt, exposure_doubt = estimator.doubt()
        strongest_kw = estimator.capacity_kw * (estimator.strength + 2 * strength_doubt)
        load_kw = np.maximum(estimator.load_kw, estimator.steady_load_kw)
        needy_k = self.swing.needy_k(load_kw, estimator.capacity_kw * estimator.strength) + guard_k
        sated_k = self.swing.sated_k(strongest_kw) + guard_k
        steps = [step + lag for lag in (0, *self._lags)]
        by_spell = {spell: self._band(one) for spell, one in {self._timetable.spell(one): one for one in steps}.items()}
        (own, low, high), *bands = (by_spell[self._timetable.spell(one)] for one in steps)
        held_low, held_high = np.maximum(low, bands[0][1]) + sated_k, np.minimum(high, bands[0][2]) - needy_k
        lowest, highest = held_low.copy(), held_high.copy()

        model = sign, fleet.ua_kw_per_k, fleet.internal_gain_kw, fleet.solar_aperture_m2, self._rated_kw, fleet.fan_kw
        learnt = estimator.bias_kw, estimator.strength, estimator.exposure, strength_doubt, exposure_doubt
        persistence, spread_k = (np.array([errors[part][step, 0] for errors in self._errors]) for part in (0, 1))
        outdoor_c, ghi_w_per_m2 = (self._sums[:, steps[1:]] - self._sums[:, [step]]) / self._lags
        outdoor_c += persistence * error_k
        capacity_shares = capacity_and_cop(outdoor_c)[0]
        for index, lag in enumerate(self._lags):
            weather = outdoor_c[index], ghi_w_per_m2[index], persistence[index], spread_k[index], float(sigmas)
            ahead_k = _AHEAD_OF_THERMOSTAT_K * (lag * self._outlook.basis.day.step_h <= _AHEAD_FOR_H)
            # The band may step at any time until the next horizon.
            band = own, *bands[index][1:], *bands[min(index + 1, len(bands) - 1)][1:], sated_k, needy_k
            capacity_share = capacity_shares[:, index].take(fleet.curve)
            _narrow(lowest, highest, (*model, capacity_share, self._k_per_kw[index]), learnt, band, weather, ahead_k)

        # The band that holds now comes before later ones. Limits that cross meet nearest to the home's own set point.
        crossed = lowest > highest
        meeting = np.clip(
            np.clip(own, highest, lowest), np.minimum(held_low, held_high), np.maximum(held_low, held_high)
        )
        weakest = (estimator.strength - np.hypot(strength_doubt, exposure_doubt)) / estimator.exposure
        risky = (sated_k > fleet.band_k) | waits_for_backup(fleet, self._coldest_c + min(error_k, 0), weakest)
        return SetpointRange(np.where(crossed, meeting, lowest), np.where(crossed, meeting, highest), risky)


@cached_njit(error_model="numpy")
def _narrow(
    lowest: Floats,
    highest: Floats,
    model: tuple[Floats, ...],
    learnt: tuple[Floats, ...],
    band: tuple[Floats, ...],
    weather: tuple[float, ...],
    ahead_k: float,
) -> None:
    """Narrow the limits in place, for one horizon and the mean weather until then."""
    sign, ua_kw_per_k, internal_kw, aperture_m2, rated_kw, fan_kw, capacity_share, k_per_kw = model
    bias_kw, strength, exposure, strength_doubt, exposure_doubt = learnt
    own, first_low, first_high, next_low, next_high, sated_k, needy_k = band
    outdoor_c, ghi_w_per_m2, persistence, spread_k, sigmas = weather
    for i in range(len(own)):
        gain_kw = internal_kw[i] + aperture_m2[i] * (ghi_w_per_m2 / 1000)
        exposed_kw = sign[i] * (ua_kw_per_k[i] * (outdoor_c - sign[i] * own[i]) + gain_kw)
        load_kw = exposure[i] * exposed_kw + persistence * sign[i] * bias_kw[i]
        unsure_kw2 = (ua_kw_per_k[i] * spread_k) ** 2 + (_GAIN_SPREAD * gain_kw) ** 2
        unsure_kw2 = exposure[i] ** 2 * unsure_kw2 + (exposure_doubt[i] * exposed_kw) ** 2
        capacity_kw = max(rated_kw[i] * capacity_share[i] - sign[i] * fan_kw[i], 1e-9)
        spare_kw = strength[i] * capacity_kw - load_kw
        spare_kw -= sigmas * np.sqrt(unsure_kw2 + (strength_doubt[i] * capacity_kw) ** 2)
        low, high = max(first_low[i], next_low[i]) + sated_k[i], min(first_high[i], next_high[i]) - needy_k[i]
        highest[i] = min(highest[i], max(high + spare_kw * k_per_kw[i], min(own[i], high) - ahead_k))
        drift_k = (load_kw - sigmas * np.sqrt(unsure_kw2)) * k_per_kw[i]
        lowest[i] = max(lowest[i], min(low - drift_k, max(own[i], low) + ahead_k))
