"""Reads a table's time columns: their time zone, and whether a row is stamped at its interval's start or end."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from hvactwin.core.arrays import Bools, Floats
from hvactwin.readers.findings import OpenQuestion, listing
from hvactwin.readers.series.clocks import named_zone, noted_zones, prevailing_twin, zone_hours
from hvactwin.readers.series.description import Description, Stamped
from hvactwin.readers.series.headings import terms
from hvactwin.readers.series.time_columns import (
    COUNT,
    OWN_STAMPS,
    Part,
    TimeColumn,
    choose_columns,
    named_columns,
    time_columns,
)
from hvactwin.readers.series.timeline import RowTimes, steps_s, usual_step_s
from hvactwin.readers.tabular.stamps import CLOCK, ZONE_HOURS, calendar_days, date_alone, parse_stamps, range_start
from hvactwin.readers.tabular.table import Table, key
from hvactwin.readers.tabular.times import DAY_S, HOUR_S, OFFSET, matched_offset_s, parse_zone, standard_time

PERIODS_A_DAY = (24, 48, 96, 144, 288, 1440)
PERIODS_AN_HOUR = (2, 4, 6, 12)
_ZONE_HEADING = re.compile(r"(local)?(timezone|tz)(name|code|cd|abbreviation)?|(utc|gmt)offset")
_NOTED_END = re.compile(
    r"(?i)(hours?|intervals?|periods?)[- _]ending|(at|marks?|denotes?|to|is|are) (the )?end of (the |each |its )?"
    r"(\w+ )?(hour|interval|period)"
)
SHARE_BEFORE: dict[Stamped, float] = {"start": 0, "middle": 0.5, "end": 1}


@dataclass(frozen=True)
class Times:
    timeline: RowTimes
    zone: tzinfo  # of the rows without an offset
    described: Description  # with the keys of time filled in
    columns: list[TimeColumn]  # all that hold times, used or not
    flags: list[str]  # the columns that give a row's zone or daylight saving
    clock_is_assumed: bool  # neither the file, its provider nor a key states it


def read_times(table: Table, notes: list[str], described: Description, home: tzinfo, of_means: bool = True) -> Times:
    """Read the rows' times. ``home`` is the zone of a file that states none.

    If the rows are interval means (``of_means``), timestamps that look like interval ends are questioned.
    """
    found = time_columns(table)
    if described.time_column:
        chosen = named_columns(table, described.time_column, found)
    else:
        ranks = {one.heading: _clock_rank(table, one, notes, described, home) for one in found}
        chosen = choose_columns(table, found, ranks)
    parts = {one.part: one for one in reversed(chosen)}
    stated = described.stamps or next(filter(None, (one.stamps for one in reversed(chosen))), None)
    if stated is None and any(map(_NOTED_END.search, notes)):
        stated = "end"
    stamps: Stamped | None
    if "hour" in parts or "period" in parts:
        timeline, stamps, day_first = _counted(table, parts, stated, described, home)
    else:
        timeline, stamps, day_first = _stamped(table, chosen, stated, described, home)
        if stamps is None and _repeats_hours_ending(table, found):
            stamps = "end"
        if stamps is None and of_means:
            _doubt_late_stamps(table, timeline, described)
        stamps = stamps or "start"
        if stamps != "start":
            timeline = replace(timeline, lag_s=SHARE_BEFORE[stamps] * steps_s(timeline.clock_s))
    timeline, stated_zone, flags = _on_its_clock(table, timeline, chosen, notes, described, home)
    zone = stated_zone or home
    has_offsets = not np.any(np.isnan(timeline.offset_s) & ~np.isnan(timeline.clock_s))
    described = replace(described, timezone=None if has_offsets else str(zone), stamps=stamps, day_first=day_first)
    described = replace(described, time_column=tuple(one.heading for one in chosen))
    timeline, marks = _with_second_pass(table, timeline)
    columns = list(dict.fromkeys(chosen + found))
    return Times(timeline, zone, described, columns, flags + marks, clock_is_assumed=not (stated_zone or has_offsets))


def _clock_rank(table: Table, column: TimeColumn, notes: list[str], described: Description, home: tzinfo) -> int:
    if described.timezone and key(column.heading) in OWN_STAMPS:
        return 3  # the key ``timezone`` refers to a column with one of our own headings, if there is one
    cell = table.sample(table.headings.index(column.heading))[0].casefold()
    zone = named_zone(column.heading, home, in_heading=True)
    if zone == "UTC" or ((clock := CLOCK.search(cell.replace("t", " ", 1))) and (clock["sign"] or clock["zone"])):
        return 2
    zones, is_stated = noted_zones(notes, column.heading, home)
    return 2 if is_stated and zones == ["UTC"] and "local" not in terms(column.heading) else int(bool(zone))


def _stamped(
    table: Table, chosen: list[TimeColumn], stated: Stamped | None, described: Description, home: tzinfo
) -> tuple[RowTimes, Stamped | None, bool | None]:
    """Read times from a timestamp, or from a date and a time of day. Also returns ``stamps`` and ``day_first``."""
    last = chosen[-1]
    clocks = table.cells(last.heading)
    cells, dates = clocks, chosen[:-1] if last.part in ("clock", "stamp") else chosen
    days_s: Floats = np.zeros(len(table))
    if len(dates) == 3:
        days_s = calendar_days(table, tuple(one.heading for one in dates)) * DAY_S
    if len(dates) == 1 and dates != chosen:
        days = table.cells(dates[0].heading)
        alone = {cell: date_alone(cell) for cell in set(days)}
        starts = {cell: range_start(cell) or cell for cell in set(clocks)}
        cells = [f"{alone[day]} {starts[clock]}" for day, clock in zip(days, clocks, strict=True)]
    elif last.part == "clock":
        cells = [f"1970-01-01 {range_start(cell) or cell}" for cell in clocks]
    elif last.part == "day":
        cells = ["1970-01-01"] * len(table)
    column = chosen[0].heading if len(dates) < 3 else last.heading
    parsed = parse_stamps(table, column, cells, described.day_first, zone_hours(home))
    clock_s, wrapped = _past_midnight(parsed.clock_s + days_s)
    second_pass = np.where(parsed.second_pass, 1, np.nan)
    timeline = RowTimes(column, clock_s, parsed.offset_s, second_pass, np.zeros(len(table)))
    timeline = replace(timeline, is_dated=bool(dates) or last.part != "clock")
    if range_start(clocks[0]):
        return timeline, "start", parsed.day_first
    at_24 = any(re.search(r"(^|[ T])24:00", cell) for cell in clocks if "24:00" in cell)
    ends_days = wrapped or (at_24 and np.nanmin(clock_s, initial=np.inf) % DAY_S > 0)
    return timeline, stated or ("end" if ends_days else None), parsed.day_first


def _past_midnight(clock_s: Floats) -> tuple[Floats, bool]:
    """Add a day where a spreadsheet turned 24:00 into 00:00 and kept the date. Also returns whether any had."""
    changes = np.r_[True, np.diff(clock_s) != 0]
    stamps_s = clock_s[changes]
    wraps = np.r_[False, np.diff(stamps_s) == usual_step_s(clock_s) - DAY_S] & (stamps_s % DAY_S == 0)
    if not stamps_s[0] % DAY_S or not wraps.any():
        return clock_s, False
    return clock_s + DAY_S * wraps[np.cumsum(changes) - 1], True


def _counted(
    table: Table, parts: dict[Part, TimeColumn], stated: Stamped | None, described: Description, home: tzinfo
) -> tuple[RowTimes, Stamped, bool | None]:
    """Read times from a date and the number of an hour or a period. Also returns ``stamps`` and ``day_first``."""
    date, day_first = parts.get("date") or parts.get("stamp"), None
    midnight_s: Floats = np.zeros(len(table))
    if date:
        cells = [date_alone(cell) for cell in table.cells(date.heading)]
        midnight_s, _, _, day_first = parse_stamps(table, date.heading, cells, described.day_first, zone_hours(home))
    elif is_dated := {"year", "month", "day"} <= parts.keys():
        midnight_s = calendar_days(table, (parts["year"].heading, parts["month"].heading, parts["day"].heading)) * DAY_S
    column = (parts.get("hour") or parts["period"]).heading
    number, marked = _counts(table, column)
    if "hour" in parts:
        since_s, lag_s, stamps = _hours_s(table, parts, number, stated)
    else:
        since_s, lag_s, stamps = _periods_s(table, column, number), 0.0, "start"
    is_dated = bool(date) or is_dated
    timeline = RowTimes(
        column,
        midnight_s + since_s,
        np.full(len(table), np.nan),
        np.where(marked, 1, np.nan),
        np.full(len(table), lag_s),
        midnight_s if is_dated else None,
        is_dated,
    )
    return timeline, stamps, day_first


def _counts(table: Table, column: str) -> tuple[Floats, Bools]:
    """The numbers, and which are marked as the second pass of an hour, as ``2X`` is."""
    cells = table.cells(column)
    matches = {cell: COUNT.fullmatch(cell) for cell in set(cells)}
    read = {
        cell: (int(one[1]), one[2] not in (None, "a", "A")) if one else (np.nan, 0) for cell, one in matches.items()
    }
    number, marked = np.array([read[cell] for cell in cells], dtype=float).T
    table.refuse(np.isnan(number), column, "is not a whole number. Correct it")
    return number, marked > 0


def _hours_s(
    table: Table, parts: dict[Part, TimeColumn], number: Floats, stated: Stamped | None
) -> tuple[Floats, float, Stamped]:
    """Each row's seconds since midnight, the lag from its interval's start to that time, and ``stamps``.

    Hours count from 0, or from 1 to 24 as hour ending.
    """
    if np.nanmax(number, initial=0) >= 100 and not np.any(np.nan_to_num(number) % 100):
        number = number / 100
    from_one = bool(np.any(number >= 24) and not np.any(number == 0))
    stamps = stated or ("end" if from_one else "start")
    faulty = number > 24 + (stamps == "end")
    table.refuse(faulty, parts["hour"].heading, "is not an hour of a day. Use a time column with offsets")
    since_s: Floats = np.where(faulty, np.nan, number * HOUR_S)
    if "minute" in parts:
        minute = table.numbers(parts["minute"].heading, default=0)
        table.refuse((minute < 0) | (minute > 59), parts["minute"].heading, "is not a minute from 0 to 59. Correct it")
        since_s += np.clip(minute, 0, 59) * 60
    elif "period" in parts:
        period = _counts(table, parts["period"].heading)[0]
        if (count := np.nanmax(period)) in PERIODS_AN_HOUR:
            return since_s + ((period - 1) / count - (stamps == "end")) * HOUR_S, 0, stamps
    step_s = HOUR_S if from_one else min(usual_step_s(since_s), HOUR_S)
    return since_s, SHARE_BEFORE[stamps] * step_s, stamps


def _periods_s(table: Table, column: str, number: Floats) -> Floats:
    """Each period's start in seconds since midnight. Periods count from 1 and fill a day of 23, 24 or 25 hours."""
    last = np.nanmax(number, initial=1)
    count = next((count for count in PERIODS_A_DAY if last * 24 / count in (23, 24, 25)), None)
    faulty = (number < 1) | ((number == last) & (count is None))
    table.refuse(faulty, column, "is no period: they must count from 1 and fill a day. Use a time column")
    return np.where(faulty, np.nan, (number - 1) * DAY_S / (count or last))


def _repeats_hours_ending(table: Table, found: list[TimeColumn]) -> bool:
    """Whether a stamp reads 01:00 where a column of hours from 1 to 24 says 1."""
    for hours in (table.cells(one.heading) for one in found if one.part == "hour"):
        if "24" not in hours or "0" in hours:
            continue
        for stamps in (table.cells(one.heading) for one in found if one.part == "stamp"):
            first = [stamp for stamp, hour in zip(stamps, hours, strict=True) if hour.lstrip("0") == "1"]
            if first and all(re.search(r"[ T]0?1:00", stamp) for stamp in first):
                return True
    return False


def _doubt_late_stamps(table: Table, timeline: RowTimes, described: Description) -> None:
    known_s = timeline.clock_s[~np.isnan(timeline.clock_s)]
    step_s = usual_step_s(known_s)
    if len(known_s) and step_s <= HOUR_S and known_s.min() % DAY_S == step_s and not known_s.max() % DAY_S:
        question = OpenQuestion(
            f"{table.path}, column {timeline.column}: it begins one step after midnight and ends at midnight, so "
            "its rows may be stamped at their end.",
            [{"stamps": "start"}, {"stamps": "end"}],
            "Each is read as starting at its stamp.",
        )
        described.doubt(question, table.findings)


def _on_its_clock(
    table: Table, timeline: RowTimes, chosen: list[TimeColumn], notes: list[str], described: Description, home: tzinfo
) -> tuple[RowTimes, tzinfo | None, list[str]]:
    """The rows' times with any offsets, the zone that is stated for the rest, and the columns that give zones.

    The order of precedence is a stamp's own offset, UTC in its heading, a column of zones, the key, the notes.
    """
    flags = [heading for heading in table.headings if _ZONE_HEADING.fullmatch(key(heading))]
    if "zone" in table and {cell.casefold() for cell in table.cells("zone")} <= ZONE_HOURS.keys() - {"west", "z"}:
        flags.append(table.heading("zone"))
    naive = np.isnan(timeline.offset_s)
    if not np.any(naive & ~np.isnan(timeline.clock_s)):
        return timeline, None, flags
    headed = next(filter(None, (named_zone(one.heading, home, in_heading=True) for one in reversed(chosen))), None)
    name = "UTC" if headed == "UTC" and not (described.time_column and described.timezone) else None
    if name is None and flags and not (described.time_column and described.timezone):
        name, offset_s = _row_zones(table, flags[0], home)
        timeline = replace(timeline, offset_s=np.where(naive, offset_s, timeline.offset_s))
    if name := name or described.timezone:
        return timeline, parse_zone(name), flags
    if name := headed or _noted_zone(table, chosen[0].heading, notes, described, home):
        twin = prevailing_twin(name)
        return timeline, parse_zone(twin if twin and timeline.skips_an_hour_with(parse_zone(twin)) else name), flags
    # RTS-GMLC's layout, which has no daylight saving.
    is_standard = {"year", "period"} <= {one.part for one in chosen}
    year = 1970 + int(np.nanmin(timeline.clock_s) / (365.25 * DAY_S))
    return timeline, standard_time(home, year) if is_standard else None, flags


def _row_zones(table: Table, column: str, home: tzinfo) -> tuple[str | None, Floats]:
    """The one zone that a column names, or else each row's offset from UTC."""
    cells, offsets_s, zones = table.cells(column), dict[str, float](), set()
    for cell in set(cells) - {""}:
        if signed := re.fullmatch(OFFSET, cell if cell[0] in "+-" else f"+{cell}"):
            offsets_s[cell] = matched_offset_s(signed)
        elif cell.casefold() in zone_hours(home):
            offsets_s[cell] = zone_hours(home)[cell.casefold()] * HOUR_S
        else:
            zones.add(named_zone(cell, home, in_heading=True))
    if None in zones or len(zones) > 1 or (zones and offsets_s):
        raise OpenQuestion(
            f"{table.path}, column {column}: the clock of {listing(sorted(set(cells)))} is unclear.",
            [],
            "Give both the keys time_column and timezone.",
        )
    return next(iter(zones), None), np.array([offsets_s.get(cell, np.nan) for cell in cells])


def _noted_zone(table: Table, heading: str, notes: list[str], described: Description, home: tzinfo) -> str | None:
    zones, is_stated = noted_zones(notes, heading, home)
    if is_stated and len(zones) == 1:
        return zones[0]
    if not table.header_row:
        zones.append("UTC")
    with suppress(ValueError):
        zones.remove(str(home))
    if zones:
        source = f"its notes name {listing(zones)}" if table.header_row else "it has no header"
        question = OpenQuestion(
            f"{table.path}, column {heading}: the clock is unclear, since {source}.",
            [{"timezone": zone} for zone in dict.fromkeys([str(home), *zones])],
            "Give the stamps their offsets.",
        )
        if is_stated or not table.header_row:
            raise question
        described.doubt(question, table.findings)
    return None


def _with_second_pass(table: Table, timeline: RowTimes) -> tuple[RowTimes, list[str]]:
    """Mark the repeated hour of daylight saving time from a DST flag column. Also returns such columns.

    A flag counts only if all its rows' times occur twice, since other files flag the whole summer.
    """
    columns = [heading for heading in table.headings if {"dst", "repeated"} & {*terms(heading)}]
    for column in columns:
        flagged = np.array([cell.casefold() in ("y", "yes", "true", "1") for cell in table.cells(column)])
        if flagged.any() and np.isin(timeline.clock_s[flagged], timeline.clock_s[~flagged]).all():
            summer = flagged.argmax() < np.argmax(~flagged & (timeline.clock_s == timeline.clock_s[flagged.argmax()]))
            if not (summer and "is" in terms(column)):
                timeline = replace(timeline, second_pass=flagged * 1.0)
    return timeline, columns
