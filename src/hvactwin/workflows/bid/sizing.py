"""Sizes bids from the trials, for all confidences and durations together, so that no bid rises with either."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special

from hvactwin.core.arrays import Bools, Floats, Ints
from hvactwin.workflows.bid.calls import MET_SHARE, QUARTER_MINUTES, WAYS, CallableFleet
from hvactwin.workflows.bid.regression import Regression
from hvactwin.workflows.bid.trials import DURATIONS, CapacityTrial, Miss, SampledWeather

CONFIDENCES = (0.5, 0.7, 0.8, 0.9, 0.95, 0.975, 0.99)
# Errors of the regression and of tracking are pooled over the hours within about this time.
_POOLED_H = 1.5
# The shares of a period's median capacity that are tried as its bid.
_SIZES = np.linspace(0, 1.1, 111)
# Trials find a capacity only to within a few percent, and a call that is just beyond it fails outright.
_TRUSTED_SHARE = 0.97
# Errors are taken as logistic, for its heavier tails. This is its scale for a standard deviation of 1.
_LOGISTIC = np.sqrt(3) / np.pi


class Capacity(NamedTuple):
    """The square root of the largest call that is met, by period, start within it and weather.

    In square roots, the errors of large and of small capacities are alike.
    """

    root: Floats
    per_earlier_mwh: Floats
    spread: Floats  # by period: the standard deviation of what the weather does not explain


def starts_of(fleet: CallableFleet) -> Ints:
    """The start steps tried in each period: its first, its last, and some between. A row for each period."""
    within = np.linspace(0, fleet.period_steps - 1, max(fleet.period_steps // fleet.quarter_steps, 2)).round()
    return np.asarray(np.arange(0, fleet.steps, fleet.period_steps)[:, None] + within, dtype=int)


def _pooling(fleet: CallableFleet, starts: Ints) -> Floats:
    """Gaussian kernel weights in time, with a row for each period that sums to 1 over the trials."""
    apart_h = np.subtract.outer(starts_of(fleet).mean(axis=1), starts) * fleet.step_h
    return np.asarray(special.softmax(-((apart_h / _POOLED_H) ** 2) / 2, axis=1))


def _causes(fleet: CallableFleet, weather: SampledWeather, starts: Ints, quarters: int, scale_mw: float) -> Floats:
    """The regressors, a row for each start: the time, the call's mean baseline, its trend, and the forecast error."""
    steps = np.add.outer(starts, np.arange(quarters * fleet.quarter_steps))
    load, half_hour = np.sqrt(weather.baseline_mw[steps] / scale_mw), 2 * fleet.quarter_steps
    first, last = load[:, :half_hour].mean(axis=1), load[:, -half_hour:].mean(axis=1)
    error_k = weather.error_k[steps].mean(axis=1)
    return np.column_stack([starts * fleet.step_h / 2, 4 * load.mean(axis=1), 4 * (last - first), error_k / 3])


def capacity(
    fleet: CallableFleet, trials: Sequence[CapacityTrial], weathers: Sequence[SampledWeather], duration: int
) -> Capacity:
    """Regress one direction's trials for ``DURATIONS[duration]``, day by day, and predict for all ``weathers``."""
    quarters, starts = DURATIONS[duration], starts_of(fleet)
    trials = [one for one in trials if not np.isnan(one.capacity_mw[duration])]
    scale_mw = max(float(np.mean([one.baseline_mw for one in weathers])), 1e-6)
    causes = np.vstack([_causes(fleet, one.weather, np.array([one.start]), quarters, scale_mw) for one in trials])
    tried, earlier_mwh, capacity_mw = np.transpose(
        [(one.start, one.earlier_mwh, one.capacity_mw[duration]) for one in trials]
    )
    scale_mwh, errors, predicted = max(earlier_mwh.std(), 1e-9), np.zeros(len(trials)), []
    for first, end in zip(fleet.midnights[:-1], fleet.midnights[1:], strict=True):
        near = (tried >= first - 2 / fleet.step_h) & (tried < end + 2 / fleet.step_h)
        fit = Regression(causes[near], earlier_mwh[near] / scale_mwh, np.sqrt(_TRUSTED_SHARE * capacity_mw[near]))
        errors[near], today = fit.left_out_errors, starts[(starts >= first) & (starts < end)]
        predicted.append([fit.at(_causes(fleet, one, today, quarters, scale_mw)) for one in weathers])
    root, slope = np.concatenate(predicted, axis=2).transpose(1, 2, 0).reshape(2, *starts.shape, len(weathers))
    # An earlier call can help, by bringing the homes under command. A bid must hold without one too.
    return Capacity(root, np.minimum(slope / scale_mwh, 0), np.sqrt(_pooling(fleet, tried) @ errors**2))


class Tracking(NamedTuple):
    """The tracking error by period: the shortfall in the worst quarter hour of a one-hour call within capacity."""

    median_mw: Floats
    spread_mw: Floats
    tried_mw: Floats  # the size of those calls


def tracking(fleet: CallableFleet, misses: Sequence[Miss], way: str) -> Tracking:
    """The tracking error's median, from calls in the direction ``way``, and its spread, from calls in both.

    Both come from quantiles, so that the odd call that exceeded the capacity does not distort them.
    """
    starts, size_mw, short_mw = np.transpose([(one.start, one.size_mw, one.short_mw) for one in misses])
    is_own = np.array([one.way == way for one in misses])

    def quantile(values: Floats, chosen: Bools | slice, level: float) -> Floats:
        weights = _pooling(fleet, starts[chosen])
        values = np.broadcast_to(values[..., chosen], weights.shape)
        return np.asarray(np.quantile(values, level, axis=1, weights=weights, method="inverted_cdf"))

    own_mw, other_mw = (quantile(short_mw, chosen, 0.5) for chosen in (is_own, ~is_own))
    deviations_mw = np.abs(short_mw - np.where(is_own, own_mw[:, None], other_mw[:, None]))
    spread_mw = quantile(deviations_mw, slice(None), 0.8) / special.ndtri(0.9)
    return Tracking(own_mw, spread_mw, _pooling(fleet, starts[is_own]) @ size_mw[is_own])


def _above(margin: Floats, spread: float) -> Floats:
    """The probability that a logistic error with the standard deviation ``spread`` stays below ``margin``."""
    return np.asarray(special.expit(margin / max(_LOGISTIC * spread, 1e-9)))


def bids_mw(
    fleet: CallableFleet,
    capacities: Sequence[Capacity],
    misses: Tracking | None,
    most_mw: Floats,
    confidences: Sequence[float] = CONFIDENCES,
) -> Floats:
    """The bids by confidence, duration and period. Each is the largest call for which, from the worst start,

        P(capacity >= call) * P(tracking shortfall <= 5% of the call) >= confidence

    Periods are taken in order, because the earlier call that a bid allows for is the bid of an earlier period.
    """
    starts = starts_of(fleet)
    found_mw = np.zeros((len(confidences), len(capacities), len(starts)))
    for period, level, duration in product(range(len(starts)), range(len(confidences)), range(len(capacities))):
        (root, per_earlier_mwh, spread), quarters = (one[period] for one in capacities[duration]), DURATIONS[duration]
        easier_mw = found_mw[: level + 1, : duration + 1, period].ravel()[:-1]
        sizes_mw = np.minimum(_SIZES * np.median(root.clip(0)) ** 2, easier_mw.min(initial=most_mw[period]))
        earlier_mw = np.zeros((starts.shape[1], len(sizes_mw)))
        if lead := fleet.lead_steps(quarters):
            earlier = (starts[period, :, None] - lead) // fleet.period_steps
            earlier_mw = np.where(
                earlier == period, sizes_mw, found_mw[level, duration, earlier.clip(0)] * (earlier >= 0)
            )
        reached = root[:, None] + per_earlier_mwh[:, None] * earlier_mw[..., None] * quarters / 4
        chance = _above(reached - np.sqrt(sizes_mw)[:, None], spread).mean(axis=2).min(axis=0)
        if misses:
            # A shortfall may come from late commands, and then it grows with the call.
            median_mw, larger = misses.median_mw[period], np.clip(sizes_mw / misses.tried_mw[period], 1, 3)
            allowed_mw = (1 - MET_SHARE) * sizes_mw - np.maximum(median_mw, median_mw * larger)
            # A call's later hours are followed better than its first, so they add less to the risk.
            chance *= _above(allowed_mw, misses.spread_mw[period]) ** max(quarters / 4, 1) ** 0.5
        found_mw[level, duration, period] = sizes_mw[chance >= confidences[level]].max(initial=0)
    return found_mw


@dataclass(frozen=True)
class BidCurves:
    """One fleet's expected load by period, and for each of the ``WAYS`` its ``bids_mw``."""

    baseline_mw: Floats
    by_way_mw: dict[str, Floats]

    def at(self, confidence: float, minutes: float) -> dict[str, Floats]:
        levels, lengths = special.ndtri(CONFIDENCES), np.log(np.multiply(DURATIONS, QUARTER_MINUTES))
        by_duration = (_between(self.by_way_mw[way], levels, special.ndtri(confidence)) for way in WAYS)
        return {way: _between(mw, lengths, np.log(minutes)) for way, mw in zip(WAYS, by_duration, strict=True)}


def _between(values_mw: Floats, places: Floats, place: float) -> Floats:
    """Interpolate along the first axis, but give 0 if the next bid is 0: small bids fail on the tracking error."""
    index = float(np.round(np.interp(place, places, np.arange(len(places))), 9))
    before_mw, after_mw = values_mw[int(index)], values_mw[int(np.ceil(index))]
    return np.asarray((before_mw + index % 1 * (after_mw - before_mw)) * (after_mw > 0))
