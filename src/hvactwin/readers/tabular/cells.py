"""The rows of a CSV or xlsx file as text, each with the number that an editor shows for it."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from itertools import chain, islice
from pathlib import Path
from typing import Any, TypeAlias

from hvactwin.core.errors import InputError
from hvactwin.readers import limits
from hvactwin.readers.findings import Findings, suggestion
from hvactwin.readers.tabular.files import decode, read_bytes, unzipped

Row: TypeAlias = tuple[int, list[str]]
HeaderScore: TypeAlias = Callable[[list[str]], int]

HEAD_ROWS = 100
ZIP = b"PK\x03\x04"
OLD_EXCEL = b"\xd0\xcf\x11\xe0"
DELIMITERS = ",;\t|"
TOTAL = re.compile(r"((grand )?totals?|sum|average):?", re.IGNORECASE)


@dataclass(frozen=True)
class Sheet:
    path: Path
    rows: list[Row]  # none is empty
    delimiter: str  # empty for a workbook
    code_page_assumed: bool = False
    decimal_mark: str | None = None  # if the user gave it


def sheet_of(
    path: Path,
    content: bytes,
    score: HeaderScore,
    findings: Findings,
    most_rows: int = limits.TABLE_ROWS,
    encoding: str | None = None,
    worksheet: str | None = None,
) -> Sheet:
    """Split a CSV or xlsx file into rows, choosing the delimiter or the worksheet that gives the best header row."""
    if content.startswith(ZIP) and (content := unzipped(path, content)).startswith(ZIP):
        return Sheet(path, _workbook_rows(path, content, score, worksheet, findings, most_rows), "")
    if content.startswith(OLD_EXCEL):
        raise InputError(f"{path}: an old or password-protected Excel file. Save it as xlsx or CSV.")
    lines = max(content.count(b"\n"), content.count(b"\r"))
    # Some lines are titles or footers.
    check_size(path, lines - HEAD_ROWS, max(map(content.count, DELIMITERS.encode())), most_rows)
    text, assumed = decode(path, content, encoding)
    delimiter = _delimiter(text, score)
    if lines > most_rows:
        check_size(path, _rows_of_numbers(text, score), 0, most_rows)
    return Sheet(path, list(_text_rows(path, text, delimiter)), delimiter, assumed)


def least_rows(path: Path, score: HeaderScore) -> int:
    """A quick lower bound on a table's rows. A workbook or a zip archive gives 0."""
    content = read_bytes(path, Findings())
    return 0 if content.startswith((ZIP, OLD_EXCEL)) else _rows_of_numbers(decode(path, content)[0], score)


def _head(text: str) -> list[str]:
    return text[: 2**18].split("\n")[:HEAD_ROWS]


def _delimiter(text: str, score: HeaderScore) -> str:
    return max(DELIMITERS, key=lambda mark: _best(score, [_split(line, mark) for line in _head(text)]))


def _rows_of_numbers(text: str, score: HeaderScore) -> int:
    """Count the data rows without the cost of splitting them into cells. Comments, units and totals are left out."""
    delimiter = _delimiter(text, score)
    header = max(_head(text), key=lambda line: score(_split(line, delimiter)))
    mark = re.escape(delimiter)
    row = re.compile(rf'\n(?!["{mark} ]*(?i:{TOTAL.pattern})[" ]*{mark}).*?{mark}[-" ]*\d')
    return sum(1 for _ in row.finditer(text, text.index(header)))


def _best(score: HeaderScore, rows: list[list[str]]) -> tuple[int, int]:
    return max(((score(cells), len(cells)) for cells in rows), default=(0, 0))


def _split(line: str, delimiter: str) -> list[str]:
    return [cell.strip('" ') for cell in line.split(delimiter, limits.TABLE_COLUMNS)]


def check_size(path: Path, rows: int, cells: int, most_rows: int) -> None:
    if rows > most_rows:
        raise InputError(f"{path}: over the limit of {most_rows:,} rows. Keep only what the run needs.")
    if cells > limits.TABLE_CELLS:
        raise InputError(f"{path}: over the limit of {limits.TABLE_CELLS:,} cells. Remove unused columns.")


def _text_rows(path: Path, text: str, delimiter: str) -> Iterator[Row]:
    lines = text.split("\n")
    # An extra line detects an unclosed quote: only then does a row run past the last real line.
    ended = chain((line + "\n" for line in lines), ["\n"])
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if len(cells) > limits.TABLE_COLUMNS:
                raise InputError(f"{path}, row {number}: over the limit of {limits.TABLE_COLUMNS:,} columns.")
            if cells and reader.line_num > len(lines):
                raise csv.Error
            stripped = [cell.strip() for cell in cells]
            if any(stripped):
                yield number, stripped
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(f'{path}, row {number}: a quoted cell never ends. Close or remove its quote (").') from None


def _workbook_rows(
    path: Path, content: bytes, score: HeaderScore, title: str | None, findings: Findings, most_rows: int
) -> list[Row]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):
            sheets = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets
            sheets = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
            if title and title not in (titles := [sheet.title for sheet in sheets]):
                raise InputError(f"{path}: has no sheet {title!r}. {suggestion(title, titles)}")
            sheets = [sheet for sheet in sheets if title in (None, sheet.title)]
            scores = [
                _best(score, [cells for _, cells in islice(_worksheet_rows(path, sheet), HEAD_ROWS)])[0]
                for sheet in sheets
            ]
            chosen = sheets[scores.index(max(scores))]
            if scores.count(max(scores)) > 1:
                findings.warn("left-out", f"{path}: several sheets fit; only {chosen.title!r} was read.")
            rows = list(islice(_worksheet_rows(path, chosen), most_rows + HEAD_ROWS + 1))
            check_size(path, len(rows) - HEAD_ROWS, 0, most_rows)
            return rows
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever its zip and XML layers do
        raise InputError(f"{path}: not a readable xlsx file ({error}). Unzip it, or save it as CSV.") from None


def _worksheet_rows(path: Path, sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs state a wrong size
    cell_count = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cell_count += len(values)
        check_size(path, number - HEAD_ROWS, cell_count, limits.TABLE_ROWS)
        cells = [_cell_text(value) for value in values]
        if any(cells):
            yield number, cells


def _cell_text(value: object) -> str:
    if isinstance(value, datetime):
        # Spreadsheets keep times as fractions of a day, a hair off the second.
        return (value + timedelta(seconds=0.5)).isoformat(timespec="seconds")
    if isinstance(value, time):
        return _cell_text(datetime.combine(datetime.min, value))[11:]
    if isinstance(value, timedelta):
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    return "" if value is None else str(value).strip()
