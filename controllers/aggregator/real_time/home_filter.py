"""The compiled prediction and update of each home's Kalman filter. ``thermostat_estimator`` defines its four states.

A covariance P is by home, state and state.
"""

import numpy as np

from hvactwin.core.arrays import Bools, Floats
from hvactwin.core.compiling import cached_njit
from hvactwin.core.cycling import Records

AIR, BIAS, STRENGTH, EXPOSURE = range(4)
# The standard deviations of strength and exposure: at first, and of their random walk over a day.
FACTOR_SPREAD, _FACTOR_DRIFT = 0.3, 0.03
_LEAST_FACTOR, _MOST_FACTOR = 0.25, 4.0
_TELLING_MOVE_K = 0.1


@cached_njit(error_model="numpy")
def follow(
    units: Records,
    covariance: Floats,
    model: tuple[Floats, ...],
    conditions: tuple[Floats, ...],
    reported: tuple[Floats, ...],
    expected: tuple[Floats, ...],
    expected_units: Records,
    online: Bools,
    minutes: float,
    bias_kept: float,
) -> tuple[Floats, Floats]:
    """The Kalman prediction, in place: correct the expected step for the reported runtime, and set ``P = F P F' + Q``.

    F is the model's Jacobian. Q holds the unknown timing of a run, and the drift of bias, strength and exposure.
    Returns each home's kW beyond what was expected, and its compressor starts.
    """
    air_keeps, air_k_per_kw, mass_k_per_kw, air_k_per_heat_kw, mass_k_per_heat_kw, strip_kw, cycles, bias_kw2 = model
    full_kw, capacity_kw, strength, exposed_kw = conditions
    runtime_s, backup_runtime_s, reported_mode = reported
    _, expected_backup_kw, expected_share, expected_starts, expected_mode = expected
    surprise_kw, starts = np.empty(len(units)), np.empty(len(units))
    sensitivity, with_air = np.empty(4), np.empty(4)
    for i in range(len(units)):
        unit, end, own = units[i], expected_units[i], covariance[i]
        # A modulating unit cancels a change of gains at once, and the unmoved air would pass for a weak unit. So its
        # strength is estimated only in steps in which it is expected to move the air.
        tells_strength = cycles[i] > 0 or abs(end.air_c - unit.air_c) > _TELLING_MOVE_K
        share = runtime_s[i] / (60 * minutes) if online[i] else expected_share[i]
        backup_kw = backup_runtime_s[i] / (60 * minutes) * strip_kw[i] if online[i] else expected_backup_kw[i]
        more_share, more_backup_kw = share - expected_share[i], backup_kw - expected_backup_kw[i]
        surprise_kw[i] = more_share * full_kw[i] + more_backup_kw
        more_kw, per_share_k = more_share * strength[i] * capacity_kw[i], air_k_per_kw[i] * capacity_kw[i]
        unit.air_c = end.air_c + more_kw * air_k_per_kw[i] + more_backup_kw * air_k_per_heat_kw[i]
        unit.mass_c = end.mass_c + more_kw * mass_k_per_kw[i] + more_backup_kw * mass_k_per_heat_kw[i]

        was_on, on = unit.mode > 0, (reported_mode[i] if online[i] else expected_mode[i]) > 0
        other_mode = on != (expected_mode[i] > 0)
        seen_start = ((was_on & on & (share < 0.6)) | (~was_on & (share > 0))) * cycles[i]
        starts[i] = max(seen_start, expected_starts[i] * (share > 0))
        lasted = unit.minutes_in_mode + minutes if was_on == on else (share if on else 1 - share) * minutes
        # Where the step went as expected, the simulated thermostat knows better when the last switch was.
        unit.minutes_in_mode = lasted if other_mode | (abs(more_share) >= 0.1) else end.minutes_in_mode
        unit.mode = expected_mode[i]

        # Process noise: a runtime does not say when in the step the unit ran, which matters if the air settles fast.
        unsure = abs(more_share) + share * (1 - share) + other_mode / 2
        timing_k = unsure / 4 * (1 - air_keeps[i]) * strength[i] * per_share_k
        # The air's row of the Jacobian. Only the air depends on the other states.
        sensitivity[AIR], sensitivity[BIAS] = air_keeps[i], air_k_per_heat_kw[i]
        sensitivity[STRENGTH] = share * per_share_k * tells_strength
        sensitivity[EXPOSURE] = air_k_per_heat_kw[i] * exposed_kw[i]
        air_k2 = timing_k**2
        for j in range(4):
            with_air[j] = 0.0
            for k in range(4):
                with_air[j] += sensitivity[k] * own[k, j]
            air_k2 += with_air[j] * sensitivity[j]
        for j in range(4):
            own[AIR, j] = own[j, AIR] = with_air[j]
        own[AIR, AIR] = air_k2
        for j in range(4):
            own[BIAS, j] *= bias_kept
            own[j, BIAS] *= bias_kept
        own[BIAS, BIAS] += (1 - bias_kept**2) * bias_kw2[i]
        for j in range(STRENGTH, 4):
            own[j, j] = min(own[j, j] + _FACTOR_DRIFT**2 / 1440 * minutes, FACTOR_SPREAD**2)
    return surprise_kw, starts


@cached_njit(error_model="numpy")
def read(units: Records, learnt: Floats, covariance: Floats, air_c: Floats, online: Bools, reading_k2: float) -> Floats:
    """The Kalman update for a reading of the air, in place. Returns the correction of the air temperature in K.

    The Kalman gain is ``K = P[:, air] / (P[air, air] + R)``, for the reading's variance R in K². The state gains K
    times the innovation, and P loses ``K P[air, :]``. ``learnt`` has a row each for bias, strength and exposure.
    """
    corrections_k, with_air = np.empty(len(units)), np.empty(4)
    for i in range(len(units)):
        own, miss_k = covariance[i], air_c[i] - units[i].air_c
        per_k2 = online[i] / (own[AIR, AIR] + reading_k2)
        for j in range(4):
            with_air[j] = own[AIR, j]
        for j in range(4):
            for k in range(4):
                own[j, k] -= with_air[j] * with_air[k] * per_k2
        corrections_k[i] = with_air[AIR] * per_k2 * miss_k
        units[i].air_c += corrections_k[i]
        learnt[0, i] += with_air[BIAS] * per_k2 * miss_k
        for j in range(STRENGTH, 4):
            learnt[j - 1, i] = min(max(learnt[j - 1, i] + with_air[j] * per_k2 * miss_k, _LEAST_FACTOR), _MOST_FACTOR)
    return corrections_k
