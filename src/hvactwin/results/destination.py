"""Chooses and claims output folders. Only complete results replace earlier ones, and only our own files are removed."""

import tomllib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any, Self

from hvactwin.core import files
from hvactwin.core.errors import InputError
from hvactwin.results.folder import read_summary
from hvactwin.results.lock import locked, refused_if_unwritable
from hvactwin.results.tables import table_files


def _holds_run(folder: Path) -> bool:
    return (folder / files.SUMMARY).exists()


def _numbered(path: Path) -> Iterator[Path]:
    return (path if number == 1 else path.with_name(f"{path.name}-{number}") for number in count(1))


def free_name(path: Path) -> Path:
    return next(name for name in _numbered(path) if not name.exists())


@contextmanager
def output_folder(out: str | Path | None, default: Path, then: str = "repeat the command") -> Iterator[Path]:
    """``out``, or else a new folder with the first free name like ``default``. It is ``locked`` for the block."""
    folder = _new_folder(default) if out is None else Path(out)
    with locked(folder, then):
        yield folder


def _new_folder(default: Path) -> Path:
    with refused_if_unwritable(default):
        default.parent.mkdir(parents=True, exist_ok=True)
        # Of two commands that choose a name at the same moment, only one can make the folder.
        for name in _numbered(default):
            with suppress(FileExistsError):
                name.mkdir()
                break
    return name


def require_empty(folder: Path) -> None:
    if any(path.name != files.LOCK for path in folder.iterdir()):
        raise InputError(f"--out: {folder} already holds files. Choose another folder, or empty it.")


def own_files(folder: Path) -> list[Path]:
    """The relative paths of all files that this folder's command writes. The summary comes last."""
    summary, scenario = read_summary(folder), dict[str, Any]()
    with suppress(OSError, ValueError):
        scenario = tomllib.loads((folder / files.SCENARIO).read_text(encoding="utf-8"))
    written = {
        files.WEATHER_ERRORS: "errors" in scenario.get("weather", {}),
        files.OPERATING_RESERVE: "file" in scenario.get("operating_reserve", {}),
        files.STORAGE: summary.get("grid", {}).get("storage"),
        files.LINKS: summary.get("grid", {}).get("links"),
    } | {file: section in scenario for section, file in files.PLANTS.items()}
    inputs = files.INPUTS if summary.get("grid", True) else files.FLEET_INPUTS
    names: list[str | Path] = [*inputs, *(name for name, is_written in written.items() if is_written)]
    names += [files.LOAD, files.GENERATORS] * (summary.get("kind") == "adequacy")
    fleets = enumerate(scenario.get("fleets", {}).values())
    names += [files.fleet_weather(number) for number, fleet in fleets if "weather" in fleet]
    aggregation, twin = summary.get("aggregation", {}), scenario.get("twin", {})
    names += [files.TRUE_ROWS] * ("true_file" in twin)
    names += [files.SIMULATED_HOMES] * (aggregation.get("simulated", 0) > aggregation.get("rows", 0))
    names += table_files(Path(), summary)
    # A schedule of format 1 or 2 has none of these.
    if summary.get("kind") != "schedule" or summary["format"] > 2:
        names += [files.REPORT, files.INFLUX_CLOCK]
        names += [files.TRUE_FLEET] * bool(aggregation.get("parameters_drawn") or twin.get("parameter_error"))
    if "kind" in summary:
        has_credits = scenario.get("programme", {}).get("baselines")
        names += [one for one in files.ANSWERS.get(str(summary.get("kind")), ()) if has_credits or one != files.CREDITS]
    else:
        names += [files.VALIDATION]
        for day in (path.relative_to(folder) for path in folder.glob(f"{files.DAYS}/????-??-??/")):
            names += [*table_files(day, summary), day / files.DAY_STATE, day / files.DAY_RECORD]
        if scenario.get("comparison", {}).get("without_fleets") and _holds_run(inner := folder / files.WITHOUT_FLEETS):
            names += [files.WITHOUT_FLEETS / name for name in own_files(inner)]
    return [*map(Path, names), Path(files.SUMMARY)]


def _remove_run(folder: Path) -> None:
    names = own_files(folder)
    for name in names:
        (folder / name).unlink(missing_ok=True)
    _remove_empty_folders(folder, names)


def _remove_empty_folders(folder: Path, names: list[Path]) -> None:
    for inner in sorted({parent for name in names for parent in name.parents[:-1]}, reverse=True):
        with suppress(OSError):
            (folder / inner).rmdir()


@dataclass(frozen=True)
class Destination:
    """Results are written to ``work`` and end up in ``home``. The two differ while ``home`` holds earlier results."""

    home: Path
    work: Path

    @classmethod
    def claim(cls, out: Path, overwrite: bool) -> Self:
        """Prepare ``out`` for new results, or raise ``InputError`` if it is taken. The caller holds its lock."""
        work = out
        if latest := cls.to_resume(out):
            if not overwrite:
                raise InputError(latest._why_taken())
            if _holds_run(out):
                read_summary(out)
                work = out / files.UNFINISHED
                if latest.replaces:
                    _remove_run(work)
        work.mkdir(exist_ok=True)
        require_empty(work)
        return cls(out, work)

    def _why_taken(self) -> str:
        try:
            summary = read_summary(self.work)
        except InputError:
            return f"--out: {self.home} already holds files. Choose another folder, or empty it."
        if "kind" not in summary and (self.replaces or summary["status"] != "complete"):
            return (
                f"--out: {self.home} holds an unfinished run. Add --resume to the command that began it, which keeps "
                "its finished days, or choose another folder. To discard that work, pass --overwrite."
            )
        return f"--out: {self.home} already holds files. Choose another folder, or pass --overwrite."

    @classmethod
    def to_resume(cls, out: Path) -> Self | None:
        """The latest attempt in this folder, if there is one."""
        return next((cls(out, work) for work in (out / files.UNFINISHED, out) if _holds_run(work)), None)

    @property
    def replaces(self) -> bool:
        return self.work != self.home

    def refuse_clashes(self, compares: bool = False) -> None:
        """Raise ``InputError`` if a result would replace a user's file. Call after writing the summary and inputs."""
        if not self.replaces:
            return
        earlier = set(own_files(self.home))
        coming = own_files(self.work)
        if compares:
            coming += [files.WITHOUT_FLEETS / name for name in coming]
        clashes = [str(name) for name in coming if name not in earlier and (self.home / name).exists()]
        if clashes:
            _remove_run(self.work)
            self.work.rmdir()
            raise InputError(
                f"--out: {self.home} holds {', '.join(clashes)}, which the earlier run did not write and this one "
                "would replace. Move it, or choose another folder."
            )

    def take_over(self) -> None:
        """Put the complete results in place of the earlier ones. If this is cut short, it can be called again."""
        if not self.replaces:
            return
        if _holds_run(self.home):
            _remove_run(self.home)
        # The scenario and the summary tell which files are ours, so they are moved last.
        names = sorted(own_files(self.work), key=lambda name: name.name in (files.SCENARIO, files.SUMMARY))
        for name in (name for name in names if (self.work / name).exists()):
            (self.home / name).parent.mkdir(parents=True, exist_ok=True)
            (self.work / name).replace(self.home / name)
        _remove_empty_folders(self.home, [files.UNFINISHED / name for name in names])
