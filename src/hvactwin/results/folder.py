"""The run folder: claiming one, keeping its days, and reading it back."""

import json
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hvactwin.core.arrays import Floats
from hvactwin.core.errors import InputError
from hvactwin.results.tables import read_table, table_files

FORMAT = 1


def write_json(path: Path, content: dict[str, Any]) -> None:
    """All or nothing, so that a kill never leaves half a file."""
    unfinished = path.with_suffix(".part")
    unfinished.write_text(json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n", encoding="utf-8")
    unfinished.replace(path)


def read_json(path: Path, cure: str) -> dict[str, Any]:
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({error}). {cure}") from None
    if not isinstance(content, dict):
        raise InputError(f"{path}: holds no JSON object. {cure}")
    return content


def read_summary(folder: Path) -> dict[str, Any]:
    cure = "Give a folder that `hvactwin run` wrote."
    summary = read_json(folder / "summary.json", cure)
    if "format" not in summary or "status" not in summary:
        raise InputError(f"{folder / 'summary.json'}: is not the summary of a run. {cure}")
    if summary["format"] != FORMAT:
        raise InputError(
            f"{folder}: has format {summary['format']}, and this version reads {FORMAT}. Upgrade hvactwin."
        )
    return summary


def numbers_of(summary: dict[str, Any]) -> dict[str, float]:
    """Every number of a summary, under its dotted key."""
    found: dict[str, float] = {}
    for key, value in summary.items():
        if isinstance(value, dict):
            found |= {f"{key}.{inner}": number for inner, number in numbers_of(value).items()}
        elif type(value) in (int, float) and key != "format":
            found[key] = value
    return found


def day_folder(folder: Path, day: date) -> Path:
    return folder / "days" / day.isoformat()


def read_day_arrays(folder: Path, day: date) -> dict[str, Floats]:
    path = day_folder(folder, day) / "state.npz"
    try:
        with np.load(path) as stored:
            return dict(stored)
    except Exception as error:
        raise InputError(f"{path}: cannot be read ({error}). Run the scenario again.") from None


@dataclass(frozen=True)
class Run:
    """A run folder. Its tables are described in docs/run-folder.md."""

    folder: Path

    @cached_property
    def summary(self) -> dict[str, Any]:
        return read_summary(self.folder)

    def table(self, name: str) -> pd.DataFrame:
        """``system``, ``generators``, ``buses``, ``lines``, ``fleets``, ``plan``, ``offers`` or ``buildings``."""
        known = [path.stem for path in table_files(self.folder) if path.exists()]
        if name not in known:
            raise InputError(f"{self.folder} has no table {name!r}. It has: {', '.join(known) or 'none'}.")
        return read_table(self.folder, name, self.summary["timezone"])

    @property
    def system(self) -> pd.DataFrame:
        return self.table("system")

    @property
    def buildings(self) -> pd.DataFrame:
        return self.table("buildings")

    @property
    def indicators(self) -> "pd.Series[float]":
        return pd.Series(numbers_of(self.summary), dtype=float, name=self.summary["name"])
