"""One home's log, as it is read and as it is fitted."""

from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Self

import numpy as np

from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.errors import InputError
from hvactwin.readers.tabular.times import DAY_S, HOUR_S, localised, offsets_s, standard_time

# A runtime is in seconds at any stage, and ``_high`` is the part of it at stage two. Without ``_s`` it is a share of
# the step. ``fuel`` is a furnace beside a heat pump. The column ``off`` is 1 while the system is switched off.
RUNTIMES = ("cool_s", "cool_high_s", "heat_s", "heat_high_s", "backup_s", "fuel_s")
# Finer logs are averaged up to this step, and coarser ones hide what a home does within a call.
FINEST_STEP_S, COARSEST_STEP_S = 300, HOUR_S
_LONGEST_YEARS = 10
# A state that is logged only when it changes holds for at most this long.
_LONGEST_STATE_S = 12 * HOUR_S


@dataclass(frozen=True)
class Entries:
    """Rows as a file has them: clock readings, their offsets from UTC or NaN, and the columns that it holds."""

    layout: str
    clock_s: Floats
    offset_s: Floats
    columns: dict[str, Floats]
    burns_fuel: bool | None = None  # whether its heating is a furnace or a boiler, if the rows tell
    zone: tzinfo | None = None  # if the log names it
    of_states: bool = False  # each row holds until the next
    in_standard_time: bool = False  # the stamps have no daylight saving

    def take(self, rows: Ints) -> Self:
        columns = {name: values[rows] for name, values in self.columns.items()}
        return replace(self, clock_s=self.clock_s[rows], offset_s=self.offset_s[rows], columns=columns)

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        names = dict.fromkeys(name for part in parts for name in part.columns)
        columns = {
            name: np.concatenate([part.columns.get(name, np.full(len(part.clock_s), np.nan)) for part in parts])
            for name in names
        }
        clock_s, offset_s = (
            np.concatenate([getattr(part, name) for part in parts]) for name in ("clock_s", "offset_s")
        )
        # One download that shows a heat pump outweighs those that do not.
        burns_fuel = min((part.burns_fuel for part in parts if part.burns_fuel is not None), default=None)
        return replace(parts[0], clock_s=clock_s, offset_s=offset_s, columns=columns, burns_fuel=burns_fuel)


@dataclass(frozen=True)
class Log:
    """One home's log on even steps, with NaN in the gaps. Runtimes are shares of a step, under names without ``_s``."""

    id: str
    layout: str
    start_s: float
    step_s: float
    offset_s: Floats  # of the home's clock from UTC
    columns: dict[str, Floats]
    clock_is_known: bool  # otherwise the timestamps were read as UTC
    burns_fuel: bool = False

    def __len__(self) -> int:
        return len(self.offset_s)

    def __getitem__(self, column: str) -> Floats:
        return self.columns[column].astype(float) if column in self.columns else np.full(len(self), np.nan)

    def has(self, column: str) -> bool:
        return column in self.columns and not np.isnan(self.columns[column]).all()

    @property
    def seconds(self) -> Floats:
        return self.start_s + self.step_s * np.arange(len(self))

    @property
    def clock_s(self) -> Floats:
        return self.seconds + self.offset_s


def on_even_steps(name: str, entries: Entries, zone: tzinfo | None) -> Log:
    """Resample rows, in any order, to a ``Log``.

    Of rows with the same time the first is kept. Rows in the hour that daylight saving time skips are dropped.
    """
    zone, stamped = entries.zone or zone, ~np.isnan(entries.offset_s)
    seconds = entries.clock_s - np.nan_to_num(entries.offset_s)
    if zone and not stamped.all():
        year = 1970 + int(np.nanmin(entries.clock_s) / (365.25 * DAY_S))
        own_zone = standard_time(zone, year) if entries.in_standard_time else zone
        seconds[~stamped] = localised(entries.clock_s[~stamped], own_zone)
    # In a log of states, the last row of an instant is kept instead.
    order = np.arange(len(seconds))[:: -1 if entries.of_states else 1]
    seconds, rows = np.unique(seconds[order], return_index=True)
    seconds, rows = seconds[~np.isnan(seconds)], order[rows[~np.isnan(seconds)]]
    if len(seconds) < 2:
        raise InputError("It has fewer than two rows. Give at least a week.")
    logged_s = float(np.round(np.median(np.diff(seconds)) / 10) * 10) or 1.0
    if logged_s > COARSEST_STEP_S:
        raise InputError(f"Its rows are {logged_s / HOUR_S:.3g} hours apart. Give a row for each hour, or more often.")
    if np.ptp(seconds) > _LONGEST_YEARS * 366 * DAY_S:
        raise InputError(f"It spans more than {_LONGEST_YEARS} years. Correct its first or its last date.")
    logged = {column: values[rows] for column, values in entries.columns.items()}
    grid_s, step_s, columns = (_held if entries.of_states else _averaged)(seconds, logged_s, logged)
    # Timestamps in UTC do not give local time, so the zone does.
    if zone and not np.nan_to_num(entries.offset_s).any():
        offset_s = offsets_s(grid_s, zone)
    else:
        offset_s = np.nan_to_num(entries.offset_s[rows])[np.searchsorted(seconds, grid_s, side="right") - 1]
    columns = {column: values.astype(np.float32) for column, values in columns.items()}
    known_clock, burns_fuel = bool(zone or stamped.all()), bool(entries.burns_fuel)
    return Log(name, entries.layout, grid_s[0], step_s, offset_s.astype(np.float32), columns, known_clock, burns_fuel)


def _averaged(seconds: Floats, logged_s: float, logged: dict[str, Floats]) -> tuple[Floats, float, dict[str, Floats]]:
    """The steps' starts, their length, and the means of the rows in each."""
    longest_s = max(float(np.nanmax(logged.get(name, [0]), initial=0)) for name in ("cool_s", "heat_s"))
    if logged_s >= 30 and 0 < longest_s <= max(9, logged_s / 60):
        raise InputError(
            f"Its runtime is never above {longest_s:g} in a step of {logged_s:g} s, so it is not in seconds. Name that "
            "column as cool_runtime_min or cool_runtime_share, or with heat for cool. If it holds codes, name it as "
            f"logs.columns.state, and give them like --set logs.states.cool={longest_s:g}."
        )
    merged = max(round(FINEST_STEP_S / logged_s), 1)
    step_s, place = logged_s * merged, np.rint((seconds - seconds[0]) / logged_s).astype(int) // merged
    steps, columns = place[-1] + 1, dict[str, Floats]()
    for column, values in logged.items():
        if column in RUNTIMES:
            if np.nanmax(values, initial=0) > 0 and np.quantile(values[values > 0], 0.9) > 1.1 * logged_s:
                raise InputError(f"Its runtimes exceed its step of {logged_s:g} s. Give the seconds within each row.")
            column, values = column.removesuffix("_s"), np.minimum(values / logged_s, 1)
        known = ~np.isnan(values)
        counts = np.bincount(place[known], minlength=steps)
        means = np.bincount(place[known], values[known], steps) / np.where(counts, counts, np.nan)
        columns[column] = np.fmax(means, columns.get(column, np.nan))
    return seconds[0] + step_s * np.arange(steps), step_s, columns


def _held(seconds: Floats, logged_s: float, logged: dict[str, Floats]) -> tuple[Floats, float, dict[str, Floats]]:
    """Like ``_averaged``, for states: a runtime is its state's share of a step, and the rest is as at its start."""
    lasts_s = np.diff(seconds, append=seconds[-1] + logged_s)
    is_polled = np.mean(np.abs(lasts_s - logged_s) < 0.2 * logged_s) > 0.8
    step_s = max(logged_s, FINEST_STEP_S) if is_polled else FINEST_STEP_S
    edges_s = np.arange(np.ceil(seconds[0] / step_s), (seconds[-1] + logged_s) // step_s + 1) * step_s
    if len(edges_s) < 2:
        raise InputError("It spans only minutes. Give at least a week.")
    is_stale = lasts_s > (max(3 * logged_s, FINEST_STEP_S) if is_polled else _LONGEST_STATE_S)

    def share(values: Floats) -> Floats:
        summed_s = np.r_[0, np.cumsum(values * lasts_s)]
        return np.diff(np.interp(edges_s, np.r_[seconds, seconds[-1] + logged_s], summed_s)) / step_s

    columns = {}
    for column, values in logged.items():
        values = np.where(is_stale, np.nan, values)
        if f"{column}_s" in RUNTIMES:
            columns[column] = np.where(share(np.isnan(values) * 1.0) > 1e-6, np.nan, share(np.nan_to_num(values)))
        elif column not in RUNTIMES:
            columns[column] = values[np.searchsorted(seconds, edges_s[:-1], side="right") - 1]
    return edges_s[:-1], step_s, columns
