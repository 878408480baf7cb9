"""The compiled steps of each home's Kalman filter, whose four numbers ``thermostat_estimator`` explains.

A covariance is by home, number and number.
"""

import numpy as np

from hvactwin.core.arrays import Bools, Floats
from hvactwin.core.compiling import cached_njit
from hvactwin.core.cycling import Records

AIR, BIAS, STRENGTH, EXPOSURE = range(4)
# How far the two factors may be from 1 at first, and how far they wander in a day.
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
    """From the step that was expected to the one that the reported runtime implies.

    Returns the kW beyond what was expected, and the starts.
    """
    air_keeps, air_k_per_kw, mass_k_per_kw, air_k_per_heat_kw, mass_k_per_heat_kw, strip_kw, cycles, bias_kw2 = model
    full_kw, capacity_kw, strength, exposed_kw = conditions
    runtime_s, backup_runtime_s, reported_mode = reported
    _, expected_backup_kw, expected_share, expected_starts, expected_mode = expected
    surprise_kw, starts = np.empty(len(units)), np.empty(len(units))
    sensitivity, with_air = np.empty(4), np.empty(4)
    for i in range(len(units)):
        unit, end, own = units[i], expected_units[i], covariance[i]
        # A modulating unit answers a cloud or a meal at once and the air stays where it is, which would pass for a weak
        # unit. So its strength is learnt only in steps in which it is to move the air.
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
        # Where the step went as expected, the copy knows better when the last switch was.
        unit.minutes_in_mode = lasted if other_mode | (abs(more_share) >= 0.1) else end.minutes_in_mode
        unit.mode = expected_mode[i]

        # A runtime says how much, but not when within the step, and air that is quick forgets the early minutes.
        unsure = abs(more_share) + share * (1 - share) + other_mode / 2
        timing_k = unsure / 4 * (1 - air_keeps[i]) * strength[i] * per_share_k
        # Only the air depends on the other numbers.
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
    """Take a reading of the air. ``learnt`` has a row for each other number. Returns the correction of the air."""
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
