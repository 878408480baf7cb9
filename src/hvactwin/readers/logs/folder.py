"""From files and folders to a log for each home, under an id that holds no serial number."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hvactwin.core.errors import InputError
from hvactwin.readers.findings import Findings
from hvactwin.readers.logs.entries import NO_LOG, read_entries
from hvactwin.readers.logs.layouts import HEADINGS, UNDESCRIBED, DescribedLogs, serial_in
from hvactwin.readers.logs.log import Entries, Log, on_even_steps
from hvactwin.readers.logs.nest import is_nest, month_entries, month_files, nest_rows
from hvactwin.readers.series.description import Description
from hvactwin.readers.tabular.cells import Sheet, sheet_of
from hvactwin.readers.tabular.files import decode, read_bytes
from hvactwin.readers.tabular.table import header_score

ENDINGS = (".csv", ".tsv", ".txt", ".xlsx", ".jsonl", ".json")
# A larger table is read in pieces of this size, so that memory stays small and all cores share the work.
PIECE_BYTES = 8 * 2**20
# ecobee's have 12 digits, and Nest's 16 hexadecimal ones.
_SERIAL = re.compile(r"\d{11,}|(?<![0-9A-Za-z])(?=[A-F]*\d)[0-9A-F]{16}(?![0-9A-Za-z])")


class Piece(NamedTuple):
    """A whole file, or its bytes from ``start`` to ``end``. ``rows_before`` counts the data rows before ``start``."""

    path: Path
    start: int = 0
    end: int | None = None
    rows_before: int = 0


class Found(NamedTuple):
    """One home's rows from one piece, or the ``problem`` in reading it. Parts with the same ``home`` are joined."""

    home: tuple[str, ...]
    name: str  # what the user calls it
    private: bool  # the name holds a serial number
    entries: Entries | None
    problem: str = ""


@dataclass(frozen=True)
class Unread:
    id: str
    reason: str

    @property
    def status(self) -> str:
        """The status in ``fits.csv``. "no log" is for notes and other tables, which are not counted as homes."""
        return "no log" if self.reason == NO_LOG else "unreadable"


def _stem(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem


def log_files(sources: Sequence[Path], but: Iterable[Path]) -> list[Path]:
    """The log files in ``sources``, searched to any depth in alphabetical order, except those at or under ``but``."""
    left_out, found = [path.resolve() for path in but], dict[Path, Path]()
    for source in sources:
        if not source.exists():
            raise InputError(f"{source}: no such file or folder. Name thermostat logs, or a folder of them.")
        inside = (
            path
            for path in sorted(source.rglob("*"))
            if path.is_file()
            and path.name.removesuffix(".gz").casefold().endswith(ENDINGS)
            and not any(part.startswith((".", "~$", "__MACOSX")) for part in path.relative_to(source).parts)
            and not any(path.resolve().is_relative_to(other) for other in left_out)
        )
        # The two files of a month of Nest's are read as one.
        paths = ((month_files(path) or [path])[0] for path in (inside if source.is_dir() else [source]))
        found |= {path.resolve(): path for path in paths}
    if not found:
        raise InputError(
            f"{', '.join(map(str, sources))}: holds no file that ends in {', '.join(ENDINGS)}. Unzip the logs."
        )
    return list(found.values())


def pieces_of(path: Path) -> Iterator[Piece]:
    """Cut a large file into pieces, if its first line is its header and it is in UTF-8 or a one-byte encoding."""
    try:
        with path.open("rb") as file:
            header = file.readline(2**16)
            if path.stat().st_size > PIECE_BYTES and b"indoor" in header.lower() and b"{" not in header:
                start, rows = file.tell(), 0
                while block := file.read(PIECE_BYTES) + file.readline():
                    yield Piece(path, start, file.tell(), rows)
                    start, rows = file.tell(), rows + block.count(b"\n")
                return
    except OSError:
        pass  # Reading it whole names the fault.
    yield Piece(path)


def _sheet(piece: Piece, described: Description) -> Sheet:
    path = piece.path
    if piece.end is None:
        content = read_bytes(path, Findings())
    else:
        with path.open("rb") as file:
            header = file.readline()
            file.seek(piece.start)
            content = header + file.read(piece.end - piece.start)
    if not content.startswith((b"PK", b"\xd0\xcf")) and is_nest(decode(path, content[:4000])[0]):
        return Sheet(path, nest_rows(decode(path, content)[0]), ",")
    sheet = sheet_of(
        path, content, header_score(HEADINGS), Findings(), encoding=described.encoding, worksheet=described.sheet
    )
    if piece.rows_before:
        sheet.rows[1:] = [(number + piece.rows_before, cells) for number, cells in sheet.rows[1:]]
    return replace(sheet, decimal_mark=described.decimal_mark)


def read_piece(piece: Piece, logs: DescribedLogs = UNDESCRIBED) -> list[Found]:
    stem, whole_file = _stem(piece.path), (str(piece.path),)
    in_name = match[0] if (match := _SERIAL.search(stem)) else ""
    try:
        if month := month_files(piece.path):
            # Takeout keeps a thermostat's months in folders of year and month, under its serial number.
            device = next(one for one in piece.path.resolve().parents if not re.fullmatch(r"\d{2}|\d{4}", one.name))
            return [Found(("folder", str(device)), device.name, True, month_entries(*month, logs.described))]
        sheet = _sheet(piece, logs.described)
        if len(serial := serial_in(sheet)) > 5 and serial in stem:
            in_name = serial
        entries, homes, are_serials = read_entries(sheet, logs)
    except InputError as error:
        # The path may hold a serial number too.
        problem = error.problems[0].replace(str(piece.path), "").lstrip(",: ")
        return [Found(whole_file, stem, bool(in_name), None, _SERIAL.sub("...", problem[:1].upper() + problem[1:]))]
    if homes is None:
        return [Found(("serial", in_name) if in_name else whole_file, stem, bool(in_name), entries)]
    names, home = np.unique(homes, return_inverse=True)
    rows = np.split(np.argsort(home, kind="stable"), np.cumsum(np.bincount(home))[:-1])
    if are_serials and len(names) == 1 and piece.end is None:
        # Takeout has a file of the same name for each month.
        return [Found((stem, names[0]), stem, bool(in_name) or (len(names[0]) > 5 and names[0] in stem), entries)]
    return [
        Found(("row", name), name, are_serials or not name, entries.take(some))
        for name, some in zip(names.tolist(), rows, strict=True)
    ]


def logs_of(found: Iterable[Found], zone: tzinfo | None) -> Iterator[tuple[str, Log | Unread]]:
    """Each home's name as the user has it, and its log. A private or a repeated name gets a number."""
    by_home, taken = defaultdict[tuple[str, ...], list[Found]](list), set[str]()
    for one in found:
        by_home[one.home].append(one)
    reserved = {parts[0].name for parts in by_home.values() if not parts[0].private}
    for home in list(by_home):
        parts = by_home.pop(home)
        first = parts[0]
        # A spreadsheet would run a name that starts with a sign as a formula.
        name = "home" if first.private else re.sub(r"^(?=[=+@-])", "home", first.name)
        if first.private or name in taken:
            numbered = (f"{name}-{number}" for number in count(1 if first.private else 2))
            name = next(one for one in numbered if one not in taken and one not in reserved)
        taken.add(name)
        try:
            if first.entries is None:
                raise InputError(first.problem)
            yield first.name, on_even_steps(name, Entries.join([one.entries for one in parts if one.entries]), zone)
        except InputError as error:
            yield first.name, Unread(name, str(error))
