"""Estimates with 95% intervals. Buildings share the weather, so samples, not buildings, count as independent."""

import numpy as np
from scipy import special

from hvactwin.core.arrays import Floats

_TAIL = 0.025

Estimate = dict[str, float]


def half_width(values: Floats, independent: int | None = None) -> float:
    """The half width of Student's t interval for the mean. ``independent`` counts the values that are not repeats."""
    count = independent or len(values)
    return float(special.stdtrit(count - 1, 1 - _TAIL) * values.std(ddof=1) / np.sqrt(count)) if count > 1 else 0.0


def mean_of(values: Floats, independent: int) -> Estimate:
    """The mean of non-negative values, with its t interval cut off at 0."""
    mean, half = float(values.mean()), half_width(values, independent)
    return {"value": mean, "low": max(mean - half, 0), "high": mean + half}


def signed_mean_of(values: Floats) -> Estimate:
    mean, half = float(values.mean()), half_width(values)
    return {"value": mean, "low": mean - half, "high": mean + half}


def ratio_of(above: Floats, below: Floats) -> Estimate:
    """The ratio of the sums of paired non-negative values, with its interval by the delta method."""
    ratio = float(above.sum() / below.sum())
    half = half_width(above - ratio * below) / float(below.mean())
    return {"value": ratio, "low": max(ratio - half, 0), "high": ratio + half}


def range_factor(count: int) -> float:
    """The half width of a prediction interval from n samples, in standard deviations: ``t * sqrt(1 + 1 / n)``."""
    return float(special.stdtrit(count - 1, 1 - _TAIL) * np.sqrt(1 + 1 / count))


def range_of(values: Floats) -> Estimate:
    """The mean, and the interval in which one more sample would lie."""
    mean, half = float(values.mean()), range_factor(len(values)) * float(values.std(ddof=1))
    return {"value": mean, "low": mean - half, "high": mean + half}


def share_of(shares: Floats, independent: int) -> Estimate:
    """The mean of shares. To allow for an undrawn bad day, the upper end is at least ``1 - 0.025 ** (1 / n)``."""
    found, unseen = mean_of(shares, independent), 1 - _TAIL ** (1 / independent)
    return found | {"low": min(found["low"], 1 - unseen), "high": min(max(found["high"], unseen), 1)}


def samples_to_rule_out(share: float) -> int:
    """The number of samples, none of them bad, at which the upper end of ``share_of`` falls to ``share``."""
    return int(np.ceil(np.log(_TAIL) / np.log1p(-share)))


def worst_probability(highest_share: float, cells: int, independent: int) -> Estimate:
    """The highest of ``cells`` probabilities, with its Clopper-Pearson interval.

    The highest of many counts is biased upwards, so the lower end has a Bonferroni correction.
    """
    hits, misses = highest_share * independent, (1 - highest_share) * independent
    low = special.betaincinv(hits, misses + 1, _TAIL / max(cells, 1)) if hits else 0.0
    high = special.betaincinv(hits + 1, misses, 1 - _TAIL) if misses else 1.0
    return {"value": highest_share, "low": float(low), "high": float(high)}
