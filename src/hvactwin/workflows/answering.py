"""What the commands that need no operator share: a folder with their inputs, tables, summary and report."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from hvactwin.core import fallbacks, files
from hvactwin.core.errors import InputError
from hvactwin.core.notices import Notice, said
from hvactwin.results.destination import Destination, output_folder, own_files
from hvactwin.results.folder import write_json
from hvactwin.results.html.report import write_report
from hvactwin.results.showing import Shown
from hvactwin.results.tables import read_table
from hvactwin.scenarios.inputs.case import FleetCase
from hvactwin.workflows.opening import default_folder, opening_summary, write_inputs


class Answer(NamedTuple):
    """What a command computed, ready to be written."""

    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]  # by file
    notices: Sequence[Notice] = ()


@dataclass(frozen=True)
class Answered(Shown):
    folder: Path
    summary: dict[str, Any]

    def table(self, name: str = "") -> pd.DataFrame:
        """One of the command's tables, by its file's name without ``.csv``. By default, the main one."""
        known = [Path(file).stem for file in files.ANSWERS[self.summary["kind"]] if (self.folder / file).exists()]
        if name and name not in known:
            raise InputError(f"{self.folder} has no table {name!r}. It has: {', '.join(known)}.")
        return read_table(self.folder, name or known[0], self.summary["timezone"])


class Output(NamedTuple):
    """Where a command writes: ``out``, or else a new folder under ``parent``. ``given`` are the files that it read."""

    out: str | Path | None
    parent: str
    overwrite: bool
    given: Iterable[str | Path | None]
    day: date | None = None  # for a new folder's name, in place of the first simulated day

    @contextmanager
    def claimed(self, case: FleetCase) -> Iterator[Destination]:
        """Lock the folder for a block that writes the summary; then write the report and replace earlier results."""
        default = default_folder(self.parent, case, self.day)
        with output_folder(self.out, default, "repeat the command with --overwrite") as folder:
            if self.overwrite and (folder / files.SUMMARY).exists():
                replaced = {(folder / name).resolve() for name in own_files(folder)}
                if lost := [str(path) for path in self.given if path and Path(path).resolve() in replaced]:
                    raise InputError(f"--out: {lost[0]} is an input, and would be replaced. Choose another folder.")
            destination = Destination.claim(folder, self.overwrite)
            yield destination
            write_report(destination.work)
            destination.take_over()

    def write(
        self, case: FleetCase, kind: str, notices: Sequence[Notice], find: Callable[[], Answer]
    ) -> tuple[Path, dict[str, Any]]:
        """Write the inputs and the answer of ``find``, and return the folder and the summary.

        ``notices`` come from reading files other than the scenario's.
        """
        started_s, first, last = time.perf_counter(), case.days[0].day, case.days[-1].day
        summary: dict[str, Any] = {**opening_summary(case), "kind": kind}
        with self.claimed(case) as destination:
            write_json(destination.work / files.SUMMARY, summary)
            write_inputs(case, destination)
            with fallbacks.recording() as noted:
                found = find()
            for name, table in found.tables.items():
                table.round(dict.fromkeys(table.filter(regex="^(?!lolp)"), 6)).to_csv(
                    destination.work / name, index=False
                )
            summary |= {"start": first.timestamp(0), "end": last.timestamp(last.steps), **found.summary}
            summary |= said([*case.notices, *notices, *fallbacks.as_notices(noted), *found.notices])
            summary |= {"status": "complete", "timings_s": {"total": time.perf_counter() - started_s}}
            write_json(destination.work / files.SUMMARY, summary)
        return destination.home, summary
