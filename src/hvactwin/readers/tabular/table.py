"""The one reader of tables: it finds the header, and turns columns into text or numbers."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property, lru_cache
from itertools import islice, zip_longest
from pathlib import Path
from typing import Self

import numpy as np

from hvactwin.core.arrays import Bools, Floats, Ints
from hvactwin.core.errors import InputError
from hvactwin.core.notices import Code
from hvactwin.readers import limits
from hvactwin.readers.findings import Findings, listing, quoted
from hvactwin.readers.tabular.cells import HEAD_ROWS, TOTAL, HeaderScore, Row, Sheet, check_size, sheet_of
from hvactwin.readers.tabular.files import read_bytes
from hvactwin.readers.tabular.numbers import AmbiguousNumberError, decimal_marks, is_blank, parse_number

ROWS_SHOWN = 5
SAMPLED_ROWS = 60
NUMBER_START = re.compile(r"\W*\d")
LARGEST_NUMBER = 1e15
TYPE = re.compile(r"(?i)string|str|text|char|number|numeric|int(eger)?\d*|float\d*|double|decimal|real|bool(ean)?")
UNIT = re.compile(
    r"(?i)(?:[°º]|deg(?:rees?)? ?)?[cf]|k|[kmg]?wh?|wh?/m\^?[2²]|(?:[$€£]|[a-z]{3}) ?/ ?[mk]wh|%|m/s|mph|hpa|mbar"
)
_WITH_UNIT = re.compile(rf"([-+\u2212]?\d[\d.,]*)\s*({UNIT.pattern.removeprefix('(?i)')})", re.IGNORECASE)
_UNIT_AT_END = re.compile(
    r"( (per|[km]?wh?r?|[km]?j|watts?|k?btuh?|tons?|hp|deg|[cfk]|m2|sq|ft2?|sqft|s|secs?|seconds|minutes|h|hrs?|hours"
    r"|pct|percent))*( mins?)?$"
)


def words(heading: str) -> list[str]:
    """``Price ($/MWh)`` gives price, usd, per, mwh."""
    text = unicodedata.normalize("NFKC", heading.replace("º", "")).casefold()
    return re.findall(r"[^\W_]+", text.replace("/", " per ").replace("$", " usd "))


@lru_cache(maxsize=2**12)
def key(heading: str) -> str:
    """A heading in lower case without spaces or punctuation, so that different spellings compare equal."""
    return "".join(words(heading))


def _quantity(heading: str) -> str:
    """A heading without its unit: ``min_on_minutes`` and ``Min on (s)`` both give minon."""
    return _UNIT_AT_END.sub("", " ".join(words(heading[:200]))).replace(" ", "")


def header_score(names: Iterable[str]) -> HeaderScore:
    known = {key(name) for name in names}
    return lambda cells: len(known.intersection(key(cell) for cell in cells if len(cell) < 100))


@dataclass(frozen=True)
class Table:
    """Rows of text under a header. Columns match by ``key``. Faults gather in ``problems`` until ``check`` raises."""

    sheet: Sheet
    header_row: int
    headings: list[str]
    rows: list[Row]
    problems: list[str]
    findings: Findings

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: str) -> bool:
        return key(column) in self._positions

    @property
    def path(self) -> Path:
        return self.sheet.path

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        positions: dict[str, list[int]] = {}
        for position, heading in enumerate(self.headings):
            positions.setdefault(key(heading), []).append(position)
        return positions

    def take(self, indices: Iterable[int]) -> Self:
        return replace(self, rows=[self.rows[index] for index in indices])

    def renamed(self, names: Mapping[str, str]) -> Self:
        """A copy with columns renamed. Renaming a column to an empty heading hides it."""
        by_key = {key(old): new for old, new in names.items()}
        return replace(self, headings=[by_key.get(key(heading), heading) for heading in self.headings])

    def with_columns(self, columns: Mapping[str, Iterable[object]]) -> Self:
        added = zip(self.rows, *columns.values(), strict=True)
        rows = [(number, [*map(str, new), *cells]) for (number, cells), *new in added]
        return replace(self, headings=[*columns, *self.headings], rows=rows)

    def with_units_headed(self) -> Self:
        """Where a column's cells are like ``82.9 °F``, their unit moves to its heading."""
        units = {}
        for place in range(len(self.headings)):
            found = [_WITH_UNIT.fullmatch(cell) for cell in self.sample(place) if NUMBER_START.match(cell)]
            # In 5k, the k is a thousand.
            if found and all(found) and (unit := found[0][2] if found[0] else "") != "k":
                units[place] = unit
        if not units:
            return self
        rows = [
            (number, [cell.removesuffix(units.get(place, "")).strip() for place, cell in enumerate(cells)])
            for number, cells in self.rows
        ]
        headings = with_units(self.headings, [units.get(place, "") for place in range(len(self.headings))])
        return replace(self, headings=headings, rows=rows)

    def first_of(self, columns: Iterable[str]) -> str | None:
        return next((column for column in columns if column in self), None)

    def heading(self, column: str) -> str:
        return self.headings[self._positions[key(column)][0]] if column in self else column

    @cached_property
    def _sampled_rows(self) -> list[list[str]]:
        # Golden-ratio spacing keeps the sample from aliasing with a cycle of hours or of zones.
        spread = (np.arange(SAMPLED_ROWS) * 0.6180339887 % 1 * len(self)).astype(int)
        return [self.rows[index][1] for index in np.union1d(np.arange(min(len(self), 24)), spread)]

    def sample(self, position: int) -> list[str]:
        """Some of a column's filled cells, from all over the table, to tell what it holds."""

        def filled(rows: Iterable[list[str]]) -> Iterator[str]:
            return (cells[position] for cells in rows if position < len(cells) and cells[position])

        return list(filled(self._sampled_rows)) or list(islice(filled(row for _, row in self.rows), SAMPLED_ROWS))

    def cells(self, column: str) -> list[str]:
        if column not in self:
            return [""] * len(self)
        first, *others = (
            [cells[position] if position < len(cells) else "" for _, cells in self.rows]
            for position in self._positions[key(column)]
        )
        if any(other != first for other in others):
            self.problems.append(f"{self.path}, row {self.header_row}: {column} heads two columns. Keep one.")
        return first

    def texts(self, column: str) -> list[str]:
        """A column's cells, with blanks such as ``NA`` or ``null`` as empty strings."""
        return ["" if blank else cell for cell, blank in zip(self.cells(column), self.blank(column), strict=True)]

    def names(self, column: str) -> list[str]:
        """A required column of row names, none of which may be empty or repeated."""
        names = self.cells(column)
        if column not in self:
            self.require(column)
            return names
        first_index = {name: index for index, name in reversed(list(enumerate(names)))}
        self.refuse([not name for name in names], column, "is empty. Give the row a name")
        repeated = [bool(name) and first_index[name] != index for index, name in enumerate(names)]
        self.refuse(repeated, column, "names an earlier row too. Give each row its own name")
        return self.labels(column)

    def labels(self, column: str) -> list[str]:
        """A column of text that will be written to CSV files. Cells that a spreadsheet would run are refused."""
        names = self.cells(column)
        formulas = [name.startswith(("=", "+", "-", "@")) and not name[1:].isdigit() for name in names]
        self.refuse(formulas, column, "would be run as a formula by a spreadsheet. Start it with a letter or digit")
        self.note_code_page(names, f"column {column}", "save as UTF-8")
        return names

    def note_code_page(self, names: Iterable[str], place: str, cure: str) -> None:
        if self.sheet.code_page_assumed and not "".join(names).isascii():
            self.warn("assumed", f"what is not UTF-8 was read as Windows-1252. If {place} is garbled, {cure}")

    def numbers(self, column: str, default: float | Floats | None = None, infinite: bool = False) -> Floats:
        """A column's numbers, with NaN for bad cells. Without a ``default``, the column and all cells are required."""
        if column not in self:
            if default is None:
                self.require(column)
            return np.full(len(self), np.nan if default is None else default, dtype=float)
        values, unreadable, ambiguous = self.parsed(column)
        self.refuse(ambiguous, column, "may hold decimals or thousands. Save without thousands separators")
        self.refuse(unreadable, column, "is not a number. Write the number alone")
        huge = (np.abs(values) > LARGEST_NUMBER) & ~(infinite & np.isposinf(values))
        self.refuse(huge, column, "is out of range. Give a finite number")
        blank = np.isnan(values) & ~unreadable & ~ambiguous
        values[huge] = np.nan
        if default is None:
            self.refuse(blank, column, "holds no value. Give a number")
            return values
        return np.where(blank, default, values)

    def whole_numbers(self, column: str) -> Ints:
        values = np.nan_to_num(self.numbers(column))
        self.refuse(values % 1 != 0, column, "is not a whole number. Correct it")
        return values.astype(np.int64)

    def parsed(self, column: str) -> tuple[Floats, Bools, Bools]:
        """The values; which cells are no number; and which would be one if the decimal mark were known."""
        cells = self.cells(column)
        unreadable, ambiguous = np.zeros((2, len(cells)), dtype=bool)
        if self.sheet.delimiter in ("", ",") and self.sheet.decimal_mark != ",":
            with suppress(ValueError):
                return np.array([float(cell or "nan") for cell in cells]), unreadable, ambiguous
        mark = self.sheet.decimal_mark or self._decimal_mark(cells)
        # A workbook's own numbers always have points.
        if self.sheet.decimal_mark and self.sheet.delimiter:
            against = {cell for cell in set(cells) if decimal_marks([cell]) - {mark}}
            cure = "Correct the key, or the cell"
            self.refuse([cell in against for cell in cells], column, f"goes against decimal_mark = '{mark}'. {cure}")
        is_share = key(column).endswith(("share", "fraction"))
        values = np.full(len(cells), np.nan)
        for index, cell in enumerate(cells):
            try:
                percent = is_share and cell.endswith("%")
                values[index] = parse_number(cell[:-1], mark) / 100 if percent else parse_number(cell, mark)
            except AmbiguousNumberError:
                ambiguous[index] = True
            except ValueError:
                unreadable[index] = True
        return values, unreadable, ambiguous

    def _decimal_mark(self, cells: list[str]) -> str | None:
        """The decimal mark that the column shows, else the one that the table shows, else the delimiter's usual one."""
        marks = decimal_marks(cells) or decimal_marks(cell for _, row in self.rows[:2000] for cell in row)
        if marks:
            return marks.pop() if len(marks) == 1 else None
        has_comma = any("," in cell for cell in cells)
        if self.sheet.delimiter == ";":
            return "," if has_comma else None
        return None if has_comma else "."

    def require(self, column: str) -> None:
        self.problems.append(
            f"{self.path}, row {self.header_row}: no column {column}. "
            f"Add it, or rename one of: {listing(filter(None, self.headings), 20)}."
        )

    def refuse(self, faulty: Bools | list[bool], column: str, reason: str) -> None:
        """Note a problem for the first few faulty rows, and count the rest."""
        indices = np.flatnonzero(faulty)
        if not len(indices):
            return
        shown = self.take(indices[:ROWS_SHOWN])
        for (number, _), cell in zip(shown.rows, shown.cells(column), strict=True):
            place = f"{self.path}, row {number}, column {self.heading(column)}"
            self.problems.append(f"{place}: {quoted(cell) if cell else 'the cell'} {reason}.")
        if len(indices) > ROWS_SHOWN:
            self.problems[-1] += f" The same in {len(indices) - ROWS_SHOWN:,} more rows."

    def warn(self, code: Code, message: str) -> None:
        self.findings.warn(code, f"{self.path}: {message}.")

    def note_unused(self, known: Collection[str], harmless: Collection[str] = ()) -> None:
        """Warn of unused columns. Refuse one that looks like an absent known column, misspelt or in another unit.

        Otherwise the default would silently replace the user's values.
        """
        absent = {key(column): column for column in known if column not in self}
        expected = {key(column) for column in (*known, *harmless)} | {"", "unnamed0", "index"}
        unused = [heading for heading in self.headings if key(heading) not in expected]
        for heading in unused:
            in_other_unit = [one for one, column in absent.items() if _quantity(column) == _quantity(heading)]
            for nearest in in_other_unit or get_close_matches(key(heading), absent, n=1, cutoff=0.8):
                self.problems.append(
                    f"{self.path}, row {self.header_row}: column {quoted(heading)} is unknown. "
                    f"Did you mean {absent[nearest]}? Rename it, minding the unit, or remove it."
                )
        if unused:
            self.warn("left-out", f"columns not used: {listing(unused)}")

    def blank(self, column: str) -> Bools:
        cells = self.cells(column)
        blanks = set(filter(is_blank, set(cells)))
        return np.array([cell in blanks for cell in cells], dtype=bool)

    def refuse_blanks(self, column: str, default: str, applies: Bools | bool = True) -> None:
        """Refuse blanks in a partly filled column. A default stands only for a column that is absent or all empty."""
        if column not in self:
            return
        blank = self.blank(column)
        gaps = self._failed_lookups(column) if blank.all() else blank
        self.refuse(gaps & applies, column, f"holds no value. Fill in every row; without the column it is {default}")

    def refuse_failed_lookups(self, column: str, meaning: str) -> None:
        """Refuse ``#N/A`` in a column whose empty cells have a ``meaning``, which a failed lookup does not share."""
        cure = f"Give the value, or leave the cell empty for {meaning}"
        self.refuse(self._failed_lookups(column), column, f"is a spreadsheet's error. {cure}")

    def _failed_lookups(self, column: str) -> Bools:
        return np.array([cell.upper() == "#N/A" for cell in self.cells(column)], dtype=bool)

    def check_shape(self) -> None:
        if not self.rows:
            raise InputError(f"{self.path}: no rows under the header in row {self.header_row}. Add the data.")
        width = max((position for position, heading in enumerate(self.headings, 1) if heading), default=0)
        overlong = [number for number, cells in self.rows if len(cells) > width and any(cells[width:])]
        if overlong:
            raise InputError(
                f"{self.path}, row {listing(overlong)}: more cells than the header's {width}. "
                "Head every column, and use decimal points or quote the cells that hold a delimiter."
            )

    def check(self) -> None:
        if self.problems:
            raise InputError(*dict.fromkeys(self.problems))


def read_table(
    path: Path, columns: Collection[str], findings: Findings, most_rows: int = limits.TABLE_ROWS, **options: bool
) -> Table:
    """Read a CSV or xlsx file as a table. The ``options`` are those of ``find_table``."""
    sheet = sheet_of(path, read_bytes(path, findings), header_score(columns), findings, most_rows)
    table = find_table(sheet, columns, findings, **options)
    check_size(path, len(table), 0, most_rows)
    return table


def find_table(
    sheet: Sheet, columns: Collection[str], findings: Findings, may_be_empty: bool = False, numeric: bool = True
) -> Table:
    """The table under the early row that names most of ``columns``. If ``numeric``, a first row of text gives units."""
    score = header_score(columns)
    scores = [score(cells) for _, cells in sheet.rows[:HEAD_ROWS]]
    if not any(scores):
        found = f"Its first row is {quoted(','.join(sheet.rows[0][1]))}" if sheet.rows else "It is empty"
        raise InputError(
            f"{sheet.path}: no row has a heading that we know. {found}. Name the columns: {listing(columns, 11)}."
        )
    header_index = scores.index(max(scores))
    header_row, headings = sheet.rows[header_index]
    rows = [row for row in sheet.rows[header_index + 1 :] if row[1] != headings and not is_comment(row[1])]
    if numeric and len(rows) > 1 and not any(NUMBER_START.match(cell) for cell in rows[0][1]):
        headings = with_units(headings, rows.pop(0)[1])
    table = Table(sheet, header_row, headings, rows, [], findings)
    while rows and _is_footer(rows[-1][1], headings):
        table.warn("left-out", f"row {rows.pop()[0]} was taken for a footer and skipped")
    if rows or not may_be_empty:
        table.check_shape()
    return table


def with_units(headings: list[str], units: list[str]) -> list[str]:
    """Append a row of units to the headings, so that a unit that contradicts its heading is noticed."""

    def joined(heading: str, unit: str) -> str:
        is_date_pattern = key(heading) in ("time", "date") and not re.search("(?i)utc|gmt|[ecmp][sdpe]s?t\\b", unit)
        adds_nothing = is_date_pattern or TYPE.fullmatch(unit) or set(words(unit)) <= set(words(heading))
        return heading if adds_nothing else f"{heading} {unit}"

    return [joined(heading, unit) for heading, unit in zip_longest(headings, units, fillvalue="")]


def is_comment(cells: list[str]) -> bool:
    return cells[0].startswith(("#", "```")) and not any(NUMBER_START.match(cell) for cell in cells[1:])


def _is_footer(cells: list[str], headings: list[str]) -> bool:
    first, *rest = filter(None, cells)
    if TOTAL.fullmatch(first):
        # A row with other text, such as a mode, is data that happens to be named "total".
        return all(NUMBER_START.match(cell) for cell in rest)
    return not rest and len(headings) > 1 and " " in first and not first[0].isdigit()
