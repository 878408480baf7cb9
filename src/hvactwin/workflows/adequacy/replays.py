"""Calls on the fully simulated homes: trial calls calibrate the reduced model of ``relief``, and replays test it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from hvactwin.core import fallbacks
from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.outages import LEAST_SHORTFALL_MW
from hvactwin.results import intervals
from hvactwin.runtime.progress import Progress
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.fleet_day.samples import Walk, sample_of_case
from hvactwin.scenarios.inputs.case import FleetCase, WeatherInputs
from hvactwin.workflows.adequacy.relief import NO_FLEET, EventLimits, Reach, changes_mw
from hvactwin.workflows.bid.calls import CallableFleet
from hvactwin.workflows.event.walks import few_of

_STEP_MINUTES, TRIAL_DAYS, _DELIVERED_SHARE = 5, 8, 0.95
# Trial calls last so many hours, and ask for these shares of the fleet's load.
_TRIAL_HOURS, _TRIAL_SHARES = 5, (0.15, 0.3, 0.5, 1.0)
# In the fit, overestimating the cut weighs this many times as much as underestimating it.
_CAUTION = 20.0


class Replayed(NamedTuple):
    change_mw: Floats  # by the hour: the load less that of the same homes never called
    worse_share: float  # the share of homes that went further outside their band than on their thermostats


def _walk_to(case: FleetCase, day: Ints, hours: range, purpose: str, number: int) -> Walk:
    """Simulate the homes up to the start of ``hours``, from the previous day's midnight as a warm-up."""
    first, days = max(day[hours.start] - 1, 0), []
    for one in case.days[first : day[hours.stop - 1] + 1]:
        fine = replace(one.day, step_minutes=_STEP_MINUTES)
        outdoor_c = np.interp(fine.instants_h, one.day.instants_h, one.outdoor_forecast_c)
        days.append(WeatherInputs(fine, outdoor_c, outdoor_c, one.ghi_w_per_m2.repeat(60 // _STEP_MINUTES)))
    few = sample_of_case(few_of(replace(case, days=tuple(days)), number), purpose, number)
    walk = Walk(few, CallableFleet.of(few).aggregations)
    walk.rest_until((hours.start - int(np.searchsorted(day, first))) * 60 // _STEP_MINUTES)
    return walk


def _follow(walk: Walk, wanted_mw: Floats) -> Replayed:
    """Call each hour's cut, plus the snap-back that the aggregator declares, and return what the homes did."""
    change_mw = np.zeros((len(wanted_mw), 60 // _STEP_MINUTES))
    for hour_mw, found_mw in zip(wanted_mw, change_mw, strict=True):
        for step in range(len(found_mw)):
            flows = walk.advance(min(hour_mw - walk.report().rebound_mw, 0) if hour_mw < 0 else 0.0)
            found_mw[step] = flows["power_mw"] - flows["baseline_mw"]
    return Replayed(change_mw.mean(axis=1), walk.worse_share)


def _replay(case: FleetCase, day: Ints, hours: range, counted_mw: Floats, number: int) -> Replayed:
    return _follow(_walk_to(case, day, hours, "replays of adequacy", number), counted_mw)


class TrialCalls(NamedTuple):
    hours: range
    asked_mw: Floats  # by call and hour
    change_mw: Floats


def _trial_calls(case: FleetCase, day: Ints, baseline_mw: Floats, peak_hour: int, number: int) -> TrialCalls:
    """Calls of several sizes, which begin up to three hours before a day's riskiest hour."""
    start = max(peak_hour - number % 4, 0)
    hours = range(start, min(start + _TRIAL_HOURS, len(day)))
    walk, asked_mw = (
        _walk_to(case, day, hours, "trials of adequacy", number),
        -np.outer(_TRIAL_SHARES, baseline_mw[hours]),
    )
    found = [_follow(walk.branch(), call_mw) for call_mw in asked_mw]
    is_comfortable = [[one.worse_share <= case.scenario.comfort.risk] for one in found]
    return TrialCalls(hours, asked_mw, np.array([one.change_mw for one in found]) * is_comfortable)


def _fitted_shares(reach: Reach, trials: Sequence[TrialCalls]) -> tuple[float, float]:
    """Fit the two shares of ``Reach.derated`` to the trials, by least squares that penalise overestimates more."""
    size_mw = max(float(np.abs(one.asked_mw).max()) for one in trials)
    if size_mw <= LEAST_SHORTFALL_MW:
        return 0.0, 0.0

    def misses(shares: Floats) -> float:
        total = 0.0
        for hours, asked_mw, came_mw in trials:
            own = reach._replace(hourly=reach.hourly[hours]).derated(*shares)
            counted_mw = changes_mw(own, asked_mw, np.zeros(len(hours), dtype=np.int64), EventLimits())[..., 0]
            lacking_mw = np.maximum(came_mw, asked_mw) - counted_mw
            total += float(np.sum(np.where(lacking_mw > 0, _CAUTION, 1) * (lacking_mw / size_mw) ** 2))
        return total

    responding_share, room_share = optimize.brute(misses, [(0, 1), (0, 1)], Ns=51, finish=None)
    return float(responding_share), float(room_share)


@dataclass(frozen=True)
class FullSimulation:
    """Runs trial calls and replays. ``fleets`` has a case for each fleet, and ``day`` gives each hour's day."""

    fleets: Sequence[FleetCase]
    day: Ints
    workers: Workers
    progress: Progress

    def fitted(self, uncalled: Sequence[tuple[Floats, Reach]], peaks: Sequence[int]) -> tuple[Reach, dict[str, Any]]:
        """The reduced model of all fleets, fitted to trial calls around the hours ``peaks``; and the fitted shares."""
        jobs = [
            (fleet, self.day, baseline_mw, peaks[number % len(peaks)], number)
            for fleet, (baseline_mw, _) in zip(self.fleets, uncalled, strict=True)
            for number in range(TRIAL_DAYS)
        ]
        trials = iter(self.workers.gather(_trial_calls, jobs, self.progress, "trial calls on the homes"))
        fitted, named = [], {}
        for fleet, (_, reach) in zip(self.fleets, uncalled, strict=True):
            responding_share, room_share = _fitted_shares(reach, list(islice(trials, TRIAL_DAYS)))
            fitted.append(reach.derated(responding_share, room_share))
            named[next(iter(fleet.fleets))] = {"responding_share": responding_share, "room_share": room_share}
        return Reach.of_all(fitted) if fitted else NO_FLEET, named

    def replayed(
        self, days: Sequence[tuple[range, Floats]], times: Sequence[str]
    ) -> tuple[dict[str, Any], pd.DataFrame]:
        """Replay scarce days; return the summary and the table. One hour's surplus offsets no other's shortfall."""
        jobs = [
            (fleet, self.day, hours, counted_mw[:, place], number)
            for number, (hours, counted_mw) in enumerate(days)
            for place, fleet in enumerate(self.fleets)
        ]
        found, parts = self.workers.gather(_replay, jobs, self.progress, "replaying scarce days"), []
        for (fleet, _, hours, counted_mw, number), one in zip(jobs, found, strict=True):
            place = {"time": times[hours.start : hours.stop], "day": number + 1, "fleet": next(iter(fleet.fleets))}
            parts.append(pd.DataFrame({**place, "counted_mw": counted_mw, **one._asdict()}))
        table = pd.concat(parts, ignore_index=True)
        cut_mw = (-table["counted_mw"]).clip(lower=0)
        came_mw, worse_share = (-table["change_mw"]).clip(0, cut_mw), table["worse_share"].max()
        delivered = intervals.ratio_of(*(mw.groupby(table["day"]).sum().to_numpy() for mw in (came_mw, cut_mw)))
        if delivered["value"] < _DELIVERED_SHARE or worse_share > self.fleets[0].scenario.comfort.risk:
            fallbacks.note(
                "undeliverable",
                f"On the replayed days the homes gave {delivered['value']:.0%} of what was counted on, and up to "
                f"{worse_share:.1%} were worse off than on their thermostats. The ELCC is too high by about the share "
                "that was not delivered.",
            )
        delivered["high"] = min(delivered["high"], 1)
        return {"days": len(days), "delivered_share": delivered, "most_worse_share": worse_share}, table
