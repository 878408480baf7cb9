"""Finds the table in a series file as its provider wrote it, and keeps the notes around it."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from hvactwin.core.errors import InputError
from hvactwin.readers.findings import Findings, OpenQuestion, listing, quoted
from hvactwin.readers.series.description import Description
from hvactwin.readers.tabular.cells import HEAD_ROWS, Row, Sheet, sheet_of
from hvactwin.readers.tabular.files import read_bytes
from hvactwin.readers.tabular.stamps import content_of
from hvactwin.readers.tabular.table import TYPE, UNIT, Table, find_table, header_score, is_comment, key, with_units

OWN_TIME_COLUMNS = ("time", "timestamp", "datetime", "date", "year", "month", "day", "hour", "minute", "period")
TIME_WORDS = re.compile(
    r"time|date|hour|period|interval|stamp|datum|zeit|heure|fecha|hora|^(mtu|valid|utc|day|dt$|ts$)"
)
NUMBER = re.compile(r"[-+(\u2212$]*[\d.,\s']*\d[\d.,\s']*([eE][-+]?\d+)?\)?")
_HOUR_HEADING = re.compile(r"(?:he?|hr|hour(?: ending)?)[ _]?(\d\d?x?)|(\d\d?:\d\d)", re.IGNORECASE)
_BARE_HOUR = re.compile(r"(\d\d?)()")
_DATE_IN_TEXT = re.compile(r"\b(\d{4}-\d\d-\d\d|\d\d?[/.]\d\d?[/.]\d{2,4})\b(?!\W{1,3}\d\d?:)")  # not a time of issue
_RUN = 3
# The heading that we give to the values of a table with a column for each hour.
HOURS_VALUE = "quantity"


def series_sheet(path: Path, known: Collection[str], described: Description, findings: Findings) -> Sheet:
    names = header_score((*OWN_TIME_COLUMNS, *known))

    def score(cells: list[str]) -> int:
        return 2 * names(cells) + (any(map(NUMBER.fullmatch, cells[1:])) and _has_time(cells))

    content = read_bytes(path, findings)
    sheet = sheet_of(path, content, score, findings, encoding=described.encoding, worksheet=described.sheet)
    return replace(sheet, decimal_mark=described.decimal_mark)


def _has_time(cells: list[str]) -> bool:
    return any(not NUMBER.fullmatch(cell) and content_of(cell) for cell in cells[:12]) or any(
        len(cell) > 7 and content_of(cell) for cell in cells[:3]
    )


def _is_data(cells: list[str]) -> bool:
    if _hour_columns(cells):
        return False
    numbers = sum(1 for cell in cells[:40] if NUMBER.fullmatch(cell))
    if _has_time(cells):
        return len(cells) > 1 and bool(numbers or content_of(cells[0]))
    # Buses may head their columns by number.
    if any(key(cell) in OWN_TIME_COLUMNS or re.search("time|date", key(cell)) for cell in cells[:3]):
        return False
    return numbers >= max(2, 0.5 * sum(map(bool, cells[:40]))) or numbers >= 4


def _hour_columns(cells: list[str]) -> dict[int, re.Match[str]]:
    """The hour headings by position, if the row is a header with a column for each hour or time of day."""
    if len(cells) < 23:
        return {}
    hours = {place: found for place, text in enumerate(cells) if (found := _HOUR_HEADING.fullmatch(text))}
    if len({found[0] for found in hours.values()}) >= 23:
        return hours
    bare = {place: found for place, text in enumerate(cells) if (found := _BARE_HOUR.fullmatch(text))}
    counts = [int(found[0]) for found in bare.values()]
    is_timed = any(re.search("time|hour|period|interval", key(cell)) for cell in cells) or _has_time(cells)
    return bare if counts in [list(range(24)), *(list(range(1, end)) for end in (24, 25, 26))] and not is_timed else {}


def series_table(
    sheet: Sheet, known: Collection[str], described: Description, findings: Findings
) -> tuple[Table, list[str]]:
    """The table, with a row for each time, and the lines above and below it."""
    head, start = sheet.rows[:HEAD_ROWS], _first_data_row(sheet.rows[:HEAD_ROWS])
    if described.header_row:
        header = next((index for index, row in enumerate(sheet.rows) if row[0] == described.header_row), None)
        if header is None:
            raise InputError(f"{sheet.path}: row {described.header_row} is empty. Correct header_row.")
        start = start if start is not None and header < start <= header + _RUN else header + 1
    elif start is None:
        if not any(TIME_WORDS.search(key(cell)) for _, cells in head for cell in cells) and len(head) > 1:
            raise InputError(f"{sheet.path}: no rows of a time and a number were found. Check that it is a series.")
        table = find_table(sheet, (*OWN_TIME_COLUMNS, *known), findings)
        return table, _notes([row for row in head if row[0] < table.header_row])
    else:
        header = None if described.header_row == 0 else _header(head, start, known)
    if header is None:
        number, headings = 0, [f"column {place}" for place in range(1, max(len(row[1]) for row in head[start:]) + 1)]
        above, rows = sheet.rows[:start], sheet.rows[start:]
    else:
        (number, written), above = sheet.rows[header], sheet.rows[:header]
        headings, rows = written, [row for row in sheet.rows[header + 1 :] if row[1] != written]
        while (
            len(rows) > 1 and rows[0][0] < sheet.rows[min(start, len(sheet.rows) - 1)][0] and _gives_units(rows[0][1])
        ):
            headings = with_units(headings, rows.pop(0)[1])
        headings = [headings[0].lstrip("# "), *headings[1:]]
    table = Table(sheet, number, headings, [row for row in rows if not is_comment(row[1])], [], findings)
    notes = _notes(above) + _notes(_cut_footer(table))
    table.check_shape()
    return _by_time(table, notes).with_units_headed(), notes


def _first_data_row(head: list[Row]) -> int | None:
    data = [_is_data(cells) for _, cells in head]
    widths = Counter(len(cells) for (_, cells), is_data in zip(head, data, strict=True) if is_data)
    width = max(widths, key=lambda one: (widths[one], one), default=0)
    for index, (_, cells) in enumerate(head):
        if all(data[index : index + _RUN]) and (len(cells) >= 0.6 * width or content_of(cells[0])):
            return index
    return next((index for index, (_, cells) in enumerate(head) if data[index] and len(cells) == width), None)


def _header(head: list[Row], start: int, known: Collection[str]) -> int | None:
    """Of the rows above the data, the last that names most of what we look for."""
    names, width = header_score((*OWN_TIME_COLUMNS, *known)), sum(map(bool, head[start][1]))

    def rank(index: int) -> tuple[bool, int, bool, int]:
        cells = head[index][1]
        is_wide = len(cells) >= width
        return is_wide, names(cells), any(TIME_WORDS.search(key(cell)) for cell in cells), _texts(cells) >= width

    rows = [index for index in range(start) if len(head[index][1]) > 1]
    rows = [index for index in rows if _texts(head[index][1]) or _hour_columns(head[index][1])]
    rows = [index for index in rows if index - 1 not in rows or not _describes(head[index][1], head[index - 1][1])]
    # Nearer rows first: a row of metadata may well name a time zone.
    near = [index for index in rows if all(_gives_units(cells) for _, cells in head[index + 1 : start])]
    named = [index for index in rows if names(head[index][1]) or not _is_data(head[index][1])]
    best = max(named[::-1], key=lambda index: (*rank(index)[:2], index in near, *rank(index)[2:]), default=None)
    return best if best is not None and (rank(best)[0] or any(rank(best)[1:3])) else None


def _describes(cells: list[str], above: list[str]) -> bool:
    """Whether a row gives the types or the units of the columns that the row above it heads."""
    others = [cell for cell in cells if cell and not (TIME_WORDS.search(key(cell)) or key(cell) in OWN_TIME_COLUMNS)]
    described = sum(bool(TYPE.fullmatch(cell) or UNIT.fullmatch(cell.strip("()[]"))) for cell in others)
    return len(cells) <= len(above) and _texts(above) >= _texts(cells) and described >= max(len(others) / 2, 1)


def _texts(cells: list[str]) -> int:
    return sum(bool(cell) and not NUMBER.fullmatch(cell) for cell in cells)


def _gives_units(cells: list[str]) -> bool:
    return not any(NUMBER.fullmatch(cell) for cell in cells) and not _has_time(cells)


def _cut_footer(table: Table) -> list[Row]:
    """Remove and return closing totals, legends and credits. A row that begins with a digit always counts as data."""
    rows, end = table.rows, len(table.rows)
    while end and len(rows) - end < HEAD_ROWS and _is_note(rows[end - 1][1], rows[0][1]):
        end -= 1
    footer = rows[end:] if end else []
    if footer:
        del rows[end:]
        table.warn("left-out", f"row {listing((number for number, _ in footer), 3)} was taken for a footer and skipped")
    return footer


def _is_note(cells: list[str], first_row: list[str]) -> bool:
    if cells[0][:1].isdigit() or (_has_time(cells) and len(cells) == len(first_row) and _is_data(cells)):
        return False
    return first_row[0][:1].isdigit() or _has_time(first_row) or not _is_data(cells)


def _notes(rows: list[Row]) -> list[str]:
    """The rows as lines of text. A row of names over a row of values becomes a line of ``name: value`` for each."""
    lines, index = list[str](), 0
    while index < len(rows):
        cells, below = rows[index][1], rows[index + 1][1] if index + 1 < len(rows) else []
        if 1 < len(cells) == len(below) and _texts(cells) == len(cells) and NUMBER.fullmatch(below[len(cells) < 3]):
            pairs = len(cells) > 2 or bool(NUMBER.fullmatch(below[0]))
        else:
            pairs = 2 < len(cells) == len(below) and _texts(cells) == len(cells) > _texts(below)
        lines += map("{}: {}".format, cells, below) if pairs else [", ".join(filter(None, cells))[:2000]]
        index += 1 + pairs
    return lines


def _by_time(table: Table, notes: list[str]) -> Table:
    """Unpivot a column for each hour into a row for each. With no column of dates, a note or heading gives the date."""
    hours = _hour_columns(table.headings)
    # If the rows have a time of day, numbered columns are buses and not hours.
    if not hours or any(
        content_of(cell) == "stamp" for _, cells in table.rows[:3] for cell in cells[:3] if ":" in cell
    ):
        return table
    others = [place for place in range(len(table.headings)) if place not in hours]
    others = [place for place in others if place < min(hours) or table.headings[place]]
    headings = [_DATE_IN_TEXT.sub("", table.headings[place]).strip() or "name" for place in others]
    dates = []
    if not _has_time(table.rows[0][1][: len(others)]):
        dates = list(dict.fromkeys(_DATE_IN_TEXT.findall(" ".join([*notes, *table.headings]))))
        if len(dates) != 1:
            raise InputError(f"{table.path}: has a column for each hour, but no single date. Add a column of dates.")
    first = next(iter(hours.values()))
    hour = (
        "clock time"
        if first[2]
        else "hour ending"
        if first[0].casefold().startswith("he") or int(first[1][:2].rstrip("xX")) == 1
        else "hour"
    )
    rows = [
        (
            number,
            [
                *(cells[place] if place < len(cells) else "" for place in others),
                *dates,
                found[1] or found[2],
                cells[at],
            ],
        )
        for number, cells in table.rows
        for at, found in hours.items()
        if at < len(cells) and cells[at]
    ]
    return replace(table, headings=[*headings, *["date"] * len(dates), hour, HOURS_VALUE], rows=rows)


def column_named(table: Table, heading: str, key_name: str, choices: Collection[str] = ()) -> str:
    """The table's own spelling of a heading that a key gives."""
    if heading in table:
        return table.heading(heading)
    # A row of units may have been joined on.
    longer = [one for one in table.headings if one.casefold().startswith(heading.casefold() + " ")]
    if len(longer) == 1:
        return longer[0]
    raise OpenQuestion(
        f"{table.path}, row {table.header_row}: has no column {quoted(heading)}, which {key_name} names. "
        f"Its columns are {listing(filter(None, table.headings), 20)}.",
        [{key_name: one} for one in choices],
        "Correct the key.",
    )
