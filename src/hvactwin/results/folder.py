"""Reads a run folder back."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from hvactwin.core import files
from hvactwin.core.arrays import Floats
from hvactwin.core.errors import InputError
from hvactwin.core.files import FORMAT
from hvactwin.results.drafts import drafted
from hvactwin.results.showing import Shown
from hvactwin.results.summary_types import DayRecord, Summary
from hvactwin.results.tables import read_table, table_files


def write_json(path: Path, content: Mapping[str, object]) -> None:
    with drafted(path) as draft:
        draft.write_text(json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n", encoding="utf-8")


def read_json(path: Path, cure: str) -> dict[str, Any]:
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({error}). {cure}") from None
    if not isinstance(content, dict):
        raise InputError(f"{path}: holds no JSON object. {cure}")
    return content


def read_summary(folder: Path) -> Summary:
    cure = "Give a folder that `hvactwin run` wrote."
    summary = read_json(folder / files.SUMMARY, cure)
    if "format" not in summary or "status" not in summary:
        raise InputError(f"{folder / files.SUMMARY}: is not the summary of a run. {cure}")
    if summary["format"] not in range(1, FORMAT + 1):
        raise InputError(
            f"{folder}: has format {summary['format']}, and this version reads up to {FORMAT}. Upgrade hvactwin."
        )
    return cast(Summary, summary)


def numbers_of(summary: Mapping[str, object]) -> dict[str, float]:
    """Every number of a summary, under its dotted key."""
    found: dict[str, float] = {}
    for key, value in summary.items():
        if isinstance(value, dict):
            found |= {f"{key}.{inner}": number for inner, number in numbers_of(value).items()}
        elif isinstance(value, int | float) and not isinstance(value, bool) and key != "format":
            found[key] = value
    return found


def day_folder(folder: Path, day: date) -> Path:
    return folder / files.DAYS / day.isoformat()


def read_day_record(folder: Path, day: date) -> DayRecord:
    return cast(DayRecord, read_json(day_folder(folder, day) / files.DAY_RECORD, "Run the scenario again."))


def read_day_arrays(folder: Path, day: date) -> dict[str, Floats]:
    path = day_folder(folder, day) / files.DAY_STATE
    try:
        with np.load(path) as stored:
            return dict(stored)
    except Exception as error:
        raise InputError(f"{path}: cannot be read ({error}). Run the scenario again.") from None


@dataclass(frozen=True)
class Run(Shown):
    """A run folder, whose files are read when first asked for. docs/run-folder.md describes them."""

    folder: Path

    @cached_property
    def summary(self) -> Summary:
        """What ``summary.json`` holds."""
        return read_summary(self.folder)

    def table(self, name: str) -> pd.DataFrame:
        """One table, with ``time`` in the scenario's zone. Each column's name ends in its unit.

        Args:
            name: ``system``, ``generators``, ``buses``, ``lines``, ``fleets``, ``plan``, ``offers``, ``fuels``,
                ``storage`` or ``buildings``.

        Raises:
            InputError: The folder has no such table.
        """
        known = [path.stem for path in table_files(self.folder, self.summary) if path.exists()]
        if name not in known:
            raise InputError(f"{self.folder} has no table {name!r}. It has: {', '.join(known) or 'none'}.")
        return read_table(self.folder, name, self.summary["timezone"])

    @property
    def system(self) -> pd.DataFrame:
        """The ``system`` table: a row for each step."""
        return self.table("system")

    @property
    def buildings(self) -> pd.DataFrame:
        """The ``buildings`` table: a row for each step and recorded building."""
        return self.table("buildings")

    @property
    def indicators(self) -> "pd.Series[float]":
        """Every number of the summary under its dotted key, such as ``cost_usd.total``."""
        return pd.Series(numbers_of(self.summary), dtype=float, name=self.summary["name"])
