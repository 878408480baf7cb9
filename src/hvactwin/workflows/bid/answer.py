"""The tables and the summary of the bids of all a scenario's fleets, or of their test."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hvactwin.core import files
from hvactwin.core.arrays import Floats
from hvactwin.core.notices import Notice
from hvactwin.results import intervals
from hvactwin.runtime.progress import Progress
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.fleet_day.samples import only_forecast
from hvactwin.scenarios.inputs.case import FleetCase
from hvactwin.workflows.answering import Answer
from hvactwin.workflows.bid.aftermath import Aftermath, aftermath
from hvactwin.workflows.bid.battery import virtual_battery
from hvactwin.workflows.bid.calls import QUARTER_MINUTES, WAYS, CallableFleet
from hvactwin.workflows.bid.making import few_homes, make_bids
from hvactwin.workflows.bid.scoring import calls_met
from hvactwin.workflows.bid.sizing import CONFIDENCES
from hvactwin.workflows.bid.trials import DURATIONS

# The market's name for the reserve that a change of load gives.
_PRICED_AS = {"lower": "up", "raise": "down"}
_COMPLEMENTS = {"value": "value", "low": "high", "high": "low"}
_NO_CUT = (
    "No cut can be promised at the peak. Either the load may be too low then, or the homes are too few to follow a "
    "call within 5% in every quarter hour. Try a lower --confidence or fewer --minutes."
)


def _terms(case: FleetCase, minutes: int) -> dict[str, Any]:
    keys = case.scenario.bids
    return {"minutes": minutes, "rest_hours": keys.rest_hours if keys.earlier_call else None}


def _times(case: FleetCase) -> list[str]:
    return [one.day.timestamp(step) for one in case.days for step in range(0, one.day.steps, one.day.steps_per_period)]


def _table(case: FleetCase, by_fleet: Mapping[str, Mapping[str, Any]]) -> pd.DataFrame:
    """A row for each period and fleet, in that order."""
    parts = [pd.DataFrame({"time": _times(case), "fleet": name, **columns}) for name, columns in by_fleet.items()]
    return pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)


def made(
    case: FleetCase,
    confidence: float,
    minutes: int,
    prices: dict[str, Floats] | None,
    workers: Workers,
    progress: Progress,
) -> Answer:
    """Make each fleet's bids, with their tables and summary. ``prices`` come from ``load_bid_prices``."""
    fleets, day = {name: few_homes(only_forecast(case, name)) for name in case.fleets}, case.days[0].day
    curves = {name: make_bids(only_forecast(case, name), few, workers, progress) for name, few in fleets.items()}
    bids_mw = {name: one.at(confidence, minutes) for name, one in curves.items()}
    baseline_mw = np.sum([one.baseline_mw for one in curves.values()], axis=0)
    peak, homes = int(baseline_mw.argmax()), case.buildings

    # Simulate the aftermath of one call in each direction: the peak's bid, or the largest bid if the peak's is 0.
    jobs = []
    for name, fleet in fleets.items():
        for way, sign in WAYS.items():
            period = peak if bids_mw[name][way][peak] else int(bids_mw[name][way].argmax())
            call_mw = sign * bids_mw[name][way][period]
            jobs.append((fleet, period * day.steps_per_period, call_mw, minutes // QUARTER_MINUTES))
    followed = iter(list(workers.map(aftermath, jobs)))
    after = {name: {way: next(followed) for way in WAYS} for name in fleets}

    steps = minutes // day.step_minutes, QUARTER_MINUTES // day.step_minutes
    at_peak_mw = {
        "baseline": baseline_mw[peak],
        **{way: sum(one[way][peak] for one in bids_mw.values()) for way in WAYS},
        "snap_back": sum(bids_mw[name]["lower"][peak] * after[name]["lower"].snap_back(*steps) for name in fleets),
    }
    figures = {f"{name}_mw": float(mw) for name, mw in at_peak_mw.items()}
    figures |= {f"{name}_kw_per_home": float(1000 * mw / homes) for name, mw in at_peak_mw.items()}
    summary = _terms(case, minutes) | {
        "confidence": confidence,
        "peak": {"time": _times(case)[peak], **figures},
        "bid_mwh": {way: day.period_h * float(sum(one[way].sum() for one in bids_mw.values())) for way in WAYS},
    }
    if prices:
        summary["revenue"] = _revenue(case, bids_mw, after, prices, homes)

    def table(confidence: float, minutes: int) -> pd.DataFrame:
        by_way = {
            name: {f"{way}_mw": mw for way, mw in one.at(confidence, minutes).items()} for name, one in curves.items()
        }
        return _table(case, {name: {"baseline_mw": curves[name].baseline_mw, **by_way[name]} for name in curves})

    terms = {(confidence, QUARTER_MINUTES * one) for one in DURATIONS} | {
        (one, minutes) for one in (*CONFIDENCES, confidence)
    }
    others = pd.concat(table(*one).assign(confidence=one[0], minutes=one[1]) for one in sorted(terms))
    batteries = {name: virtual_battery(case.fleets[name], one, confidence) for name, one in curves.items()}
    tables = {files.BIDS: table(confidence, minutes), files.BID_CURVES: others, files.BATTERY: _table(case, batteries)}
    notices = [notice for fleet in fleets.values() for notice in fleet.notices]
    return Answer(summary, tables, notices + [Notice("no-room", _NO_CUT)] * (not at_peak_mw["lower"]))


def _revenue(
    case: FleetCase,
    bids_mw: dict[str, dict[str, Floats]],
    after: dict[str, dict[str, Aftermath]],
    usd_per_mwh: dict[str, Floats],
    homes: float,
) -> dict[str, float]:
    """The expected revenue, if every bid clears and ``bids.called_share`` are called in full as their period begins."""
    day, share, energy = case.days[0].day, case.scenario.bids.called_share, usd_per_mwh["price"]
    found, starts = (
        dict.fromkeys(("lower_usd", "raise_usd", "energy_usd"), 0.0),
        range(0, len(energy), day.steps_per_period),
    )
    for name, by_way in bids_mw.items():
        for way, mw in by_way.items():
            found[f"{way}_usd"] += day.step_h * float(mw.repeat(day.steps_per_period) @ usd_per_mwh[_PRICED_AS[way]])
            found["energy_usd"] += share * float(mw @ after[name][way].cost_usd(energy, starts, day.step_h))
    net_usd = found["lower_usd"] + found["raise_usd"] - found["energy_usd"]
    return found | {"net_usd": net_usd, "net_usd_per_home": net_usd / homes, "called_share": share}


def tested(
    case: FleetCase, given_mw: Floats, minutes: int, samples: int, workers: Workers, progress: Progress
) -> Answer:
    """Score given bids. ``given_mw`` is by direction, fleet and period, and NaN where the table has no row."""
    bids_mw, by_fleet, notices = np.nan_to_num(given_mw), [], []
    for number, name in enumerate(case.fleets):
        fleet, own_mw = CallableFleet.of(only_forecast(case, name)), dict(zip(WAYS, bids_mw[:, number], strict=True))
        jobs = [(fleet, own_mw, minutes // QUARTER_MINUTES, sample) for sample in range(samples)]
        by_fleet.append(workers.gather(calls_met, jobs, progress, f"{name}: testing bids"))
        notices += fleet.notices
    met = np.transpose(by_fleet, (1, 2, 0, 3))  # sample, direction, fleet, period
    shares, is_bid = met.mean(axis=0), bids_mw > 0
    columns = {
        name: {f"{way}_met_share": shares[side, number] for side, way in enumerate(WAYS)}
        | {f"{way}_mw": given_mw[side, number] for side, way in enumerate(WAYS)}
        for number, name in enumerate(case.fleets)
    }
    summary = _terms(case, minutes) | {"samples": samples, "bids": int(is_bid.sum())}
    summary |= dict.fromkeys(("met_share", "met_share_by_mw", "worst"))
    if is_bid.any():
        for name, weights in (("met_share", is_bid), ("met_share_by_mw", bids_mw)):
            missed = intervals.share_of(np.average(~met[:, is_bid], axis=1, weights=weights[is_bid]), samples)
            summary[name] = {key: max(1 - missed[other], 0) for key, other in _COMPLEMENTS.items()}
        side, number, period = worst = tuple(
            map(int, np.unravel_index(np.where(is_bid, shares, 2).argmin(), shares.shape))
        )
        place = {"time": _times(case)[period], "fleet": list(case.fleets)[number], "way": list(WAYS)[side]}
        summary["worst"] = place | {"bid_mw": float(bids_mw[worst]), "met_share": float(shares[worst])}
    return Answer(summary, {files.TESTED: _table(case, columns).dropna().reset_index(drop=True)}, notices)
