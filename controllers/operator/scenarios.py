"""The day-ahead scenarios, made from earlier days' errors alone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial.distance import cdist

from hvactwin.controllers.operator.forecasts import error_persistence, fading
from hvactwin.core.arrays import Floats
from hvactwin.core.market import System
from hvactwin.core.offer import Offer

# A tail is the day with the largest mean error over this long: about the time that it takes to restart a large unit.
_TAIL_H = 3.0


class Scenarios(NamedTuple):
    """The scenarios' series, by scenario, step and asset. One that is None is as forecast in every scenario."""

    wind_mw: Floats
    probability: Floats
    load_mw: Floats | None = None  # by zone
    hvac_mw: Floats | None = None
    profile_mw: Floats | None = None


def make_scenarios(system: System, offers: Sequence[Offer], count: int) -> Scenarios:
    """Up to ``count`` scenarios and their probabilities. With a ``count`` of 1, the scenario is the forecast.

    Each earlier day's error is added to today's forecast. Scenario reduction by forward selection then keeps the days
    that best stand for all, and each day left out gives its probability to the nearest one kept.
    """
    if count > 1 and system.rules.joint_errors:
        return _joint_scenarios(system, offers, count)
    if count == 1 or not system.wind_errors_mw.size:
        return Scenarios(system.wind_forecast_mw[None], np.ones(1))
    days_mw = np.clip(system.wind_forecast_mw + system.wind_errors_mw, 0, system.wind_capacity_mw)
    kept, probability = _reduced(days_mw, count)
    return Scenarios(days_mw[kept], probability)


def _joint_scenarios(system: System, offers: Sequence[Offer], count: int) -> Scenarios:
    """Scenarios that each take all errors from one earlier day. Wind and load start from the error at midnight."""
    known, day = system.background, system.basis.day
    assert known is not None

    def days_mw(forecast_mw: Floats, errors_mw: Floats, measured_mw: Floats, remaining: Floats) -> Floats:
        offset_mw = measured_mw - forecast_mw[0] - errors_mw[:, :1]
        return np.asarray(forecast_mw + errors_mw + remaining[:, None] * offset_mw)

    wind_mw = days_mw(
        system.wind_forecast_mw, system.wind_errors_mw, known.at_midnight.wind_mw, error_persistence(system)
    )
    wind_mw = np.clip(wind_mw, 0, system.wind_capacity_mw)
    load_mw = days_mw(system.load_forecast_mw, known.load_errors_mw, known.at_midnight.load_mw, fading(day, day.steps))
    hvac_mw = np.zeros((*known.outdoor_errors_k.shape, len(offers)))
    for fleet, offer in enumerate(offers):
        mw_per_k = 0.0 if offer.baseline_mw_per_k is None else offer.baseline_mw_per_k
        hvac_mw[..., fleet] = np.maximum(offer.baseline_mw + mw_per_k * known.outdoor_errors_k, 0)
    profile_mw = np.zeros((*wind_mw.shape[:2], 0))
    if profiles := system.profiles:
        profile_mw = np.clip(profiles.forecast_mw + profiles.errors_mw, 0, profiles.most_mw)

    added_mw = hvac_mw * (not system.load_includes_fleets)
    net_mw = load_mw.sum(axis=2) + added_mw.sum(axis=2) - wind_mw.sum(axis=2) - profile_mw.sum(axis=2)
    lasting_mw = uniform_filter1d(net_mw - net_mw.mean(axis=0), day.steps_in(_TAIL_H), axis=1)
    tails = int(lasting_mw.max(axis=1).argmax()), int(lasting_mw.min(axis=1).argmin())
    kept, probability = _reduced(np.dstack([wind_mw, load_mw, added_mw, profile_mw]), count, tails)
    return Scenarios(wind_mw[kept], probability, load_mw[kept], hvac_mw[kept], profile_mw[kept])


def _reduced(days_mw: Floats, count: int, tails: Sequence[int] = ()) -> tuple[list[int], Floats]:
    """The days that forward selection keeps, and their probabilities. The most typical and the ``tails`` come first."""
    flat = days_mw.reshape(len(days_mw), -1)
    distance = cdist(flat, flat)
    kept = [int(distance.sum(axis=1).argmin())]
    for tail in tails:
        if len(kept) < count and distance[kept, tail].all():
            kept.append(tail)
    while len(kept) < count and (nearest := distance[kept].min(axis=0)).any():
        kept.append(int(np.minimum(distance, nearest).sum(axis=1).argmin()))
    return kept, np.bincount(distance[kept].argmin(axis=0), minlength=len(kept)) / len(days_mw)
