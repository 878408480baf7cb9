"""Numbers as people and spreadsheets spell them."""

import math
import re
from collections.abc import Iterable

BLANKS = frozenset(["", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "\u2013", "\u2014", "m", "*"])
DECORATION = str.maketrans("\u2212\u2013", "--", "$'\u2019\u00a0\u202f\u2009")
# 1,234 and 1.234 are each a thousand in one country and about one in another.
EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
SPELLINGS = {
    ".": re.compile(r"[-+]?([1-9]\d{0,2}([, ]\d{3})+|\d*)(\.\d*)?([eE][-+]?\d+)?"),
    ",": re.compile(r"[-+]?([1-9]\d{0,2}([. ]\d{3})+|\d*)(,\d*)?([eE][-+]?\d+)?"),
}


class AmbiguousNumberError(ValueError):
    """A number such as 1,234, whose value depends on a decimal mark that is not known."""


def _bare(cell: str) -> str:
    text = cell.translate(DECORATION).strip()
    return f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text


def is_blank(cell: str) -> bool:
    return _bare(cell).casefold() in BLANKS


def _marks(text: str) -> list[str]:
    return [mark for mark, spelling in SPELLINGS.items() if spelling.fullmatch(text)]


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks of those cells that can be read with only one mark."""
    fits = (_marks(_bare(cell)) for cell in set(cells) if "," in cell or "." in cell)
    return {marks[0] for marks in fits if len(marks) == 1}


def parse_number(cell: str, decimal_mark: str | None) -> float:
    """A cell's number, or NaN for a blank. Raises ``ValueError`` for anything else."""
    text = _bare(cell)
    if text.casefold() in BLANKS:
        return math.nan
    if not EITHER_WAY.fullmatch(text):
        marks = _marks(text)
        if not marks:
            return float(text)
        decimal_mark = marks[0]
    elif decimal_mark is None:
        raise AmbiguousNumberError(cell)
    group_mark = "," if decimal_mark == "." else "."
    return float(text.replace(" ", "").replace(group_mark, "").replace(",", "."))
