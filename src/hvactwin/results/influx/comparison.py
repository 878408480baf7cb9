"""The run without fleets beside the run, and the saving so far, read from both folders while they grow."""

import csv
from collections.abc import Iterator
from pathlib import Path

from hvactwin.core import files

_THEIRS = ("thermal_mw", "hvac_mw", "curtailed_mw", "shed_mw")

Row = dict[str, str]


def _whole_rows(path: Path) -> list[Row]:
    try:
        text = path.read_text(encoding="utf-8")
    except OSError:
        return []
    return list(csv.DictReader(text.split("\n")[:-1]))


def _system_rows(folder: Path, first_date: str) -> Iterator[Row]:
    """The rows of ``system.csv`` from a date on: from each day's table, or the joined one of a finished run."""
    days = sorted(folder.glob("days/*/system.csv"))
    if days and len(days) == len(list(folder.glob("days/*"))):
        for path in days:
            yield from _whole_rows(path) if path.parent.name >= first_date else ()
    else:
        yield from (row for row in _whole_rows(folder / "system.csv") if row["time"][:10] >= first_date)


class SavingSoFar:
    """The cumulative saving of a run in progress. It leaves out borrowed heat and stored energy, settled at the end."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._last, self._production_usd, self._payments_usd = folder, "", 0.0, 0.0

    def new_rows(self) -> dict[str, list[str | float]]:
        """The columns of the steps that both runs have reached since the last call."""
        columns: dict[str, list[str | float]] = {"time": []}
        both = (_system_rows(folder, self._last[:10]) for folder in (self._folder, self._folder / files.WITHOUT_FLEETS))
        is_new = not self._last
        for ours, theirs in zip(*both, strict=False):
            if ours["time"] != theirs["time"] or "production_usd" not in ours.keys() & theirs.keys():
                break
            if not is_new:
                is_new = ours["time"] == self._last
                continue
            self._last = ours["time"]
            self._production_usd += float(theirs["production_usd"]) - float(ours["production_usd"])
            self._payments_usd += float(ours["payments_usd"])
            row: dict[str, str | float] = {f"without_{name}": float(theirs[name]) for name in _THEIRS}
            row |= {"production_usd": self._production_usd, "net_usd": self._production_usd - self._payments_usd}
            for name, value in (row | {"time": self._last}).items():
                columns.setdefault(name, []).append(value)
        return columns
