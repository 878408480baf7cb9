"""What a series file holds: the keys that a user may give, and that recognising a file fills in."""

import json
import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal, Self, TypeAlias

from hvactwin.core.errors import InputError
from hvactwin.readers.findings import Findings, OpenQuestion

Stamped: TypeAlias = Literal["start", "middle", "end"]
# A heading, or one for each plant or zone by its name.
Columns: TypeAlias = str | dict[str, str]

READINGS_SHOWN = 12


@dataclass(frozen=True)
class Description:
    """docs/series-files.md explains each key. What is empty is not known yet."""

    section: str = ""  # where a user gives the keys; empty for a file that takes none
    asks: bool = True  # otherwise a file that is only in doubt is read in the first way, with a warning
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

    def keys(self) -> dict[str, Any]:
        """Those that are known, as a user would write them."""
        given = ((one.name, getattr(self, one.name)) for one in fields(self)[2:])
        return {name: _plain(value) for name, value in given if value not in (None, (), {})}

    def filled(self, **found: Any) -> Self:
        """What is known already stays."""
        known = self.keys()
        return replace(self, **{name: value for name, value in found.items() if name not in known})

    def doubt(self, question: OpenQuestion, findings: Findings) -> None:
        """For a question whose first reading is a likely one. Stored scenarios rely on its staying first."""
        if self.asks and self.section:
            raise question
        findings.warn("assumed", self._with_keys(question, "It was read as by the first of these"))

    @contextmanager
    def asking(self) -> Iterator[None]:
        """Turns an open question into a refusal that gives the keys for each reading."""
        try:
            yield
        except OpenQuestion as question:
            lead = "Choose with one of these" if len(question.readings) > 1 else "Go on with"
            raise InputError(self._with_keys(question, lead)) from None

    def _with_keys(self, question: OpenQuestion, lead: str) -> str:
        if not self.section or not question.readings:
            return str(question)
        lines = [
            " ".join(f"--set {shlex.quote(f'{self.section}.{key}={toml(value)}')}" for key, value in reading.items())
            for reading in question.readings[:READINGS_SHOWN]
        ]
        more = [f"or {extra:,} more of the same form"] if (extra := len(question.readings) - len(lines)) else []
        return "\n    ".join([f"{question.question} {lead}:", *lines, *more])


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return value[0] if len(value) == 1 else list(value)
    return {key: _plain(part) for key, part in value.items()} if isinstance(value, Mapping) else value


def toml(value: Any) -> str:
    value = _plain(value)
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{toml(key)} = {toml(part)}" for key, part in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
