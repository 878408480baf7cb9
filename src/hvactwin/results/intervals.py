"""Estimates with 95% intervals. Buildings share the weather, so the unit of evidence is always the sample."""

import numpy as np
from scipy import special

from hvactwin.core.arrays import Floats

_TAIL = 0.025

Estimate = dict[str, float]


def half_width(values: Floats, independent: int | None = None) -> float:
    """Of Student's interval for the mean. ``independent`` is the number of values that are not repeats."""
    count = independent or len(values)
    return float(special.stdtrit(count - 1, 1 - _TAIL) * values.std(ddof=1) / np.sqrt(count)) if count > 1 else 0.0


def mean_of(values: Floats, independent: int) -> Estimate:
    """For values that are never negative."""
    mean, half = float(values.mean()), half_width(values, independent)
    return {"value": mean, "low": max(mean - half, 0), "high": mean + half}


def signed_mean_of(values: Floats) -> Estimate:
    mean, half = float(values.mean()), half_width(values)
    return {"value": mean, "low": mean - half, "high": mean + half}


def ratio_of(above: Floats, below: Floats) -> Estimate:
    """Of the sums of pairs that are never negative."""
    ratio = float(above.sum() / below.sum())
    half = half_width(above - ratio * below) / float(below.mean())
    return {"value": ratio, "low": max(ratio - half, 0), "high": ratio + half}


def range_factor(count: int) -> float:
    """How many standard deviations of so many samples a prediction interval reaches on each side of their mean."""
    return float(special.stdtrit(count - 1, 1 - _TAIL) * np.sqrt(1 + 1 / count))


def range_of(values: Floats) -> Estimate:
    """The mean, and the interval in which one more sample would lie."""
    mean, half = float(values.mean()), range_factor(len(values)) * float(values.std(ddof=1))
    return {"value": mean, "low": mean - half, "high": mean + half}


def share_of(shares: Floats, independent: int) -> Estimate:
    """Like ``mean_of``, but it allows for a bad day that is too rare to have been drawn."""
    found, unseen = mean_of(shares, independent), 1 - _TAIL ** (1 / independent)
    return found | {"low": min(found["low"], 1 - unseen), "high": min(max(found["high"], unseen), 1)}


def samples_to_rule_out(share: float) -> int:
    """With so many samples and no bad one, ``share_of`` ends at this share."""
    return int(np.ceil(np.log(_TAIL) / np.log1p(-share)))


def worst_probability(highest_share: float, cells: int, independent: int) -> Estimate:
    """The greatest of many probabilities, by Clopper and Pearson.

    The highest of many counts overstates it, so the lower end holds for all the cells at once.
    """
    hits, misses = highest_share * independent, (1 - highest_share) * independent
    low = special.betaincinv(hits, misses + 1, _TAIL / max(cells, 1)) if hits else 0.0
    high = special.betaincinv(hits + 1, misses, 1 - _TAIL) if misses else 1.0
    return {"value": highest_share, "low": float(low), "high": float(high)}
