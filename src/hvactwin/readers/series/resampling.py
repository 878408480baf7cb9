"""One quantity over time: its gaps, and its values on the simulation's steps."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.day import Day
from hvactwin.core.errors import InputError
from hvactwin.readers.findings import Findings, listing
from hvactwin.readers.series.description import Description
from hvactwin.readers.tabular.table import Table
from hvactwin.readers.tabular.times import DAY_S, HOUR_S, local_text, parse_zone, standard_time

LONGEST_FILLED_GAP_S = 3 * HOUR_S
MISSING_CODES = (-999, -999.9, -9999, -9999.9, -99999)
GAP_WORDS = re.compile(
    r"(?i)#[a-z/0]+[!?]?|missing|n/?[ae]|n\.[ae]\.|nd|nan|null|none|no data|"
    r"empty|suspect|bad|invalid|error|m|[-*?\u2013]+"
)


@dataclass(frozen=True)
class Window:
    """The simulated days for which a file is read, and the user's keys that describe the file."""

    days: Sequence[Day]
    described: Description = field(default_factory=Description)
    file_start: date | None = None  # the file's date that is played on the first day

    @property
    def zone(self) -> tzinfo:
        return ZoneInfo(self.days[0].timezone)

    @property
    def standard_zone(self) -> tzinfo:
        """The zone of a file without daylight saving: the key ``timezone``, or else the scenario's standard time."""
        given = self.described.timezone
        return parse_zone(given) if given else standard_time(self.zone, self.days[0].date.year)

    @property
    def shift_s(self) -> float:
        """What to add to the simulation's time to get the file's."""
        first = self.days[0]
        return (Day(self.file_start or first.date, first.timezone, 1, 1).start - first.start).total_seconds()

    def edges_s(self, day: Day) -> Floats:
        """A day's step boundaries, in the file's time."""
        return day.start.timestamp() + self.shift_s + np.arange(day.steps + 1) * 60.0 * day.step_minutes

    @property
    def span_s(self) -> tuple[float, float]:
        return self.edges_s(self.days[0])[0], self.edges_s(self.days[-1])[-1]


@dataclass(frozen=True)
class Series:
    """Known values at rising times. ``step_s`` is the usual spacing, for which a row holds."""

    path: str
    column: str
    seconds: Floats
    values: Floats
    rows: Ints
    step_s: float

    def _near(self, start_s: float, end_s: float) -> slice:
        """The rows within a span, and the one before unless it is stale."""
        first = int(np.searchsorted(self.seconds, start_s, side="right")) - 1
        stale = first < 0 or start_s - self.seconds[first] > self.step_s + LONGEST_FILLED_GAP_S
        return slice(first + stale, int(np.searchsorted(self.seconds, end_s)))

    def gaps_s(self, start_s: float, end_s: float) -> Floats:
        """Rows of (from, to): the parts of a span that no row covers."""
        seconds = self.seconds[self._near(start_s, end_s)]
        gaps = np.column_stack([np.r_[start_s, seconds + self.step_s], np.r_[seconds, end_s]])
        # Readings that are a little late leave no gap.
        return gaps.compress(gaps[:, 1] - gaps[:, 0] > min(self.step_s / 2, LONGEST_FILLED_GAP_S), axis=0)

    def covers(self, start_s: float, end_s: float) -> bool:
        return not np.any(np.diff(self.gaps_s(start_s, end_s)) > LONGEST_FILLED_GAP_S)

    def check_cover(self, window: Window, findings: Findings) -> None:
        """Long gaps in the simulated days are errors; short ones get a warning."""
        gaps = self.gaps_s(*window.span_s)
        if len(long := gaps[np.diff(gaps)[:, 0] > LONGEST_FILLED_GAP_S]):
            raise InputError(*(self._long_gap(start_s, end_s, window.zone) for start_s, end_s in long[:5]))
        if len(gaps):
            starts = listing((local_text(start_s, window.zone) for start_s in gaps[:, 0]), 3)
            findings.warn(
                "gap",
                f"{self.path}, column {self.column}: filled {len(gaps)} short gap(s), "
                f"{np.diff(gaps).sum() / 60:.0f} minutes in all, from {starts}.",
            )

    def _long_gap(self, start_s: float, end_s: float, zone: tzinfo) -> str:
        missing = f"no values from {local_text(start_s, zone)} to {local_text(end_s, zone)}"
        if self.seconds[0] < start_s and end_s <= self.seconds[-1]:
            row = self.rows[np.searchsorted(self.seconds, start_s) - 1]
            return (
                f"{self.path}, after row {row}, column {self.column}: {missing}. "
                f"Only gaps of up to {LONGEST_FILLED_GAP_S // HOUR_S} hours are filled: add the values."
            )
        first, last = (local_text(self.seconds[end], zone) for end in (0, -1))
        return (
            f"{self.path}, column {self.column}: {missing}; it runs from {first} to {last}. "
            "Change time.start or time.days, add rows, or choose another of its dates with the start key "
            "of the file's section."
        )

    def at(self, instants_s: Floats) -> Floats:
        """The values at the instants, by linear interpolation. Rows beyond a long gap at either end are not used."""
        near = self._near(instants_s[0], instants_s[-1] + self.step_s + LONGEST_FILLED_GAP_S)
        return np.interp(instants_s, self.seconds[near], self.values[near])

    def means(self, edges_s: Floats, before_first: Floats | None = None) -> Floats:
        """The mean over each step, each row holding until the next.

        Until the first row, a step takes its value in ``before_first``, or else that row's.
        """
        near = self._near(edges_s[0], edges_s[-1])
        seconds, values = self.seconds[near], self.values[near]
        cuts = np.union1d(edges_s, seconds[seconds > edges_s[0]])
        row = np.searchsorted(seconds, cuts[:-1], side="right") - 1
        held = values[np.maximum(row, 0)]
        if before_first is not None:
            step = np.searchsorted(edges_s, cuts[:-1], side="right") - 1
            held = np.where(row < 0, before_first[step], held)
        shares = np.diff(cuts) / (edges_s[1] - edges_s[0])
        return np.add.reduceat(held * shares, np.searchsorted(cuts, edges_s[:-1]))


def check_covers(columns: Iterable[Series], window: Window, findings: Findings) -> None:
    """Check the columns of a file; those that lack the same rows are reported once."""
    local = Findings()
    distinct: dict[tuple[str, bytes], Series] = {}
    for series in columns:
        distinct.setdefault((series.path, series.gaps_s(*window.span_s).tobytes()), series)
    for series in distinct.values():
        local.attempt(series.check_cover, window, findings)
    if local.problems:
        raise local.error()


def make_series(table: Table, column: str, seconds: Floats, values: Floats) -> Series:
    """Sort the known values and drop repeats. Faults are noted in ``table``."""
    known = np.flatnonzero(~np.isnan(seconds) & ~np.isnan(values))
    if not len(known):
        table.check()
        raise InputError(f"{table.path}, column {table.heading(column)}: holds no values. Fill or remove it.")
    order = known[np.argsort(seconds[known], kind="stable")]
    repeat = np.r_[False, np.diff(seconds[order]) == 0]
    conflict = np.zeros(len(table), dtype=bool)
    conflict[order] = repeat & np.r_[False, np.diff(values[order]) != 0]
    table.refuse(conflict, column, "conflicts with an earlier row of the same time. Keep one of them")
    order = order[~repeat]
    spacings_s = np.sort(np.diff(seconds[order]))
    step_s = min(spacings_s[(len(spacings_s) - 1) // 2], DAY_S) if len(spacings_s) else HOUR_S
    rows = np.array([number for number, _ in table.rows])[order]
    return Series(str(table.path), table.heading(column), seconds[order], values[order], rows, float(step_s))
