"""Makes one fleet's bids, from a few hundred closed-loop trial calls and many sampled weathers without calls."""

from collections.abc import Callable, Iterable
from itertools import chain
from typing import Any, TypeVar

import numpy as np

from hvactwin.runtime.progress import Progress
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.inputs.case import FleetCase
from hvactwin.workflows.bid import sizing, trials
from hvactwin.workflows.bid.calls import WAYS, CallableFleet
from hvactwin.workflows.bid.sizing import BidCurves

Result = TypeVar("Result")

# Capacity scales with a fleet's size, so a small sample of homes will do. The tracking error does not, and needs more.
_HOMES_FOR_CAPACITY, _HOMES_FOR_TRACKING = 600, 10_000
_TRIAL_SAMPLES, _TRACKING_SAMPLES, _WEATHERS, _WEATHERS_A_JOB = 16, 8, 160, 10
# The tracking error is measured on calls of this share of the one-hour bid at 95% confidence, whatever is asked for.
_TRACKED_SHARE, _TRACKED_CONFIDENCES = 0.7, sizing.CONFIDENCES[: sizing.CONFIDENCES.index(0.95) + 1]


def few_homes(case: FleetCase) -> CallableFleet:
    return CallableFleet.of(trials.own_model(case, _HOMES_FOR_CAPACITY))


def make_bids(case: FleetCase, few: CallableFleet, workers: Workers, progress: Progress) -> BidCurves:
    """One fleet's bids on all terms. ``case`` comes from ``only_forecast``, and ``few`` from ``few_homes(case)``."""
    (name,) = case.fleets
    many = CallableFleet.of(trials.own_model(case, _HOMES_FOR_TRACKING))

    def joined(stage: str, function: Callable[..., list[Result]], jobs: Iterable[tuple[Any, ...]]) -> list[Result]:
        return list(chain(*workers.gather(function, list(jobs), progress, f"{name}: {stage}")))

    noise_mw = trials.cycling_noise_mw(few)
    tried = joined(
        "trying calls", trials.capacity_trials, ((few, k, _TRIAL_SAMPLES, noise_mw) for k in range(_TRIAL_SAMPLES))
    )
    batches = (range(first, first + _WEATHERS_A_JOB) for first in range(0, _WEATHERS, _WEATHERS_A_JOB))
    weathers = joined("sampling weather", trials.weathers, ((few, batch) for batch in batches))
    by_step_mw = np.mean([one.baseline_mw[: few.steps] for one in weathers], axis=0)
    baseline_mw = by_step_mw.reshape(-1, few.period_steps).mean(axis=1)
    most_mw = {"lower": baseline_mw, "raise": np.full(len(baseline_mw), np.inf)}

    durations = range(len(trials.DURATIONS))
    jobs = [(few, [one for one in tried if one.way == way], weathers, k) for way in WAYS for k in durations]
    fitted = iter(workers.gather(sizing.capacity, jobs, progress, f"{name}: fitting capacity"))
    capacities = {way: [next(fitted) for _ in durations] for way in WAYS}

    hour = trials.DURATIONS.index(4)
    sizes_mw = {}
    for way in WAYS:
        untracked_mw = sizing.bids_mw(few, capacities[way][: hour + 1], None, most_mw[way], _TRACKED_CONFIDENCES)
        sizes_mw[way] = _TRACKED_SHARE * untracked_mw[-1, -1]
    misses = joined("trying tracking", trials.tracking_misses, ((many, k, sizes_mw) for k in range(_TRACKING_SAMPLES)))
    errors = {way: sizing.tracking(few, misses, way) for way in WAYS}
    return BidCurves(
        baseline_mw, {way: sizing.bids_mw(few, capacities[way], errors[way], most_mw[way]) for way in WAYS}
    )
