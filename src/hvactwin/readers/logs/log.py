"""One home's log, as it is read and as it is fitted."""

from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Self

import numpy as np

from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.errors import InputError
from hvactwin.readers.tabular.times import HOUR_S, localised, offsets_s

# A runtime is in seconds at any stage, and ``_high`` is the part of it at the second. ``off`` is 1 while the system is.
RUNTIMES = ("cool_s", "cool_high_s", "heat_s", "heat_high_s", "backup_s")
# Finer logs are averaged up to this step, and coarser ones hide what a home does within a call.
FINEST_STEP_S, COARSEST_STEP_S = 300, HOUR_S
_LONGEST_YEARS = 10


@dataclass(frozen=True)
class Entries:
    """Rows as a file has them: clock readings, their offsets from UTC or NaN, and the columns that it holds."""

    layout: str
    clock_s: Floats
    offset_s: Floats
    columns: dict[str, Floats]
    burns_fuel: bool = False  # the log shows its heating to be a furnace or a boiler
    zone: tzinfo | None = None  # if the log names it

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
        return cls(parts[0].layout, clock_s, offset_s, columns, any(part.burns_fuel for part in parts), parts[0].zone)


@dataclass(frozen=True)
class Log:
    """On even steps, with NaN in the gaps. Runtimes have become shares of a step, under names without ``_s``."""

    id: str
    layout: str
    start_s: float
    step_s: float
    offset_s: Floats  # of the home's clock from UTC
    columns: dict[str, Floats]
    clock_is_known: bool  # otherwise the stamps were taken as they are, for UTC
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
    """Rows may come in any order. Of those with one time the first counts, and one in a skipped hour does not."""
    zone, stamped = entries.zone or zone, ~np.isnan(entries.offset_s)
    seconds = entries.clock_s - np.nan_to_num(entries.offset_s)
    if zone and not stamped.all():
        seconds[~stamped] = localised(entries.clock_s[~stamped], zone)
    seconds, rows = np.unique(seconds, return_index=True)
    seconds, rows = seconds[~np.isnan(seconds)], rows[~np.isnan(seconds)]
    if len(seconds) < 2:
        raise InputError("It has fewer than two rows. Give at least a week.")
    logged_s = float(np.round(np.median(np.diff(seconds)) / 10) * 10) or 1.0
    if logged_s > COARSEST_STEP_S:
        raise InputError(f"Its rows are {logged_s / HOUR_S:.3g} hours apart. Give a row for each hour, or more often.")
    if np.ptp(seconds) > _LONGEST_YEARS * 366 * 24 * HOUR_S:
        raise InputError(f"It spans more than {_LONGEST_YEARS} years. Correct its first or its last date.")
    merged = max(round(FINEST_STEP_S / logged_s), 1)
    step_s, place = logged_s * merged, np.rint((seconds - seconds[0]) / logged_s).astype(int) // merged
    steps, columns = place[-1] + 1, {}
    for column, values in entries.columns.items():
        values, known = values[rows], ~np.isnan(values[rows])
        if column in RUNTIMES:
            if np.nanmax(values, initial=0) > 0 and np.quantile(values[values > 0], 0.9) > 1.1 * logged_s:
                raise InputError(f"Its runtimes exceed its step of {logged_s:g} s. Give the seconds within each row.")
            column, values = column.removesuffix("_s"), np.minimum(values / logged_s, 1)
        counts = np.bincount(place[known], minlength=steps)
        means = np.bincount(place[known], values[known], steps) / np.where(counts, counts, np.nan)
        columns[column] = means.astype(np.float32)
    grid_s = seconds[0] + step_s * np.arange(steps)
    # A log in UTC says nothing of the clock on the wall.
    if zone and not np.nan_to_num(entries.offset_s).any():
        offset_s = offsets_s(grid_s, zone)
    else:
        offset_s = np.nan_to_num(entries.offset_s[rows])[np.searchsorted(seconds, grid_s, side="right") - 1]
    known_clock = bool(zone or stamped.all())
    return Log(
        name, entries.layout, seconds[0], step_s, offset_s.astype(np.float32), columns, known_clock, entries.burns_fuel
    )
