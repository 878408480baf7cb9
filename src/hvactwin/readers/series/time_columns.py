"""Which columns of a table give its rows' times."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Literal

from hvactwin.readers.findings import OpenQuestion, listing
from hvactwin.readers.series.description import Stamped
from hvactwin.readers.series.download import NUMBER, TIME_WORDS, column_named
from hvactwin.readers.series.headings import parse_heading, terms
from hvactwin.readers.tabular.stamps import content_of
from hvactwin.readers.tabular.table import Table, key

Part = Literal["stamp", "date", "clock", "year", "month", "day", "hour", "minute", "period"]

# Our own headings for timestamps, in order of preference. Scenarios of format 1 rely on this order.
OWN_STAMPS = ("time", "timestamp", "datetime", "localtime", "timelocal", "intervalstart")
COUNT = re.compile(r"(?:he?)? ?(\d{1,4})(?:\.0+)? ?(a|b|x|\*|dst)?", re.IGNORECASE)
_COUNTED: dict[Part, str] = {
    "year": "year yr yyyy jahr",
    "month": "month mo monat",
    "day": "day dy dd tag",
    "hour": "hour hours hr he hh hourending hourhe hora heure stunde uur",
    "minute": "minute min mn",
    "period": "period periodo interval intervals",
}
_BESIDE_A_COUNT = re.compile(
    "local|delivery|opr|operating|trading|trade|settlement|market|end(ing)?|begin(ning)?|start(ing)?|of|the|number|no|"
    "id|utc|gmt|lst|est|ept|cet"
)
_ISSUED = re.compile(
    r"issue|publi|creat|update|evaluat|posted|generatedat|vintage|asof|changed|modified|origin|retriev|"
    r"^(model|forecast)?(run|init|ref|base)"
)
_STARTS = re.compile(r"start|begin|from$|^from|debut|anfang|von$")
_ENDS = re.compile(r"ending|(interval|hour|period|time|date)end|^end|end(time|date|of)|ende$")


@dataclass(frozen=True)
class TimeColumn:
    heading: str
    part: Part

    @property
    def stamps(self) -> Stamped | None:
        """Whether the heading says that its times are the start or the end of their intervals."""
        if _STARTS.search(key(self.heading)):
            return "start"
        ends = _ENDS.search(key(self.heading)) or {"end", "he", "to", "till", "until", "bis"} & {*terms(self.heading)}
        return "end" if ends else None

    @property
    def issued(self) -> int:
        """2 if the heading means a time of issue, 1 if it may (``forecast time``), and otherwise 0."""
        return 2 if _ISSUED.search(key(self.heading)) else int("forecast" in terms(self.heading))


def time_columns(table: Table) -> list[TimeColumn]:
    """Every column that holds a time or a part of one."""
    parts = ((heading, _part(heading, table.sample(place))) for place, heading in enumerate(table.headings))
    return [TimeColumn(heading, part) for heading, part in dict(parts).items() if part]


def _part(heading: str, cells: list[str], is_named: bool = False) -> Part | None:
    if not cells:
        return None
    counted = "".join(term for term in terms(heading) if not _BESIDE_A_COUNT.fullmatch(term))
    if sum(bool(COUNT.fullmatch(cell)) for cell in cells) > len(cells) / 2:
        return next((part for part, names in _COUNTED.items() if counted in names.split()), None)
    # Numbers count as dates only under a heading of time: a load of 45,000 is not a spreadsheet's serial date.
    said = parse_heading(heading)
    is_measure = said.quantities - {"other"} or said.unit or "hourly" in said.rest
    if not (is_named or (TIME_WORDS.search(key(heading)) and not is_measure) or key(heading) in ("", "yyyymmdd")):
        cells = ["" if NUMBER.fullmatch(cell) and not re.search(r"\.\d\d?\.", cell) else cell for cell in cells]
    contents = Counter(map(content_of, cells))
    # A column under one of our own headings is the time however damaged, so that its faults are named.
    if contents[None] > len(cells) / 2 and not (is_named or key(heading) in OWN_STAMPS):
        return None
    if contents["clock"] > contents["date"] + contents["stamp"]:
        return "clock"
    return "date" if contents["date"] and not contents["stamp"] else "stamp"


def named_columns(table: Table, headings: tuple[str, ...], found: list[TimeColumn]) -> list[TimeColumn]:
    """The columns that the key ``time_column`` names. Where a heading does not tell its part, their order does."""
    in_order: tuple[Part, ...] = ("year", "month", "day", "hour", "minute")
    columns = []
    for place, given in enumerate(headings[:5]):
        heading = column_named(table, given, "time_column", [one.heading for one in found])
        cells = table.sample(table.headings.index(heading))
        part = _part(heading, cells, is_named=True)
        if part is None:
            part = in_order[place] if len(headings) > 3 else "minute" if place == 2 else "hour"
            counts = (COUNT.fullmatch(cell) for cell in cells)
            if part == "hour" and any(count and int(count[1]) > 25 and int(count[1]) % 100 for count in counts):
                part = "period"
        columns.append(TimeColumn(heading, part))
    return columns


def choose_columns(table: Table, found: list[TimeColumn], clock_rank: dict[str, int]) -> list[TimeColumn]:
    """Choose a timestamp column, or else a date and a time of day. ``clock_rank`` favours a surer time zone."""

    def best(*parts: Part) -> list[TimeColumn]:
        return _best(table, [one for one in found if one.part in parts], clock_rank)

    hour, period = best("hour"), best("period")
    within_day = best("clock") or (hour + (best("minute") or period) if hour else period)
    calendar = best("year") + best("month") + best("day")
    date = best("date") or (calendar if len(calendar) == 3 else [])
    stamp = best("stamp")
    if stamp and not (date and within_day and stamp[0].issued > date[0].issued):
        return stamp
    if date and not within_day:
        _ask_for_a_count(table, date)
    if date or (within_day and not calendar and within_day[0].part != "period"):
        return date + within_day
    first = table.headings[:4]
    is_calendar = len(first) == 4 and all(re.fullmatch(r"(19|20)\d\d", cell) for cell in table.sample(0))
    raise OpenQuestion(
        f"{table.path}, row {table.header_row}: no column time, nor any other that holds dates. "
        f"Its columns are {listing(filter(None, table.headings), 20)}.",
        [{"time_column": first}] * is_calendar,
        "Name the one that does in the key time_column, or add it.",
    )


def _best(table: Table, columns: list[TimeColumn], clock_rank: dict[str, int]) -> list[TimeColumn]:
    if len(columns) < 2:
        return columns
    cells = {one: table.cells(one.heading) for one in columns}
    distinct = {one: len(set(cells[one])) for one in columns}

    def rank(one: TimeColumn) -> tuple[bool, int, int, int, int]:
        own = OWN_STAMPS[::-1].index(key(one.heading)) if key(one.heading) in OWN_STAMPS else -1
        is_fine = one.issued == 2 or distinct[one] >= 0.6 * max(distinct[o] for o in columns if o.issued < 2)
        marks = {"start": 1, "end": -1}.get(one.stamps or "", 0)
        return is_fine and one.issued < 2, -one.issued, clock_rank.get(one.heading, 0), marks, own

    ranks = {one: rank(one) for one in columns}
    first, *tied = (one for one in columns if ranks[one] == max(ranks.values()))
    if any(cells[one] != cells[first] for one in tied) and first.part in ("stamp", "date"):
        others = [one.heading for one in time_columns(table) if first.part == "date" and one.part in ("clock", "hour")]
        raise OpenQuestion(
            f"{table.path}, row {table.header_row}: {listing(one.heading for one in (first, *tied))} all hold times.",
            [{"time_column": (one.heading, *others[:1])} for one in (first, *tied)],
            "Head the right one time.",
        )
    return [first]


def _ask_for_a_count(table: Table, date: list[TimeColumn]) -> None:
    """Where dates repeat, raise ``OpenQuestion`` if a column with an unknown heading may count hours or periods."""
    headings = [one.heading for one in date]
    if len(set(zip(*map(table.cells, headings), strict=True))) * 20 > len(table):
        return
    counts = [
        heading
        for place, heading in enumerate(table.headings)
        if heading not in headings
        and all(map(COUNT.fullmatch, table.sample(place)))
        and {"2", "3", "23"} <= {cell.lstrip("0") for cell in table.cells(heading)}
    ]
    if counts:
        raise OpenQuestion(
            f"{table.path}, row {table.header_row}: dates repeat, and {listing(counts)} may count hours or periods.",
            [{"time_column": (*headings, count)} for count in counts],
            "Head that column hour or period.",
        )
