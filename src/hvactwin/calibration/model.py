"""The stochastic two-node (ETP) model of a home and its Kalman filter, run for many trial parameter sets at once.

    Ca dTa/dt = UA (To - Ta) + Hm (Tm - Ta) + G / 2 + Q + white noise
    Cm dTm/dt =                Hm (Ta - Tm) + G / 2

Q is the equipment's heat, from the logged runtimes. Runtime reveals only ratios, so every kW here is a share of the
unit's rated capacity. G is the sum of internal and solar gain, two daily harmonics (``habit_*``), and two unmeasured
first-order autoregressive gains for what the model lacks: a quick one, such as a cloud, and a slow one, such as a
visit or a spell of wind. The filter's state is Ta, Tm and those two gains. The other symbols are ``core.thermal``'s.
"""

from typing import Any, NamedTuple

import numpy as np

from hvactwin.calibration.seasons import Season
from hvactwin.calibration.switches import switches_of
from hvactwin.core.arrays import Bools, Floats, Ints
from hvactwin.core.compiling import cached_njit
from hvactwin.core.equipment import LOW_STAGE_SHARE
from hvactwin.core.fleet import Fleet
from hvactwin.core.thermal import ThermalModel
from hvactwin.readers.tabular.times import DAY_S

QUICK_GAIN_H, SLOW_GAIN_H = 1.5, 168.0
LEAD_H = 24
_SLOWEST_H = 1000.0
# Each parameter's prior: its median, and the standard deviation of its logarithm. The medians are of fits to real logs.
_POSITIVE = {
    "ua": (1 / 35, 0.6),
    "hm": (0.25, 1.0),
    "ca": (1 / 3, 0.8),
    "slow_h": (80, 0.7),  # Cm over UA
    "internal_gain": (0.07, 1.0),
    "aperture": (0.25, 1.0),
    "other_capacity": (1.0, 0.7),
    "backup_capacity": (0.8, 0.7),
    "reading_noise": (0.05, 1.5),
    "air_noise": (0.05, 1.5),
    "quick_noise": (0.04, 1.5),
    "slow_noise": (0.02, 1.5),
    "switch_noise": (0.05, 1.5),
}
# Normal priors: mean and standard deviation. ``reading_at`` sets how far through its step a reading is taken: half way
# for a step's mean. The unit starts and stops at ``StartsAndStops.level_c + switch_middle ± switch_half``.
_SIGNED = {
    "reading_at": (-0.3, 1.0),
    "switch_middle": (0.0, 0.3),
    "switch_half": (0.25, 0.3),
    "usual_share": (0.5, 0.3),  # see ``runtime.held_c``
    **{f"habit_{number}": (0.0, 0.05) for number in range(4)},
}
NAMES = (*_POSITIVE, *_SIGNED)
PRIOR_MEAN = np.array([np.log(median) for median, _ in _POSITIVE.values()] + [mean for mean, _ in _SIGNED.values()])
PRIOR_SPREAD = np.array([spread for _, spread in (_POSITIVE | _SIGNED).values()])


def named(points: Floats) -> dict[str, Floats]:
    """The physical parameters by name, from the optimiser's unbounded coordinates on the last axis of ``points``."""
    values = {name: np.exp(points[..., i]) if name in _POSITIVE else points[..., i] for i, name in enumerate(NAMES)}
    # Logs favour a mass at a fixed temperature, like the ground, which no fleet could use. So Cm / UA has a soft cap.
    slow_h = 1 / (1 / values["slow_h"] + 1 / _SLOWEST_H)
    return values | {"cm": slow_h * values["ua"], "reading_at": 0.5 + 0.6 * np.tanh(values["reading_at"])}


class Filtered(NamedTuple):
    """The Kalman filter's results. The first axis is the trial, and an origin is a step at which predictions start."""

    innovation: Floats  # in standard deviations: of each step's reading, and then of each switch
    spread_k: Floats  # the geometric mean of those standard deviations
    states: Floats  # at each origin, from the readings before it: air, mass, quick gain, slow gain
    predicted_c: Floats  # origin, lead; NaN from a gap on


class Drivers:
    """A season's inputs to the model (weather, runtimes and compressor switches), prepared once for all trials."""

    def __init__(self, season: Season) -> None:
        self.season, turn = season, 2 * np.pi * season.clock_s / DAY_S
        self.switches = switches_of(season)
        held = season.holding & ~np.isnan(season.indoor_c) & season.is_coarse
        self._held_share = held.sum() / max(np.count_nonzero(~np.isnan(season.indoor_c)), 1)
        self.capacity = season.sign * season.capacity_share
        self._into_air = np.array(
            [
                season.outdoor_c,
                season.runtime * self.capacity,
                -season.sign * season.other_runtime,
                np.nan_to_num(season.backup_runtime),
            ]
        )
        habits = [wave(times * turn) for times in (1, 2) for wave in (np.cos, np.sin)]
        self._into_both = np.array([np.ones(len(turn)), season.ghi_w_per_m2 / 1000, *habits])

    def system(self, points: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """For each trial: the transition matrix, each node's K per kW into the air, ``UA To + Q``, and known G."""
        values, count, step_h = named(points), len(points), self.season.step_h
        ones, zeros = np.ones(count), np.zeros(count)
        unused = "mass_fraction p_min_kw p_max_kw setpoint_c band_k count internal_gain_kw solar_aperture_m2"
        columns: dict[str, Any] = dict.fromkeys((*unused.split(), "initial_air_c", "initial_mass_c"), zeros)
        sizes = values["ua"], values["hm"], values["ca"], values["cm"]
        fleet = Fleet(zeros.astype(object), *sizes, cop=ones, heating=ones > 0, **columns)
        model, transition = ThermalModel(fleet, step_h), np.zeros((count, 4, 4))
        transition[:, :2, :2] = np.moveaxis(model.transition, -1, 0)
        transition[:, :2, 2] = transition[:, :2, 3] = model.k_per_heat_kw.mean(axis=1).T
        transition[:, 2, 2], transition[:, 3, 3] = np.exp(-step_h / QUICK_GAIN_H), np.exp(-step_h / SLOW_GAIN_H)
        air_kw = np.c_[values["ua"], ones, values["other_capacity"], values["backup_capacity"]] @ self._into_air
        both_kw = np.c_[values["internal_gain"], values["aperture"], points[:, -4:]] @ self._into_both
        return transition, np.ascontiguousarray(model.k_per_heat_kw[:, 0].T), air_kw, both_kw

    def filtered(self, points: Floats, origins: Ints, every: int = 1) -> Filtered:
        """Run the filter, and predict ``LEAD_H`` from each origin with the logged runtime, at ``every``-th steps."""
        season, values, count = self.season, named(points), len(points)
        transition, k_per_kw, air_kw, both_kw = self.system(points)
        noise = np.c_[
            values["air_noise"] * season.step_h**0.5, np.zeros(count), values["quick_noise"], values["slow_noise"]
        ]
        found = Filtered(
            np.zeros((count, len(season.usable) + np.count_nonzero(self.switches.kind))),
            np.zeros(count),
            np.zeros((count, len(origins), 4)),
            np.full((count, len(origins), season.steps_in(LEAD_H) // every), np.nan),
        )
        readings = season.indoor_c, season.usable, values["reading_at"].copy(), values["reading_noise"] ** 2
        kind, within, level_c = self.switches
        # How the unit's kW until the switch differ from its mean over the step.
        unit_kw = ((kind < 0) * (LOW_STAGE_SHARE if season.two_stage else 1) - season.runtime) * self.capacity
        switch_c = np.c_[values["switch_middle"], -season.sign * values["switch_half"], values["switch_noise"] ** 2]
        model = transition, k_per_kw, air_kw, both_kw, noise**2
        _filter(*model, *readings, kind, within, level_c, unit_kw, switch_c, season.step_h, origins, every, *found)
        # Where a unit holds the temperature over long steps, the observed variable is really its runtime. That change
        # of variables multiplies the likelihood by the Jacobian, which is the K per kW.
        return found._replace(spread_k=found.spread_k / k_per_kw[:, 0] ** self._held_share)


@cached_njit(inline="always")
def stepped(state: Any, a: Floats, k_per_kw: Floats, air_kw: float, both_kw: float) -> Any:
    """The state (air, mass, quick gain, slow gain) one step later, without noise. ``a`` is the transition matrix."""
    air, mass, quick, slow = state
    both_kw += quick + slow
    return (
        a[0, 0] * air + a[0, 1] * mass + a[0, 2] * both_kw + k_per_kw[0] * air_kw,
        a[1, 0] * air + a[1, 1] * mass + a[1, 2] * both_kw + k_per_kw[1] * air_kw,
        a[2, 2] * quick,
        a[3, 3] * slow,
    )


@cached_njit(inline="always")
def _spread_on(covariance: Floats, a: Floats, noise: Floats) -> None:
    """The Kalman prediction of the covariance P, in place: ``a @ P @ a.T`` plus process noise, skipping ``a``'s zeros.

    For the two gains, ``noise`` holds the stationary variance.
    """
    for _ in range(2):
        for j in range(4):
            air, mass, both = covariance[0, j], covariance[1, j], covariance[2, j] + covariance[3, j]
            covariance[0, j] = a[0, 0] * air + a[0, 1] * mass + a[0, 2] * both
            covariance[1, j] = a[1, 0] * air + a[1, 1] * mass + a[1, 2] * both
            covariance[2, j] *= a[2, 2]
            covariance[3, j] *= a[3, 3]
        for i in range(4):
            for j in range(i):
                covariance[i, j], covariance[j, i] = covariance[j, i], covariance[i, j]
    covariance[0, 0] += noise[0]
    for i in range(2, 4):
        covariance[i, i] += noise[i] * (1 - a[i, i] ** 2)


@cached_njit(inline="always")
def _read(state: Any, covariance: Floats, a: Floats, within: float, miss_k: float, noise_k2: float) -> Any:
    """The Kalman update for a reading at the share ``within`` of a step: the new state, and the innovation variance.

    ``miss_k`` is the innovation, and ``noise_k2`` the variance of the reading. ``covariance`` is updated in place.
    """
    by_air, by_mass, by_gain = 1 + within * (a[0, 0] - 1), within * a[0, 1], within * a[0, 2]
    g = (
        covariance[0, 0] * by_air + covariance[0, 1] * by_mass + (covariance[0, 2] + covariance[0, 3]) * by_gain,
        covariance[1, 0] * by_air + covariance[1, 1] * by_mass + (covariance[1, 2] + covariance[1, 3]) * by_gain,
        covariance[2, 0] * by_air + covariance[2, 1] * by_mass + (covariance[2, 2] + covariance[2, 3]) * by_gain,
        covariance[3, 0] * by_air + covariance[3, 1] * by_mass + (covariance[3, 2] + covariance[3, 3]) * by_gain,
    )
    variance = noise_k2 + g[0] * by_air + g[1] * by_mass + (g[2] + g[3]) * by_gain
    inverse = 1 / variance
    for i in range(4):
        for j in range(4):
            covariance[i, j] -= g[i] * g[j] * inverse
    by = miss_k * inverse
    return (state[0] + g[0] * by, state[1] + g[1] * by, state[2] + g[2] * by, state[3] + g[3] * by), variance


@cached_njit(error_model="numpy", fastmath={"contract"})
def _filter(
    transitions: Floats,
    ks_per_kw: Floats,
    airs_kw: Floats,
    boths_kw: Floats,
    noises: Floats,
    indoor_c: Floats,
    usable: Bools,
    reading_at: Floats,
    reading_k2: Floats,
    switch: Floats,
    switch_at: Floats,
    level_c: Floats,
    unit_kw: Floats,
    switching: Floats,
    step_h: float,
    origins: Ints,
    every: int,
    innovation: Floats,
    spread_k: Floats,
    states: Floats,
    predicted_c: Floats,
) -> None:
    """The compiled loop of ``Drivers.filtered``. It fills its last four arguments, the fields of ``Filtered``."""
    steps = len(indoor_c)
    for trial in range(len(transitions)):
        a, k_per_kw, air_kw, both_kw = transitions[trial], ks_per_kw[trial], airs_kw[trial], boths_kw[trial]
        at, (middle_k, half_k, switch_k2) = reading_at[trial], switching[trial]
        covariance, noise = np.diag(np.array([4.0, 1.0, noises[trial, 2], noises[trial, 3]])), noises[trial]
        state, origin, switches = (indoor_c[0], indoor_c[0], 0.0, 0.0), 0, 0
        readings, log_sum, product = 0, 0.0, 1.0
        for step in range(steps):
            if origin < len(origins) and origins[origin] == step:
                states[trial, origin] = state
                origin += 1
            if not usable[step]:
                # In a gap the state holds and its variance grows: by 1 K² an hour for the air, and a day for the mass.
                covariance[0, 0] += step_h
                covariance[1, 1] += step_h / 24
                continue
            if not np.isnan(indoor_c[step]):
                rise_k = stepped(state, a, k_per_kw, air_kw[step], both_kw[step])[0] - state[0]
                miss_k = indoor_c[step] - state[0] - at * rise_k
                state, variance = _read(state, covariance, a, at, miss_k, reading_k2[trial])
                innovation[trial, step], product, readings = (
                    miss_k / np.sqrt(variance),
                    product * variance,
                    readings + 1,
                )
            if switch[step]:
                until_kw = air_kw[step] + unit_kw[step]
                rise_k = stepped(state, a, k_per_kw, until_kw, both_kw[step])[0] - state[0]
                miss_k = level_c[step] + middle_k + switch[step] * half_k - state[0] - switch_at[step] * rise_k
                state, variance = _read(state, covariance, a, switch_at[step], miss_k, switch_k2)
                innovation[trial, steps + switches], switches = miss_k / np.sqrt(variance), switches + 1
                # The observed variable is the switch's time, so the likelihood is multiplied by the air's speed.
                rise_k = stepped(state, a, k_per_kw, until_kw, both_kw[step])[0] - state[0]
                unsure_k2 = a[0, 2] ** 2 * (covariance[2, 2] + 2 * covariance[2, 3] + covariance[3, 3])
                product, readings = product * variance / (rise_k**2 + 2 / np.pi * unsure_k2 + 1e-9), readings + 1
            # A logarithm costs as much as a step, so it is taken of many variances at once.
            if not 1e-200 < product < 1e200:
                log_sum, product = log_sum + np.log(product), 1.0
            state = stepped(state, a, k_per_kw, air_kw[step], both_kw[step])
            _spread_on(covariance, a, noise)
        spread_k[trial] = np.exp((log_sum + np.log(product)) / max(2 * readings, 1))

        for origin in range(len(origins)):
            air, mass, quick, slow = states[trial, origin]
            state, step = (air, mass, quick, slow), origins[origin]
            for lead in range(predicted_c.shape[2]):
                end = step + every
                while step < min(end, steps) and usable[step]:
                    air, state = state[0], stepped(state, a, k_per_kw, air_kw[step], both_kw[step])
                    step += 1
                if step < end:
                    break
                predicted_c[trial, origin, lead] = air + at * (state[0] - air)
