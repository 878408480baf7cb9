"""Converts the local times of a table's rows to UTC instants, across changes of daylight saving time."""

from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Self

import numpy as np

from hvactwin.core.arrays import Bools, Floats, Ints
from hvactwin.readers.tabular.times import DAY_S, HOUR_S, both_instants, localised, offsets_s

# So many equal spacings in a row are a change of the file's step, and not gaps.
_STEADY_ROWS = 12


@dataclass(frozen=True)
class RowTimes:
    """The local time of each row of a table, in seconds since 1970, or since midnight in a table without dates."""

    column: str
    clock_s: Floats  # what the stamp reads; NaN if at fault
    offset_s: Floats  # from UTC, where the row gives it
    second_pass: Floats  # in the hour that daylight saving time repeats: 1, 0 for the first pass, or NaN if unmarked
    lag_s: Floats  # from the start of the row's interval to its stamp
    midnight_s: Floats | None = None  # of the row's date, where hours or periods are counted from it
    is_dated: bool = True

    def take(self, rows: Ints | list[int]) -> Self:
        arrays = {name: values[rows] for name, values in vars(self).items() if isinstance(values, np.ndarray)}
        return replace(self, **arrays)  # type: ignore[arg-type]

    def starts_s(self, zone: tzinfo) -> Floats:
        """The start of each row's interval, in UTC. NaN where ``zone`` skips the time."""
        seconds: Floats = self.clock_s - self.lag_s - self.offset_s
        naive = np.flatnonzero(np.isnan(self.offset_s) & ~np.isnan(self.clock_s))
        if len(naive):
            seconds[naive] = self.take(naive)._localised(zone)
        return seconds

    def _localised(self, zone: tzinfo) -> Floats:
        # Some operators name an hour by its start plus one. Others stamp it with what the clock shows at its end.
        seconds = localised(self.clock_s - self.lag_s, zone, self.second_pass)
        if self.lag_s.any():
            shown = localised(self.clock_s, zone, self.second_pass) - self.lag_s
            readings = np.where(np.isnan(seconds), shown, seconds), np.where(np.isnan(shown), seconds, shown)
            distinct = [len(np.unique(one)) for one in readings]
            seconds = readings[int(distinct[1] > distinct[0])]
            # If the 23-hour day has rows for both 02:00 and 03:00, the one in the skipped hour is dropped.
            skipped = np.isnan(both_instants(self.clock_s - self.lag_s, zone)[0])
            seconds[skipped & np.isin(seconds, seconds[~skipped])] = np.nan
        return seconds if self.midnight_s is None else self._counted(seconds, self.midnight_s, zone)

    def _counted(self, seconds: Floats, midnight_s: Floats, zone: tzinfo) -> Floats:
        """Correct the instants on a 23- or 25-hour day whose rows are numbered by the time elapsed since midnight."""
        days_s = np.unique(midnight_s)
        noons_s = [localised(days_s + shift_s, zone) for shift_s in (-DAY_S / 2, DAY_S / 2)]
        since_s = self.clock_s - self.lag_s - midnight_s
        for day_s, eve_s, noon_s in zip(days_s, *noons_s, strict=True):
            if (extra_s := noon_s - eve_s - DAY_S) == 0:
                continue
            rows = np.flatnonzero(midnight_s == day_s)
            counted_s, begins_s = since_s[rows], eve_s + DAY_S / 2
            if extra_s < 0 and counted_s.max() < DAY_S + extra_s:
                if len(np.unique(np.diff(np.unique(counted_s)))) == 1 or counted_s.max() >= DAY_S + 2 * extra_s:
                    seconds[rows] = begins_s + counted_s
            elif extra_s > 0 and (is_extra := counted_s >= DAY_S).any():
                if 0 < is_extra.argmax() < np.argmax(counted_s == counted_s[~is_extra].max()):
                    # Hour 25 stands among the first rows, for the hour that is repeated.
                    before = rows[is_extra.argmax() - 1]
                    seconds[rows[is_extra]] = seconds[before] // HOUR_S * HOUR_S + counted_s[is_extra] - DAY_S + HOUR_S
                else:
                    seconds[rows] = begins_s + counted_s
        ordinary = np.isin(midnight_s, days_s[noons_s[1] - noons_s[0] <= DAY_S])
        return np.where(ordinary & (since_s >= DAY_S), np.nan, seconds)

    def skips_an_hour_with(self, zone: tzinfo) -> bool:
        """Whether the stamps jump by an extra hour on the day that the zone's clocks do."""
        clock_s = np.unique(self.clock_s[~np.isnan(self.clock_s)])
        before_s = clock_s[:-1][np.diff(clock_s) == usual_step_s(clock_s) + HOUR_S]
        return bool(len(before_s) and np.any(offsets_s(before_s + DAY_S, zone) > offsets_s(before_s - DAY_S / 2, zone)))


def usual_step_s(clock_s: Floats) -> float:
    spacings_s, counts = np.unique(np.diff(np.unique(clock_s[~np.isnan(clock_s)])), return_counts=True)
    return float(spacings_s[counts.argmax()]) if len(counts) else HOUR_S


def steps_s(clock_s: Floats) -> Floats:
    """The length of the interval that ends at each stamp."""
    stamps_s, place = np.unique(np.nan_to_num(clock_s), return_inverse=True)
    spacings_s = np.diff(stamps_s, prepend=2 * stamps_s[0] - stamps_s[min(1, len(stamps_s) - 1)])
    run = np.cumsum(np.diff(spacings_s, prepend=np.nan) != 0)
    steady: Bools = np.bincount(run)[run] >= _STEADY_ROWS
    if not steady.any():
        return np.full(len(clock_s), usual_step_s(clock_s))
    # After a gap, the step is that of the next steady rows.
    nearest = np.flatnonzero(steady)[np.minimum(np.cumsum(steady) - steady, steady.sum() - 1)]
    return np.asarray(spacings_s[nearest][place])
