"""Simulates the homes under set point offsets, beside a copy of them that is never called."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd

from hvactwin.controllers.events import PeakEvent
from hvactwin.core.arrays import Floats
from hvactwin.core.comfort import TOLERANCE_K
from hvactwin.core.mean_setpoints import offset_shares
from hvactwin.core.thermal import stored_kwh
from hvactwin.scenarios.fleet_day.chance import actual_outdoor_c, seed_for
from hvactwin.scenarios.fleet_day.samples import Walk, with_twin
from hvactwin.scenarios.inputs.case import FleetCase, WeatherInputs

# All are means over the homes. Temperatures and shares are those at the step's end.
_RECORDED = (
    *("kw", "baseline_kw", "control_kw", "air_c", "baseline_air_c", "outside_band_pct", "opted_out_pct"),
    *("owed_kwh", "outdoor_c"),
)
_QUIET_STEP_MINUTES = 15


def each_fleet(case: FleetCase, first: date, last: date) -> list[FleetCase]:
    """A case for each fleet, from ``first`` to ``last`` at least. Days without weather repeat the nearest one."""
    found = []
    for name, rows in case.fleets.items():
        days = []
        for index, main in enumerate(case.days):
            own = main.at_fleet(name)
            is_drawn = own.outdoor_actual_c is None and main.outdoor_actual_c is None
            actual_c = None if is_drawn else actual_outdoor_c(case, index, name)
            days.append(WeatherInputs(own.day, own.outdoor_forecast_c, actual_c, own.ghi_w_per_m2))
        before = [_repeated(days[0], later) for later in range((first - days[0].day.date).days, 0)]
        after = [_repeated(days[-1], later + 1) for later in range((last - days[-1].day.date).days)]
        true_rows = {name: case.true_rows[name]} if case.true_rows else {}
        found.append(
            FleetCase(case.scenario, case.folder, {name: rows}, true_rows, case.weather_error, (*before, *days, *after))
        )
    return found


def _repeated(weather: WeatherInputs, days_later: int) -> WeatherInputs:
    """A day's weather moved to another date, detrended so that the temperature does not jump at midnight."""
    day = replace(weather.day, date=weather.day.date + timedelta(days=days_later))

    def level(outdoor_c: Floats) -> Floats:
        trend_k = (outdoor_c[-1] - outdoor_c[0]) * (np.linspace(0, 1, len(outdoor_c)) - (days_later > 0))
        return np.asarray(np.interp(day.instants_h, weather.day.instants_h, outdoor_c - trend_k))

    actual_c = None if weather.outdoor_actual_c is None else level(weather.outdoor_actual_c)
    return WeatherInputs(day, level(weather.outdoor_forecast_c), actual_c, np.resize(weather.ghi_w_per_m2, day.steps))


def few_of(case: FleetCase, sample: int) -> FleetCase:
    """The case reduced to at most ``programme.most_homes`` homes. With more rows than that, each sample draws rows."""
    ((name, rows),), most = case.fleets.items(), case.scenario.programme.most_homes
    case = with_twin(case, most_homes=min(most, case.scenario.twin.most_homes))
    if len(rows) <= most:
        return case
    random, homes = np.random.default_rng(seed_for(case, f"rows of {name} in events", sample)), rows.count.sum()
    chosen, count = random.choice(len(rows), most, p=rows.count / homes), np.full(most, homes / most)
    fleets, true_rows = (
        {key: replace(one.take(chosen), count=count) for key, one in given.items()}
        for given in (case.fleets, case.true_rows)
    )
    return replace(case, fleets=fleets, true_rows=true_rows)


def coarser_when_quiet(case: FleetCase, busy_s: Sequence[tuple[float, float]]) -> FleetCase:
    """Days that touch none of these spans get steps of a quarter hour. Thermostats still act by the minute."""
    days, minutes = [], case.scenario.time.step_minutes
    for one in case.days:
        is_busy = any(
            start_s < one.day.end.timestamp() and one.day.start.timestamp() < end_s for start_s, end_s in busy_s
        )
        merged = 1 if is_busy or _QUIET_STEP_MINUTES % minutes else _QUIET_STEP_MINUTES // minutes
        actual_c = None if one.outdoor_actual_c is None else one.outdoor_actual_c[::merged]
        day, ghi_w_per_m2 = replace(one.day, step_minutes=merged * minutes), one.ghi_w_per_m2.reshape(-1, merged)
        days.append(WeatherInputs(day, one.outdoor_forecast_c[::merged], actual_c, ghi_w_per_m2.mean(axis=1)))
    return replace(case, days=tuple(days))


def step_times(case: FleetCase) -> pd.DatetimeIndex:
    """The time of each step. In this package a step is always ``time.step_minutes``, also on coarsened days."""
    keys, first, last = case.scenario.time, case.days[0].day, case.days[-1].day
    times = pd.date_range(first.start, last.end, freq=timedelta(minutes=keys.step_minutes), inclusive="left")
    return times.tz_convert(keys.timezone)


def step_at(case: FleetCase, instant_s: float) -> int:
    """The first step that begins at or after this instant."""
    return int(np.ceil((instant_s - case.days[0].day.start.timestamp() - 10) / (60 * case.scenario.time.step_minutes)))


def shares_of(case: FleetCase) -> Floats:
    """The factor by which each home scales a set point offset. The fleet's mean is 1."""
    ((homes, row),) = case.homes.values()
    return offset_shares(row, homes.count, case.scenario.programme.offset_spread)


def under_events(case: FleetCase, events: Sequence[PeakEvent]) -> Callable[[int], Floats | None]:
    """A function that gives each home's set point offset in K at a step, or None outside the events."""
    ((homes, _),), shares, first_s = case.homes.values(), shares_of(case), case.days[0].day.start.timestamp()
    saving_way, step_s = np.where(homes.heating, -1, 1), 60 * case.scenario.time.step_minutes
    first_s += step_s / 2
    spans = {one: range(step_at(case, one.first_command_s), step_at(case, one.released_s)) for one in events}
    active = {step: one for one, steps in spans.items() for step in steps}
    return lambda step: saving_way * active[step].offsets_k(first_s + step * step_s, shares) if step in active else None


def walked(walk: Walk, until: int, offsets_k: Callable[[int], Floats | None]) -> pd.DataFrame:
    """Moves the walk on to the step ``until``, and returns what the homes did, indexed by step."""
    case, count, day = walk.day.case, walk.loop.homes.setup.fleet.count, walk.day.day
    first, weights = step_at(case, day.start.timestamp() + walk.loop.step * day.step_s), count / count.sum()
    random = np.random.default_rng(seed_for(case, f"control group of {walk.day.name}"))
    control = random.multinomial(case.scenario.programme.control_homes, weights) / case.scenario.programme.control_homes
    rows: list[tuple[float | Floats, ...]] = []
    while (step := first + len(rows)) < until:
        walk.advance(offset_k=offsets_k(step))
        homes = walk.loop.homes
        called, alone = homes.controlled, homes.alone
        air_kwh, mass_kwh = stored_kwh(homes.setup.fleet, called.plant.state, alone.plant.state)
        row = (
            *(called.done.power_kw @ weights, alone.done.power_kw @ weights, alone.done.power_kw @ control),
            *(called.plant.state.air_c @ weights, alone.plant.state.air_c @ weights),
            100 * weights[called.comfort.excursion_k > TOLERANCE_K].sum(),
            100 * weights[homes.occupants.overriding].sum(),
            *(-(air_kwh + mass_kwh) @ weights, homes.weather.outdoor_c),
        )
        rows += [row] * (homes.day.step_minutes // case.scenario.time.step_minutes)
    return pd.DataFrame(rows, range(first, step), list(_RECORDED), dtype=float)


def over_fleets(fleets: Sequence[FleetCase], records: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The mean of the fleets' records, weighted by their numbers of homes."""
    homes = [rows.count.sum() for case in fleets for rows in case.fleets.values()]
    return pd.DataFrame(np.average(records, axis=0, weights=homes), records[0].index, records[0].columns)
