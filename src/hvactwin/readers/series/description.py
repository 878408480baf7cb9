"""What a series file holds: the keys that a user may give, and that recognising a file fills in."""

import json
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal, Self, TypeAlias, TypeVar

from hvactwin.core.errors import InputError
from hvactwin.readers.findings import Findings, OpenQuestion

Stamped: TypeAlias = Literal["start", "middle", "end"]
# A heading, or one for each plant or zone by its name.
Columns: TypeAlias = str | dict[str, str]

Read = TypeVar("Read")

READINGS_SHOWN = 12
_MOST_QUESTIONS = 5


@dataclass(frozen=True)
class Description:
    """The keys that describe a series file, as docs/series-files.md explains them. An empty one is not known yet."""

    section: str = ""  # where a user gives the keys; empty for a file that takes none
    asks: bool = True  # if false, ``doubt`` warns and takes the likeliest interpretation instead of raising
    encoding: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    decimal_mark: Literal[".", ","] | None = None
    rows: dict[str, tuple[str, ...]] = field(default_factory=dict)
    time_column: tuple[str, ...] = ()
    day_first: bool | None = None
    timezone: str | None = None
    stamps: Stamped | None = None
    name_column: str | None = None
    issue_column: str | None = None
    forecast_column: Columns | None = None
    actual_column: Columns | None = None
    price_column: str | None = None
    ghi_column: str | None = None
    unit: str | None = None
    usd_per_currency: float | None = None
    longitude_deg: float | None = None

    def keys(self) -> dict[str, Any]:
        """The known keys and their values, as a user would write them."""
        given = ((one.name, getattr(self, one.name)) for one in fields(self)[2:])
        return {name: _plain(value) for name, value in given if value not in (None, (), {})}

    def filled(self, **found: Any) -> Self:
        """A copy with the ``found`` values for those keys that are not known yet."""
        known = self.keys()
        return replace(self, **{name: value for name, value in found.items() if name not in known})

    def doubt(self, question: OpenQuestion, findings: Findings) -> None:
        """Raise the question, or only warn where the user cannot be asked. The caller then takes its first reading.

        That reading must be a likely one, and stored scenarios rely on its staying first.
        """
        if self.asks and self.section:
            raise question
        findings.warn("assumed", self._with_keys(question, "It was read with the first of these settings"))

    def asking(self, read: Callable[[Self], Read]) -> Read:
        """Call ``read``, turning an ``OpenQuestion`` into an ``InputError`` that lists ``--set`` keys for each reading.

        The error also holds the questions that would follow the first reading, so that one more try is enough.
        """
        try:
            return read(self)
        except OpenQuestion as first:
            questions, described = [first], self
        while self.section and len(questions) < _MOST_QUESTIONS and (answered := described._answered(questions[-1])):
            try:
                read(described := answered)
                break
            except OpenQuestion as question:
                questions.append(question)
            except InputError:
                break
        raise InputError("\n".join(self._with_keys(one, _lead(one, place)) for place, one in enumerate(questions)))

    def _answered(self, question: OpenQuestion) -> Self | None:
        """A copy with the keys of the question's first reading; None if they are not keys of this class, or not new."""
        reading = dict(question.readings[0]) if question.readings else {}
        if not reading.keys() <= {one.name for one in fields(self)}:
            return None
        if "rows" in reading:
            reading["rows"] = {column: _several(labels) for column, labels in reading["rows"].items()}
        if "time_column" in reading:
            reading["time_column"] = _several(reading["time_column"])
        answered = replace(self, **reading)
        return None if answered == self else answered

    def _with_keys(self, question: OpenQuestion, lead: str) -> str:
        if not self.section or not question.readings:
            return str(question)
        lines = [
            " ".join(f"--set {shlex.quote(f'{self.section}.{key}={toml(value)}')}" for key, value in reading.items())
            for reading in question.readings[:READINGS_SHOWN]
        ]
        more = [f"or {extra:,} more of the same form"] if (extra := len(question.readings) - len(lines)) else []
        return "\n    ".join([f"{question.question} {lead}:", *lines, *more])


def _lead(question: OpenQuestion, place: int) -> str:
    if len(question.readings) > 1:
        return "Add one of these too" if place else "Choose with one of these"
    return "Add this too" if place else "Go on with"


def _several(given: str | Sequence[str]) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(given)


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return value[0] if len(value) == 1 else list(value)
    return {key: _plain(part) for key, part in value.items()} if isinstance(value, Mapping) else value


def toml(value: Any) -> str:
    value = _plain(value)
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{toml(key)} = {toml(part)}" for key, part in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
