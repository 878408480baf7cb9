"""A series file, opened: its rows with their times, from which each reader takes its columns."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from hvactwin.core.arrays import Bools, Floats, Ints
from hvactwin.readers.findings import Findings, OpenQuestion, listing, quoted, suggestion
from hvactwin.readers.series.clocks import zone_hours
from hvactwin.readers.series.description import Description
from hvactwin.readers.series.download import HOURS_VALUE, NUMBER, column_named, series_sheet, series_table
from hvactwin.readers.series.headings import parse_heading
from hvactwin.readers.series.providers import Provider, recognised
from hvactwin.readers.series.resampling import GAP_WORDS, MISSING_CODES, Series, Window, make_series
from hvactwin.readers.series.timeline import steps_s
from hvactwin.readers.series.times import SHARE_BEFORE, Times, read_times
from hvactwin.readers.tabular.cells import Sheet
from hvactwin.readers.tabular.stamps import parse_stamps
from hvactwin.readers.tabular.table import LARGEST_NUMBER, Table, key
from hvactwin.readers.tabular.times import DAY_S, HOUR_S, localised, offsets_s, standard_time

# A larger share of values out of range means a wrong unit or column, and is refused even outside the simulated days.
_STRAY_SHARE = 0.05


@dataclass(frozen=True)
class Source:
    table: Table
    notes: list[str]
    times: Times
    provider: Provider
    window: Window

    @property
    def described(self) -> Description:
        return self.times.described

    def take(self, rows: Ints | list[int]) -> Self:
        timeline = self.times.timeline.take(rows)
        # The chosen rows may have another step than the whole file, so recompute the lag from interval start to stamp.
        if timeline.lag_s.any() and len(np.unique(timeline.clock_s)) > 2:
            step_s = np.minimum(steps_s(timeline.clock_s), np.inf if timeline.midnight_s is None else HOUR_S)
            timeline = replace(timeline, lag_s=SHARE_BEFORE[self.described.stamps or "start"] * step_s)
        times = replace(self.times, timeline=timeline)
        return replace(self, table=self.table.take(rows), times=times)

    def only(self, column: str, labels: list[str], of_actuals: bool = False) -> Self:
        """The rows with one of the ``labels`` in ``column``, recorded as the key ``rows`` or ``actuals.rows``."""
        described = replace(self.described, rows=self.described.rows | {column: tuple(labels)})
        if of_actuals:
            described = replace(described, section=f"{described.section}.actuals")
        part = self.take([index for index, cell in enumerate(self.table.cells(column)) if cell in labels])
        return replace(part, times=replace(part.times, described=described))

    def by(self, column: str) -> dict[str, Self]:
        members: dict[str, list[int]] = {}
        for index, label in enumerate(self.table.cells(column)):
            members.setdefault(label, []).append(index)
        return {label: self.take(rows) for label, rows in members.items()}

    @cached_property
    def other_columns(self) -> dict[str, bool]:
        """For each column that does not hold times, whether it holds numbers."""
        taken = {*(one.heading for one in self.times.columns), *self.times.flags}
        samples = {heading: self.table.sample(place) for place, heading in enumerate(self.table.headings)}
        return {
            heading: 2 * sum(bool(NUMBER.fullmatch(cell) or GAP_WORDS.fullmatch(cell)) for cell in cells) >= len(cells)
            for heading, cells in samples.items()
            if key(heading) not in ("", "unnamed0", "index") and heading not in taken
        }

    @property
    def number_columns(self) -> list[str]:
        return [heading for heading, holds_numbers in self.other_columns.items() if holds_numbers]

    @cached_property
    def issue_column(self) -> str | None:
        if self.described.issue_column:
            return column_named(self.table, self.described.issue_column, "issue_column")
        issued = [one for one in self.times.columns if one.issued and one.part in ("stamp", "date")]
        unused = [one for one in issued if one.heading not in self.described.time_column]
        return max(unused, key=lambda one: one.issued).heading if unused else None

    def labels(self) -> list[str]:
        """The columns that tell apart rows with the same time, except the time of issue. Names are preferred to ids."""
        known_s = self.starts_s[~np.isnan(self.starts_s)]
        if len(np.unique(known_s)) == len(known_s):
            return []
        columns = [heading for heading, holds_numbers in self.other_columns.items() if not holds_numbers]
        columns += [one for one in self.number_columns if "other" in parse_heading(one).quantities or key(one) == "bus"]
        columns += [one.heading for one in self.times.columns if one.heading not in self.described.time_column]
        cells = {column: self.table.cells(column) for column in columns if column != self.issue_column}
        timeline, issues = self.times.timeline, [self.table.cells(self.issue_column)] if self.issue_column else []
        times = np.nan_to_num([timeline.clock_s - np.nan_to_num(timeline.offset_s), timeline.second_pass == 1]).tolist()

        def distinct_rows(labels: Iterable[str]) -> int:
            return len(set(zip(*times, *issues, *(cells[label] for label in labels), strict=True)))

        # A label goes with many times; a measurement has a new value for most.
        labels = [column for column in cells if 0 < len(set(cells[column])) - 1 < len(self.table) / 8]
        least, most = distinct_rows([]), distinct_rows(labels)
        # A column that tells hardly any more rows apart than the others do only repeats them.
        for column in labels[::-1]:
            if most - distinct_rows(set(labels) - {column}) <= 0.01 * (most - least):
                labels.remove(column)
        return labels

    def which_rows(self, columns: list[str], last: Callable[[str], bool] = lambda _: False) -> OpenQuestion:
        """A question that offers each combination of labels in ``columns``. Those that ``last`` matches come last."""
        cells = [self.table.cells(column) for column in columns]
        curves = sorted(dict.fromkeys(zip(*cells, strict=True)), key=lambda labels: any(map(last, labels)))
        held = ", and for each of ".join(listing(dict.fromkeys(labels)) for labels in cells)
        return OpenQuestion(
            f"{self.table.path}, column {' and '.join(columns)}: holds rows for each of {held}.",
            [{"rows": self.described.rows | dict(zip(columns, labels, strict=True))} for labels in curves],
            "Keep the rows of one.",
        )

    def check_one_curve(self, last: Callable[[str], bool] = lambda _: False) -> None:
        if labels := self.labels():
            raise self.which_rows(labels, last)

    @property
    def was_wide(self) -> bool:
        """The file has a column for each hour."""
        return self.table.headings[-1] == HOURS_VALUE and len(dict(self.table.rows)) < len(self.table)

    @cached_property
    def starts_s(self) -> Floats:
        """The start of each row's interval, in UTC; or in seconds since midnight, in a table without dates."""
        timeline = self.times.timeline
        if not timeline.is_dated:
            return timeline.clock_s - timeline.lag_s
        if not self.issue_column:
            return timeline.starts_s(self.times.zone)
        # Row order resolves the repeated hour of daylight saving time only within one issue of a forecast.
        issues = np.unique(self.table.cells(self.issue_column), return_inverse=True)[1]
        seconds = timeline.starts_s(self.times.zone)
        first_pass = replace(timeline, second_pass=np.zeros(len(issues))).starts_s(self.times.zone)
        for issue in np.unique(issues[seconds > first_pass]):
            if len(rows := np.flatnonzero(issues == issue)) > 1:
                seconds[rows] = timeline.take(rows).starts_s(self.times.zone)
        return seconds

    def intervals_s(self) -> Floats:
        """The length of each row's interval."""
        if self.described.stamps == "end":
            return steps_s(self.starts_s + self.times.timeline.lag_s)
        return steps_s(-self.starts_s)

    @cached_property
    def _is_simulated(self) -> Bools:
        start_s, end_s = self.window.span_s
        return ~((self.starts_s < start_s) | (self.starts_s > end_s)) | (not self.times.timeline.is_dated)

    def numbers(self, column: str, missing_codes: Sequence[float] = MISSING_CODES) -> Floats:
        """NaN for a gap: a blank, a code or word for one, or other text outside the simulated days."""
        table = self.table
        values, unreadable, ambiguous = table.parsed(column)
        if ambiguous.any():
            row, cell = table.rows[ambiguous.argmax()][0], table.cells(column)[ambiguous.argmax()]
            raise OpenQuestion(
                f"{table.path}, row {row}, column {column}: {quoted(cell)} may hold decimals or thousands.",
                [{"decimal_mark": "."}, {"decimal_mark": ","}],
                "Save without thousands separators.",
            )
        if unreadable.any():
            is_text = unreadable & [not GAP_WORDS.fullmatch(cell) for cell in table.cells(column)]
            self.plausible(values, is_text, column, "is not a number. Write the number alone", 0.5)
        values = self.plausible(
            values, np.abs(values) > LARGEST_NUMBER, column, "is out of range. Give a finite number"
        )
        return np.where(np.isin(values, missing_codes), np.nan, values)

    def plausible(self, values: Floats, faulty: Bools, column: str, reason: str, most: float = _STRAY_SHARE) -> Floats:
        """A few faults outside the simulated days become gaps. Others are noted as problems."""
        if not faulty.any():
            return values
        if faulty.mean() > most or np.any(faulty & self._is_simulated):
            self.table.refuse(faulty if faulty.mean() > most else faulty & self._is_simulated, column, reason)
        else:
            rows = listing((self.table.rows[index][0] for index in np.flatnonzero(faulty)), 3)
            self.table.warn("gap", f"column {column}: row {rows} {reason.split('. ')[0]}, so it was read as a gap")
        return np.where(faulty, np.nan, values)

    def series(self, column: str, values: Floats, at_stamps: bool = False, is_outcome: bool = False) -> Series:
        """The values as a ``Series``, timed at their intervals' starts or, with ``at_stamps``, at their timestamps."""
        timeline, table, section = self.times.timeline, self.table, self.described.section
        standard = standard_time(self.times.zone, self.window.days[0].date.year)
        table.refuse(
            np.isnan(self.starts_s) & ~np.isnan(timeline.clock_s) & ~np.isnan(values),
            timeline.column,
            f"is skipped by daylight saving in {self.times.zone}, or is no hour of that day. "
            + (f"For standard time all year, give --set {section}.timezone={standard}" if section else "Add offsets"),
        )
        seconds = self.starts_s + timeline.lag_s * at_stamps
        if self.issue_column:
            values = np.where(self._is_latest(self.issue_column, values, is_outcome), values, np.nan)
        if timeline.is_dated:
            return make_series(table, column, seconds, values)
        rows, every_s = _every_day(seconds, self.window)
        return make_series(table.take(rows), column, every_s, values[rows])

    def _is_latest(self, column: str, values: Floats, is_outcome: bool) -> Bools:
        """Mark the rows to use: for each time, the last forecast issued before its day began, or else the first.

        For an outcome it is always the latest revision.
        """
        known = np.flatnonzero(~np.isnan(values) & ~np.isnan(self.starts_s))
        starts_s, chosen = self.starts_s[known], np.zeros(len(values), dtype=bool)
        if len(np.unique(starts_s)) == len(known):
            return ~chosen
        table, home = self.table.take(known), self.window.zone
        clock_s, offset_s, *_ = parse_stamps(
            table, column, table.cells(column), self.described.day_first, zone_hours(home)
        )
        table.check()
        zone = self.times.zone
        issued_s = clock_s - np.where(np.isnan(offset_s), offsets_s(clock_s - DAY_S / 2, zone), offset_s)
        midnight_s = localised((starts_s + offsets_s(starts_s, home)) // DAY_S * DAY_S, home, np.zeros(len(known)))
        late = (issued_s > midnight_s) & (not is_outcome)
        order = np.lexsort((np.where(late, issued_s, -issued_s), late, starts_s))
        first = np.r_[True, np.diff(starts_s[order]) > 0]
        if np.any(late[order[first]] & self._is_simulated[known[order[first]]]):
            self.table.warn(
                "assumed", f"column {column}: some times have no forecast from before their day, so the first was taken"
            )
        # Rows of the same issue all stay, so that a conflict among them is found.
        chosen[known[order]] = issued_s[order] == issued_s[order[first]][np.cumsum(first) - 1]
        return chosen

    def noted_units(self, column: str, pattern: str) -> list[str]:
        """The units that the provider, a column of units or the notes give for a column."""
        if unit := self.provider.units.get(key(column)):
            return [unit]
        labels = [one for one in self.other_columns if re.fullmatch(r"(value)?units?|uom|currency", key(one))]
        cells = [f"({cell})" for one in labels for cell in set(self.table.cells(one))]
        own = [
            found[1] for line in self.notes if (found := re.search(rf"(?i)(?<!\w){re.escape(column)}\b([^,;]*)", line))
        ]
        # A single letter is a unit only where one is announced.
        before = r"\bin |[(\[]|\bunits?\W+|(?:\b(?:as|is|are) |[:=] ?)(?=\w\w)"
        for texts in (cells, own, self.notes):
            if units := re.findall(rf"(?i)(?:{before})({pattern})(?![\w/])", "\n".join(texts)):
                return list({unit.casefold(): unit for unit in units}.values())
        return []

    def record(self, used: Iterable[str | None], **found: Any) -> None:
        """Record in the findings how the file was read, for ``hvactwin check`` to show."""
        described = replace(self.described, issue_column=self.issue_column, **found)
        read = {*used, *described.time_column, *described.rows, described.name_column, self.issue_column}
        self.table.findings.series[described.section] = {
            "file": str(self.table.path),
            "provider": self.provider.name,
            "keys": described.keys(),
            "left_out": [one for one in self.table.headings if one and one not in {*read, *self.times.flags}],
        }


def open_source(
    path: Path, known: Collection[str], window: Window, findings: Findings, of_means: bool = True
) -> Source:
    return source_of(series_sheet(path, known, window.described, findings), known, window, findings, of_means)


def source_of(
    sheet: Sheet, known: Collection[str], window: Window, findings: Findings, of_means: bool = True
) -> Source:
    """Find a sheet's table, provider and times. The ``known`` headings help to find the header."""
    table, notes = series_table(sheet, known, window.described, findings)
    table, described = chosen_rows(table, window.described)
    provider, described = recognised(table, notes, described, window)
    times = read_times(table, notes, described, window.zone, of_means)
    return Source(table, notes, times, provider, window)


def chosen_rows(table: Table, described: Description) -> tuple[Table, Description]:
    """The rows that the key ``rows`` selects, and the description with that key in the table's own spelling."""
    rows = {column_named(table, given, "rows"): values for given, values in described.rows.items()}
    for column, values in rows.items():
        cells = table.cells(column)
        if absent := set(values) - set(cells):
            raise OpenQuestion(
                f"{table.path}, column {column}: no row holds {quoted(min(absent))}, which the key rows asks for. "
                + suggestion(min(absent), dict.fromkeys(cells)),
                [],
            )
        table = table.take(index for index, cell in enumerate(cells) if cell in values)
    return table, replace(described, rows=rows)


def _every_day(since_s: Floats, window: Window) -> tuple[list[int], Floats]:
    """Repeat an undated daily profile on each simulated day. Returns the rows' indices and their times."""
    rows, seconds = [], []
    for day in window.days:
        edges_s = window.edges_s(day)
        # On a 25-hour day the last row holds for an hour more; a 23-hour day loses it.
        inside = np.flatnonzero(since_s < min(edges_s[-1] - edges_s[0], DAY_S))
        rows.extend(inside.tolist())
        seconds.extend(edges_s[0] + since_s[inside])
    return rows, np.array(seconds)
