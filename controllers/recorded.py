"""Replays the calls that the operator made on a fleet in an earlier run."""

from collections.abc import Mapping

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.basis import Basis
from hvactwin.core.messages import Call


def recorded_calls(stored: Mapping[str, Floats], number: int, basis: Basis) -> list[Call]:
    """A call for each step, from a day's ``stored`` arrays. ``number`` is the fleet's index in that run's scenario."""
    calls_mw, planned_kw = stored[f"calls_mw_{number}"], stored.get(f"planned_kw_{number}", np.zeros((0, basis.size)))
    points = stored.get(f"points_{number}", np.zeros((len(calls_mw), 0)))
    return [
        Call(float(call_mw), point, planned_kw @ means if len(planned_kw) else None)
        for call_mw, point, means in zip(calls_mw, points, basis.step_means, strict=True)
    ]
