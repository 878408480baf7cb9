"""The pace at which a fleet on set points gives back the heat that calls have borrowed: its rebound, or snap-back.

The aggregator follows this rule, and the operator uses it to predict the snap-back of the calls that it plans.
"""

import math

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.messages import Report
from hvactwin.core.offer import Storage

# These three are our own choices. The air is led back to its set point with the first time constant, and the rebound
# builds up and dies away with the second, so that the grid never meets it as a step.
AIR_RETURN_H, _RAMP_H = 2.0, 1 / 3
# Each MW of a call holds back this many MW of rebound, so a large call pauses it and a small one does not.
_HELD_BACK = 4.0


def next_rebound_mw(
    rebound_mw: float, call_mw: float, air_mwh: float, mass_mwh: float, mass_rate_per_h: float, step_h: float
) -> float:
    """The snap-back in a step, in MW above what thermostats alone would draw.

    Its target is ``-air_mwh / AIR_RETURN_H - mass_mwh * mass_rate_per_h``, moved towards 0 by ``_HELD_BACK`` times the
    size of the call. It follows that target as a first-order lag, with the time constant ``_RAMP_H``.

    Args:
        rebound_mw: The snap-back of the step before.
        call_mw: The call of the step before.
        air_mwh: The electricity that the homes' air holds now, beyond thermostats alone. Borrowed heat is negative.
        mass_mwh: The same of their walls and furniture.
        mass_rate_per_h: The share of the latter that flows into the air in an hour, which the units must take up too.
        step_h: The step's length.
    """
    due_mw = -air_mwh / max(AIR_RETURN_H, step_h) - mass_mwh * mass_rate_per_h
    due_mw = math.copysign(max(abs(due_mw) - _HELD_BACK * abs(call_mw), 0), due_mw)
    return due_mw + math.exp(-step_h / _RAMP_H) * (rebound_mw - due_mw)


def rebound_ahead_mw(report: Report, storage: Storage, calls_mw: Floats, step_h: float) -> Floats:
    """The snap-back in each step from now on, if the fleet gets these calls."""
    rebound_mw = np.r_[report.rebound_mw, np.zeros(len(calls_mw))]
    stored_mwh = np.array([report.stored_air_mwh, report.stored_mass_mwh])
    if stored_mwh.any() or calls_mw.any():
        for step, call_mw in enumerate(calls_mw.tolist()):
            now_mw = float(rebound_mw[step])
            stored_mwh = storage.transition @ stored_mwh + storage.hours * (call_mw + now_mw)
            air_mwh, mass_mwh = stored_mwh.tolist()
            rebound_mw[step + 1] = next_rebound_mw(now_mw, call_mw, air_mwh, mass_mwh, report.mass_rate_per_h, step_h)
    return np.asarray(rebound_mw[:-1])
