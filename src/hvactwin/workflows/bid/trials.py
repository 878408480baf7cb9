"""Simulated calls from which bids are made. They run on the aggregator's own model of its fleet, in closed loop."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hvactwin.controllers.aggregator.flexibility.population import sample_of
from hvactwin.core.arrays import Floats
from hvactwin.scenarios.fleet_day.chance import seed_for
from hvactwin.scenarios.fleet_day.samples import Walk, sample_of_case
from hvactwin.scenarios.inputs.case import FleetCase
from hvactwin.workflows.bid.calls import MET_SHARE, WAYS, CallableFleet

# The durations for which a fleet's capacity is measured, in quarter hours.
DURATIONS = (1, 2, 4, 8, 16)
# The lengths of a bisection's successive calls, in quarter hours. Trials take these in turn, as long calls are slow.
_SEARCHES = ((4, 4, 4, 2), (4, 4, 4, 8, 8), (4, 4, 4, 2), (4, 4, 4, 16, 16))
_TRIAL_EVERY_H = 2.0
_SMALLEST_MW = 1e-4


def own_model(case: FleetCase, most_homes: int) -> FleetCase:
    """The fleet as its aggregator knows it, reduced to at most ``most_homes`` homes.

    The aggregator knows the size of the ``twin`` section's errors, but neither the true buildings nor coming outages.
    """
    scenario, most_homes = case.scenario, min(most_homes, case.scenario.twin.most_homes)
    twin = scenario.twin.model_copy(update={"most_homes": most_homes, "outages": ()})
    plugins = scenario.plugins.model_copy(update={"buildings": None})
    fleets = {name: sample_of(rows, max(most_homes, 100)) for name, rows in case.fleets.items()}
    known = scenario.model_copy(update={"twin": twin, "plugins": plugins})
    return replace(case, scenario=known, fleets=fleets, true_rows={})


class SampledWeather(NamedTuple):
    """One sampled weather and its baseline, by step until the longest call that starts on the last day ends."""

    baseline_mw: Floats  # of the homes on their thermostats
    error_k: Floats  # the outdoor temperature less its forecast


def _weather(fleet: CallableFleet, sample: FleetCase) -> SampledWeather:
    walk, steps = Walk(sample, None), fleet.steps + DURATIONS[-1] * fleet.quarter_steps
    errors_k = [(one.outdoor_actual_c - one.outdoor_forecast_c)[:-1] for one in sample.days]  # type: ignore[operator]
    return SampledWeather(
        np.array([walk.advance()["baseline_mw"] for _ in range(steps)]), np.concatenate(errors_k)[:steps]
    )


def weathers(fleet: CallableFleet, samples: range) -> list[SampledWeather]:
    """Sampled weathers with their baselines. They need no calls, so enough can be simulated to show rare days."""
    return [_weather(fleet, sample_of_case(fleet.case, "weathers of a bid", sample)) for sample in samples]


def _starts(fleet: CallableFleet, sample: int, every: int) -> range:
    """A start every ``every`` steps. The first is offset by a golden-ratio sequence, which spreads samples evenly."""
    return range(int(sample * 0.618034 % 1 * every), fleet.steps, every)


class CapacityTrial(NamedTuple):
    way: str
    start: int
    earlier_mwh: float  # what an earlier call delivered
    capacity_mw: Floats  # by ``DURATIONS``: the largest call that was met, or NaN where it was not sought
    weather: SampledWeather


def capacity_trials(fleet: CallableFleet, sample: int, samples: int, noise_mw: float) -> list[CapacityTrial]:
    """Measure the capacity in both directions every two hours of one sample, each time on a copy of the uncalled homes.

    The samples are spread from much cooler to much warmer than the forecast, because a bid is set by the rare days.
    """
    case, purpose, every = fleet.case, "trials of a bid", round(_TRIAL_EVERY_H / fleet.step_h)
    spread_k = float(np.linalg.norm(case.weather_error.factor_k, axis=1).mean())
    warmer_k = spread_k * 1.8 * (2 * (sample + 0.5) / samples - 1)
    random = np.random.default_rng(seed_for(case, f"calls in {purpose}", sample))
    drawn = sample_of_case(case, purpose, sample, warmer_k)
    weather, trunk = _weather(fleet, drawn), Walk(drawn, fleet.aggregations)
    earlier_quarters, (homes,) = 4 * (1 + sample % 2), case.fleets.values()
    lead = fleet.lead_steps(earlier_quarters)
    beyond_reach_mw = 2 * float(homes.total_mw(homes.p_max_kw + homes.fan_kw + homes.backup_heat_kw))
    latest_mw, trials = dict.fromkeys(WAYS, 0.0), list[CapacityTrial]()
    for number, start in enumerate(_starts(fleet, sample, every)):
        trunk.rest_until(start - lead)
        for way, sign in WAYS.items():
            walk, earlier_mwh = trunk.branch(), 0.0
            if start >= lead > 0 and (earlier_mw := latest_mw[way] * random.uniform(-0.2, 1.1)) > 0:
                earlier_mwh = float(fleet.deliver(walk, sign * earlier_mw, earlier_quarters).sum() * fleet.step_h)
            walk.rest_until(start)
            search = _SEARCHES[(sample + number) % len(_SEARCHES)]
            capacity_mw = _largest_met_mw(fleet, walk, sign * beyond_reach_mw, search, noise_mw)
            latest_mw[way] = capacity_mw[DURATIONS.index(4)]
            trials.append(CapacityTrial(way, start, max(earlier_mwh, 0), capacity_mw, weather))
    return trials


def cycling_noise_mw(fleet: CallableFleet) -> float:
    """The standard deviation of an uncalled quarter hour's load from the declared baseline, which cycling causes."""
    walk = fleet.walk("the noise of a bid's trials", 0)
    missed_mw = [walk.advance()["delivered_mw"] for _ in range(fleet.midnights[1])]
    return float(np.reshape(missed_mw, (-1, fleet.quarter_steps)).mean(axis=1).std())


def _largest_met_mw(
    fleet: CallableFleet, walk: Walk, first_mw: float, search: tuple[int, ...], noise_mw: float
) -> Floats:
    """The largest call that is met for each of ``DURATIONS``, by bisection; NaN for durations not in the search.

    Each call bounds all durations up to its own. Lower bound: a smaller call would have got the same MW in each step,
    up to its own size. Upper bound: a failed call drew all the fleet's energy, so no call above its mean delivery can
    be met. A miss within ``noise_mw`` is not a failure.
    """
    low_mw, high_mw = np.zeros(DURATIONS[-1]), np.full(DURATIONS[-1], abs(first_mw))
    for number, quarters in enumerate(search):
        size_mw = (low_mw[quarters - 1] + high_mw[quarters - 1]) / 2 if number else abs(first_mw)
        if not low_mw[quarters - 1] and quarters > 4:
            size_mw = min(size_mw, high_mw[3] * (4 / quarters) ** 0.5)
        if size_mw < _SMALLEST_MW:
            continue
        delivered_mw = fleet.deliver(walk.branch(), np.sign(first_mw) * size_mw, quarters)
        smaller_mw = np.linspace(0, np.clip(delivered_mw.max() / MET_SHARE, 0, size_mw), 200)[:, None]
        would_meet = np.minimum(delivered_mw, smaller_mw[..., None]).mean(axis=2) >= MET_SHARE * smaller_mw - 1e-9
        met_mw = (np.logical_and.accumulate(would_meet, axis=1) * smaller_mw).max(axis=0)
        low_mw[:quarters] = np.maximum(low_mw[:quarters], met_mw)
        enough_for_mw = delivered_mw.mean(axis=1) / MET_SHARE
        failed = np.minimum.accumulate(enough_for_mw) < size_mw - noise_mw
        mean_mw = np.clip(enough_for_mw.cumsum() / np.arange(1, quarters + 1), 0, size_mw)
        high_mw[:quarters] = np.minimum(high_mw[:quarters], np.where(failed, mean_mw, np.inf))
        if not number:
            # In its first quarter hour a fleet is held back by its power and its delays, which this call has shown.
            high_mw[0] = low_mw[0]
        high_mw = np.minimum.accumulate(high_mw)
    middle_mw = (np.minimum(low_mw, high_mw) + high_mw) / 2
    return np.array([middle_mw[quarters - 1] if quarters in (1, *search) else np.nan for quarters in DURATIONS])


class Miss(NamedTuple):
    way: str
    start: int
    size_mw: float
    short_mw: float  # in the worst quarter hour; negative if all delivered more


def tracking_misses(fleet: CallableFleet, sample: int, sizes_mw: dict[str, Floats]) -> list[Miss]:
    """Measure the tracking error, by one-hour calls well within capacity. ``sizes_mw`` is by direction and period.

    The error hardly grows with the call, so it is small bids that fail. It is greatest in a day's first call, when most
    homes still cycle freely, so each call is made on a copy of the uncalled homes.
    """
    walk, every, misses = fleet.walk("tracking in a bid", sample), 6 * fleet.quarter_steps, []
    for number, start in enumerate(_starts(fleet, sample, every)):
        way = list(WAYS)[(sample + number) % 2]
        walk.rest_until(start)
        size_mw = max(sizes_mw[way][start // fleet.period_steps], 1e-9)
        misses.append(
            Miss(way, start, size_mw, size_mw - fleet.deliver(walk.branch(), WAYS[way] * size_mw, 4).mean(axis=1).min())
        )
    return misses
