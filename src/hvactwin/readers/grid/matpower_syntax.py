"""The literal assignments in a MATPOWER case file. Nothing in it is ever run."""

import re
from collections.abc import Iterator
from pathlib import Path

from hvactwin.core.errors import InputError
from hvactwin.readers.findings import quoted
from hvactwin.readers.tabular.cells import Row

READ_FIELDS = ("baseMVA", "bus", "gen", "branch", "gencost", "dcline", "genfuel")
# A quote straight after a value is a transpose, not a string.
STRING_OR_COMMENT = re.compile(r"""(?<![\w\])}.])'[^']*'|"[^"]*"|[%#].*|\.\.\..*""")
ASSIGNMENT = re.compile(r"((?P<struct>\w+)\.)?(?P<field>\w+)(?P<part>[.({][^=]*)?\s*=(?!=)\s*(?P<value>.*)", re.DOTALL)
HARMLESS = re.compile(r"function\b.*|end(function)?|return|define_constants|\[.*\]\s*=\s*idx_\w+", re.DOTALL)
LITERAL = re.compile(r"\[[^\[\]]*\]|\{[\w\s',;]*\}|[-+]?[\d.]+([eE][-+]?\d+)?")


def read_matrices(path: Path, text: str) -> dict[str, list[Row]]:
    """The rows of each field that we read, with their line numbers."""
    matrices: dict[str, list[Row]] = {}
    structs = {"mpc"}
    problems = []
    for pieces in _statements(path, text):
        statement = "\n".join(piece for _, piece in pieces).strip()
        if not statement or HARMLESS.fullmatch(statement):
            continue
        match = ASSIGNMENT.fullmatch(statement)
        if match and match["field"] not in (*READ_FIELDS, *structs) and not re.search(r"\beval", statement):
            continue
        is_literal = match and not match["part"] and LITERAL.fullmatch(match["value"])
        if match and is_literal and match["field"] in READ_FIELDS and match["field"] not in matrices:
            matrices[match["field"]] = list(_rows(pieces))
            structs.add(match["struct"])
        else:
            problems.append(
                f"{path}, line {pieces[0][0]}: {quoted(statement)} computes or changes data, "
                "and a case is never run. Load it in MATPOWER and write it again with savecase."
            )
    if not matrices:
        raise InputError(f"{path}: not a MATPOWER case. Name a .m file with mpc.bus, or a folder of tables.")
    if problems:
        raise InputError(*problems[:5])
    return matrices


def _defused(match: re.Match[str]) -> str:
    """The underscore keeps a string from reading as a word of code."""
    return f"'_{re.sub(r'[^A-Za-z0-9]', '', match[0])}'" if match[0][0] in "'\"" else " "


def _code_lines(text: str) -> Iterator[tuple[int, str]]:
    """Lines without comments, with strings cut to their letters and continued lines joined."""
    comment_depth = 0
    continued: list[str] = []
    for number, line in enumerate(text.split("\n"), 1):
        comment_depth += line.strip() == "%{"
        if comment_depth:
            comment_depth -= line.strip() == "%}"
            continue
        continued.append(STRING_OR_COMMENT.sub(_defused, line))
        if not any(found.startswith("...") for found in STRING_OR_COMMENT.findall(line)):
            yield number - len(continued) + 1, " ".join(continued)
            continued = []


def _statements(path: Path, text: str) -> Iterator[list[tuple[int, str]]]:
    """Each statement as its pieces of lines."""
    depth = 0
    pieces: list[tuple[int, str]] = []
    for number, line in _code_lines(text):
        start = 0
        for mark in re.finditer(r"[\[\]{}();,]", line):
            depth += (mark[0] in "[{(") - (mark[0] in "]})")
            if depth <= 0 and mark[0] in ";,":
                yield [*pieces, (number, line[start : mark.start()])]
                pieces, start, depth = [], mark.end(), 0
        pieces.append((number, line[start:]))
        if depth <= 0:
            yield pieces
            pieces, depth = [], 0
    if pieces:
        raise InputError(f"{path}, line {pieces[0][0]}: a bracket is never closed. The file may be cut short.")


def _rows(pieces: list[tuple[int, str]]) -> Iterator[Row]:
    for number, piece in pieces:
        for row in re.sub(r"[\[\]{},]", " ", piece.rpartition("=")[2]).split(";"):
            if cells := row.split():
                yield number, cells
