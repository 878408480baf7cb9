"""The temperatures from which a building can still hold its band later, whatever the weather plausibly does.

A cooled house cannot warm itself on a cool night, and an undersized one cannot recover in the afternoon. So
each limit of the band moves towards the set point ahead of such hours, and further the worse the present error is.

Take the building as one node, and let x be its distance in K from the set point towards the limit. With the unit
at the end of its range that opposes this, a horizon later the distance is

    kept * x + reached + (1 - kept) * persistence * error

where ``kept`` is exp(-horizon * UA / (Ca + Cm)), ``reached`` is where the expected weather plus its margin takes
a building that starts at the set point, and ``persistence`` is the share of the present outdoor error that
remains. This must not pass the band. The largest such x falls linearly with the error, from the whole band at one
value of it to zero at another. The limit is the line between the lowest of each of these two values over all horizons.
"""

from dataclasses import dataclass

import numpy as np

from hvactwin.controllers.aggregator.flexibility.weather_margins import Outlook
from hvactwin.core.arrays import Floats
from hvactwin.core.fleet import Fleet
from hvactwin.core.thermal import node_gain_kw

_HORIZONS_H = (0.5, 1, 1.5, 2, 3, 4, 6, 8)


@dataclass(frozen=True)
class ComfortLimit:
    """One side's distance from the set point: ``room_k - slope * error``, kept between 0 and ``full_k``."""

    room_k: Floats  # step boundaries by buildings
    slope: Floats
    full_k: Floats

    def at(self, instant: int, error_k: float | Floats) -> Floats:
        return np.asarray(np.minimum(np.maximum(self.room_k[instant] - self.slope[instant] * error_k, 0), self.full_k))


def comfort_limit(fleet: Fleet, outlook: Outlook, side: int) -> ComfortLimit:
    """The warm (``side`` 1) or cold (-1) limit, from a one-node model with the unit doing all that it can."""
    day = outlook.basis.day
    full_k = np.maximum(fleet.band_k - outlook.guard_k, 1e-9)
    conductance = np.maximum(fleet.ua_kw_per_k, 1e-9)
    memory = np.exp(-day.step_h * conductance / (fleet.ca_kwh_per_k + fleet.cm_kwh_per_k))
    best_kw = np.minimum(side * fleet.heat_per_kw * fleet.p_min_kw, side * fleet.heat_per_kw * fleet.p_max_kw)

    # Tomorrow is taken to be like today.
    lags = sorted({max(round(hours / day.step_h), 1) for hours in _HORIZONS_H})
    steps = np.arange(day.steps + lags[-1]) % day.steps
    free_k = np.zeros((len(steps) + 1, len(fleet)))
    for instant, step in enumerate(steps):
        pushed_kw = side * 2 * node_gain_kw(fleet, outlook.ghi_w_per_m2[step]) + best_kw
        settles_k = side * (outlook.outdoor_c[step] - fleet.setpoint_c) + pushed_kw / conductance
        free_k[instant + 1] = settles_k + memory * (free_k[instant] - settles_k)

    # For each horizon the room is linear in the present error. Note where it first shrinks and where it ends.
    now = slice(day.steps + 1)
    shrinks_k, ends_k = np.full((2, day.steps + 1, len(fleet)), np.inf)
    for lag in lags:
        persistence, spread_k = error_ahead(outlook.error_factor_k, lag)
        kept = memory**lag
        reached_k = free_k[lag:][now] - kept * free_k[now] + (1 - kept) * outlook.sigmas * spread_k
        per_error = (1 - kept) * persistence
        ends_k = np.minimum(ends_k, (full_k - reached_k) / per_error)
        shrinks_k = np.minimum(shrinks_k, (full_k * (1 - kept) - reached_k) / per_error)
    slope = full_k / np.maximum(ends_k - shrinks_k, 1e-6)
    return ComfortLimit((slope * ends_k).astype(np.float32), (side * slope).astype(np.float32), full_k)


def error_ahead(factor_k: Floats, lag: int) -> tuple[Floats, Floats]:
    """Regress the mean outdoor error of the next ``lag`` steps on the present one: slope, and residual sigma in K."""
    instants = np.arange(len(factor_k))
    ahead = factor_k[np.minimum(instants[:, None] + np.arange(1, lag + 1), instants[-1])].mean(axis=1)
    variance = (factor_k**2).sum(axis=1)
    slope = np.divide((ahead * factor_k).sum(axis=1), variance, out=np.ones(len(instants)), where=variance > 1e-12)
    slope = np.maximum(slope, 0.05)[:, None]
    return slope, np.linalg.norm(ahead - slope * factor_k, axis=1, keepdims=True)
