"""Test calls on a fleet: one cut and one rise of load a day."""

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.day import Day
from hvactwin.core.messages import Call


def trial_calls(
    day: Day, baseline_mw: Floats, random: np.random.Generator, share: float = 0.25, hours: float = 1.0
) -> list[Call]:
    """A call for each step. The cut and the rise each last ``hours``, at a ``share`` of the mean baseline then.

    The cut starts within two hours of the baseline's peak. The rise comes four to six hours before it, or after it if
    the day has no room for that.
    """
    steps, calls_mw = day.steps_in(hours), np.zeros(day.steps)
    cut = int(np.argmax(baseline_mw) + random.uniform(-2, 2) / day.step_h)
    cut = int(np.clip(cut, 0, day.steps - steps))
    apart = round((hours + random.uniform(3, 5)) / day.step_h)
    for sign, first in ((-1, cut), (1, cut - apart if cut >= apart else cut + apart)):
        calls_mw[first : first + steps] = sign * share * baseline_mw[first : first + steps].sum() / steps
    return [Call(float(call_mw)) for call_mw in calls_mw]
