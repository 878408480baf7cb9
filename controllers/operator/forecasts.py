"""Wind scenarios and short-term forecasts, both made from earlier days' errors alone."""

import numpy as np
from scipy.spatial.distance import cdist

from hvactwin.core.arrays import Floats
from hvactwin.core.market import System


def scenarios(system: System, count: int) -> tuple[Floats, Floats]:
    """Up to ``count`` wind days (scenario, step, farm) and their probabilities. One scenario is the forecast.

    Each earlier day's error is laid on today's forecast. Forward selection then keeps the days that best stand
    for all, and each day left out gives its probability to the nearest one kept.
    """
    if count == 1 or not system.wind_errors_mw.size:
        return system.wind_forecast_mw[None], np.ones(1)
    days_mw = np.clip(system.wind_forecast_mw + system.wind_errors_mw, 0, system.wind_capacity_mw)
    flat = days_mw.reshape(len(days_mw), -1)
    distance = cdist(flat, flat)
    kept = [int(distance.sum(axis=1).argmin())]
    while len(kept) < count and (nearest := distance[kept].min(axis=0)).any():
        kept.append(int(np.minimum(distance, nearest).sum(axis=1).argmin()))
    return days_mw[kept], np.bincount(distance[kept].argmin(axis=0), minlength=len(kept)) / len(days_mw)


def error_persistence(system: System) -> Floats:
    """The share of the present error that is expected to remain, for each number of steps ahead."""
    steps = system.basis.day.steps
    errors_mw = system.wind_errors_mw.sum(axis=2)
    lag = min(round(2 / system.basis.day.step_h), steps - 1)
    now_mw, later_mw = errors_mw[:, :-lag], errors_mw[:, lag:]
    if not now_mw.any():
        return np.ones(steps)
    remaining = np.clip((now_mw * later_mw).sum() / (now_mw**2).sum(), 1e-3, 1)
    return np.asarray(remaining ** (np.arange(steps) / lag))
