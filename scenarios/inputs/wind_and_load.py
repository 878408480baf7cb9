"""A scenario's wind and load: on the steps, at their buses, with the wind's past errors."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from hvactwin.core.arrays import Bools, Floats, Ints
from hvactwin.core.day import Day
from hvactwin.core.errors import InputError
from hvactwin.core.grid import Grid
from hvactwin.core.weather import HOURS, ErrorModel, between_hours
from hvactwin.readers import limits
from hvactwin.readers.findings import Findings, listing
from hvactwin.readers.grid.network import Network, shares
from hvactwin.readers.series.power import Site, read_power
from hvactwin.readers.series.power_columns import Kind
from hvactwin.readers.series.resampling import Window
from hvactwin.readers.tabular.times import DAY_S
from hvactwin.scenarios.file_keys import PowerKeys
from hvactwin.scenarios.inputs.case import PowerDay
from hvactwin.scenarios.schema import LoadKeys, PlantKeys, Scenario

HISTORY_DAYS = 30
FEWEST_HISTORY_DAYS = 7
LOOK_BACK_DAYS = 400
# The error model for wind without a history. The day-ahead errors of RTS-GMLC's farms are 22-26% of capacity.
MODEL_SIGMA_SHARE = 0.2
MODEL_CORRELATION_HOURS = 6.0
MODEL_COMMON_VARIANCE = 0.5


@dataclass(frozen=True)
class Power:
    names: list[str]
    days: list[PowerDay]
    history: list[PowerDay]  # whole days before the first, oldest first
    after: list[PowerDay]  # the day after the last, if it is wanted and known

    def by_date(self) -> dict[date, PowerDay]:
        return {one.day.date: one for one in (*self.history, *self.days, *self.after)}


def has_errors(days: Iterable[PowerDay]) -> Bools:
    """Whether each curve's actuals ever differ from its forecast, so that the operator has errors to guard against."""
    return np.asarray(np.any([(one.actual_mw != one.forecast_mw).any(axis=0) for one in days], axis=0))


def kept_days_of(scenario: Scenario) -> int:
    return max(HISTORY_DAYS, scenario.dispatch.scenarios)


def load_power(
    kind: Kind,
    source: PowerKeys,
    days: Sequence[Day],
    history_days: int,
    findings: Findings,
    day_after: bool = False,
    exact_forecasts: bool = False,
    asks: bool = False,
) -> Power:
    """Read a section's curves onto the steps, each apart. ``plant_buses`` and ``place_load`` put them on the grid."""
    placed = list(
        source.buses if isinstance(source, PlantKeys) else source.zones if isinstance(source, LoadKeys) else ()
    )
    window = source.window(days, kind, asks)
    actuals = source.actuals_apart(window.described)
    sites = read_power(kind, source.file, actuals, placed or source.columns, window, findings, source.keep_outliers)
    if exact_forecasts:
        sites = {name: Site(site.forecast_mw, site.forecast_mw) for name, site in sites.items()}
    values = len(sites) * (len(days) + history_days) * days[0].steps
    if values > limits.SERIES_VALUES:
        raise InputError(
            f"{source.file}: {len(sites):,} curves make {values:,} values, over the limit of "
            f"{limits.SERIES_VALUES:,}. Lower time.days, raise time.step_minutes, or merge curves."
        )
    scale, names, curves = source.scale, list(sites), list(sites.values())
    if kind != "load" and names == [""] and placed:
        scale, names, curves = scale / len(placed), placed, curves * len(placed)
        if len(placed) > 1:
            findings.warn("assumed", f"{source.file}: its one curve was split evenly among {kind}.buses.")

    def on_steps(day: Day) -> PowerDay:
        forecasts, actuals = zip(*(site.on(window.edges_s(day)) for site in curves), strict=True)
        return PowerDay(day, scale * np.column_stack(forecasts), scale * np.column_stack(actuals))

    # The files may begin a little after a midnight, and still cover that day.
    reach_days = (window.span_s[0] - max(site.begins_s for site in curves)) / DAY_S + 2
    back = range(-1, -int(np.clip(reach_days, 0, LOOK_BACK_DAYS)), -1)
    earlier = _whole_days(curves, window, back, history_days)[::-1]
    after = _whole_days(curves, window, [len(days)] * day_after, 1)
    return Power(names, *([on_steps(day) for day in chosen] for chosen in (days, earlier, after)))


def _whole_days(sites: list[Site], window: Window, offsets: Iterable[int], most: int) -> list[Day]:
    """Up to ``most`` days that the files cover in full, among those ``offsets`` days after the window's first."""
    first = window.days[0]
    found: list[Day] = []
    for later in offsets:
        if len(found) == most:
            break
        # A day that the steps do not fill is passed over.
        with suppress(InputError):
            day = Day(first.date + timedelta(days=later), first.timezone, first.step_minutes, first.step_minutes)
            if all(site.covers(window.edges_s(day)) for site in sites):
                found.append(day)
    return found


def bus_position(grid: Grid, bus: int | None, place: str) -> int:
    if bus is None:
        raise InputError(f"{place}: missing. Choose from: {listing(grid.buses, 12)}.")
    if bus not in grid.buses:
        raise InputError(f"{place}: the grid has no bus {bus}. Choose from: {listing(grid.buses, 12)}.")
    return grid.buses.index(bus)


def _named_bus(name: str) -> int | None:
    match = re.fullmatch(r"bus[ _]?(\d{1,15})", name, re.IGNORECASE)
    return int(match[1]) if match else None


def plant_buses(kind: Kind, source: PlantKeys, names: list[str], grid: Grid, findings: Findings) -> Ints:
    """Each plant's bus position: from the key ``buses``, else from its name in the file, else from the key ``bus``."""
    positions = []
    for name in names:
        choices = (
            (source.buses.get(name), f"{kind}.buses.{name}"),
            (_named_bus(name), str(source.file)),
            (source.bus, f"{kind}.bus"),
        )
        given = [(bus, place) for bus, place in choices if bus is not None]
        if not given:
            findings.problems.append(f"{kind}.bus: missing. Give the plants' bus, or a bus for each in {kind}.buses.")
            continue
        if source.bus not in (None, given[0][0]):
            findings.warn("left-out", f"{source.file}: names its own buses, so {kind}.bus is not used.")
        positions.append(findings.attempt(bus_position, grid, *given[0]) or 0)
    return np.array(positions, dtype=np.int64)


def capacity_mw(kind: Kind, source: PlantKeys, plants: Power, findings: Findings) -> Floats:
    """Each plant's capacity. Unless stated, it is the most in any forecast, or in the actuals before the first day."""
    forecast_mw = np.max([day.forecast_mw.max(axis=0) for day in (*plants.history, *plants.days)], axis=0)
    if source.capacity_mw is None:
        return np.asarray(np.max([forecast_mw, *(day.actual_mw.max(axis=0) for day in plants.history)], axis=0))
    stated = source.capacity_mw
    by_plant = stated if isinstance(stated, dict) else {plants.names[0]: stated}
    if set(by_plant) != set(plants.names):
        raise InputError(f"{kind}.capacity_mw: give a table with a value for each of {listing(plants.names)}.")
    stated_mw = np.array([by_plant[name] for name in plants.names])
    if np.any(forecast_mw > stated_mw * 1.001):
        findings.warn("size", f"{kind}.capacity_mw: the forecast exceeds it, so it was raised to the forecast.")
    return np.asarray(np.maximum(stated_mw, forecast_mw))


def wind_errors_mw(wind: Power, capacity_mw: Floats, kept_days: int, seed: int, findings: Findings) -> list[Floats]:
    """The wind's past or modelled forecast errors, for each simulated day: earlier days by steps by farms."""
    known = [*wind.history, *wind.days]
    # One stack for each length of day, of which every day takes a view.
    stacks = {
        steps: np.array([resampled(past.actual_mw - past.forecast_mw, steps) for past in known])
        for steps in {today.day.steps for today in wind.days}
    }
    uncertain = has_errors(wind.by_date().values())
    if len(wind.history) < FEWEST_HISTORY_DAYS and uncertain.any():
        findings.warn(
            "stand-in",
            f"wind.file: holds {len(wind.history)} whole earlier day(s). Until its history has "
            f"{FEWEST_HISTORY_DAYS}, scenarios come from an error model: Gaussian, {MODEL_SIGMA_SHARE:.0%} "
            f"of capacity, correlated over {MODEL_CORRELATION_HOURS:g} hours. "
            "Add earlier days to use the farms' own errors.",
        )
    return [
        stacks[today.day.steps][max(earlier - kept_days, 0) : earlier]
        if earlier >= FEWEST_HISTORY_DAYS
        else _modelled_errors_mw(today, capacity_mw, kept_days, seed) * uncertain
        for earlier, today in enumerate(wind.days, len(wind.history))
    ]


def resampled(values: Floats, steps: int) -> Floats:
    """A day stretched or squeezed to another's length."""
    return values[np.arange(steps) * len(values) // steps]


def _modelled_errors_mw(today: PowerDay, capacity_mw: Floats, samples: int, seed: int) -> Floats:
    random = np.random.default_rng([seed, today.day.date.toordinal(), len(capacity_mw)])
    noise = random.standard_normal((samples, len(HOURS), 1 + len(capacity_mw)))
    mixed = np.sqrt(MODEL_COMMON_VARIANCE) * noise[..., :1] + np.sqrt(1 - MODEL_COMMON_VARIANCE) * noise[..., 1:]
    factor = ErrorModel.correlated(MODEL_SIGMA_SHARE, MODEL_CORRELATION_HOURS).factor_k
    middles_h = today.day.instants_h[:-1] + today.day.step_h / 2
    errors_mw: Floats = between_hours(middles_h) @ factor @ mixed * capacity_mw
    return np.asarray(np.clip(errors_mw, -today.forecast_mw, capacity_mw - today.forecast_mw))


def place_load(
    source: LoadKeys, load: Power, network: Network, findings: Findings
) -> tuple[Power, dict[str, list[int]]]:
    """The load, and its zones' bus numbers; no zones means one curve for the whole grid."""
    if load.names == [""] and len(source.zones) > 1:
        findings.warn("assumed", f"{source.file}: its one curve was spread over the whole grid, not load.zones.")
        return load, {}
    if source.zones:
        return load, {name: list(buses) for name, buses in source.zones.items()}
    if all(_named_bus(name) is not None for name in load.names):
        return load, {name: [_named_bus(name) or 0] for name in load.names}
    if len(load.names) == 1:
        return load, {}
    if set(load.names) <= set(network.areas):
        return load, {name: network.areas[name] for name in load.names}
    findings.warn(
        "assumed",
        f"{source.file}: {listing(load.names)} were added up and spread over the whole grid. "
        "Place them with load.zones, or choose among them with load.columns.",
    )

    def added_up(day: PowerDay) -> PowerDay:
        return PowerDay(day.day, day.forecast_mw.sum(axis=1, keepdims=True), day.actual_mw.sum(axis=1, keepdims=True))

    return Power([""], *(list(map(added_up, days)) for days in (load.days, load.history, load.after))), {}


def zone_shares(zones: dict[str, list[int]], grid: Grid) -> Floats:
    """Each bus's share of each zone's load: by the grid's own shares, or equal where the zone has no load in it."""
    if not zones:
        return grid.load_share[:, None]
    columns = []
    for name, buses in zones.items():
        member = np.zeros(len(grid.buses))
        member[[bus_position(grid, bus, f"load.zones.{name}") for bus in buses]] = 1
        weight = member * grid.load_share
        columns.append(shares(weight if weight.sum() > 1e-12 else member))
    return np.column_stack(columns)
