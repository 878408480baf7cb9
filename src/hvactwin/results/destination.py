"""Where results go. Earlier results give way only to complete ones, and only the files that we wrote are removed."""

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
from hvactwin.results.tables import table_files

UNFINISHED = "unfinished-run"


@contextmanager
def writing_to(out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"--out: cannot write to {out} ({error.strerror}). Choose another folder.") from None


def _holds_run(folder: Path) -> bool:
    return (folder / files.SUMMARY).exists()


def free_name(path: Path) -> Path:
    names = (path if number == 1 else path.with_name(f"{path.name}-{number}") for number in count(1))
    return next(name for name in names if not name.exists())


def claim(out: Path | None, default: Path) -> Path:
    """An empty folder. With no ``out``, the first free name like ``default``."""
    with writing_to(out or default):
        out = out or free_name(default)
        if out.is_dir() and any(out.iterdir()):
            cure = "pass --overwrite" if _holds_run(out) else "empty it"
            raise InputError(f"--out: {out} already holds files. Choose another folder, or {cure}.")
        out.mkdir(parents=True, exist_ok=True)
    return out


def own_files(folder: Path) -> list[Path]:
    """Every file that the run or schedule in this folder writes, relative to it. The summary comes last."""
    summary, scenario = read_summary(folder), dict[str, Any]()
    with suppress(OSError, ValueError):
        scenario = tomllib.loads((folder / files.SCENARIO).read_text(encoding="utf-8"))
    written = {
        files.WEATHER_ERRORS: "errors" in scenario.get("weather", {}),
        files.OPERATING_RESERVE: "file" in scenario.get("operating_reserve", {}),
        files.STORAGE: summary.get("grid", {}).get("storage"),
        files.LINKS: summary.get("grid", {}).get("links"),
    } | {file: section in scenario for section, file in files.PLANTS.items()}
    names: list[str | Path] = [*files.INPUTS, *(name for name, is_written in written.items() if is_written)]
    fleets = enumerate(scenario.get("fleets", {}).values())
    names += [files.fleet_weather(number) for number, fleet in fleets if "weather" in fleet]
    aggregation, twin = summary.get("aggregation", {}), scenario.get("twin", {})
    names += [files.TRUE_ROWS] * ("true_file" in twin)
    names += [files.SIMULATED_HOMES] * (aggregation.get("simulated", 0) > aggregation.get("rows", 0))
    if summary.get("kind") == "schedule":
        names += [files.SCHEDULE, files.BUILDINGS]
    else:
        names += [*table_files(Path(), summary), files.REPORT, files.VALIDATION, files.INFLUX_CLOCK]
        names += [files.TRUE_FLEET] * bool(aggregation.get("parameters_drawn") or twin.get("parameter_error"))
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
    """Results are written to ``work``, and belong in ``home``. The two differ while ``home`` holds earlier ones."""

    home: Path
    work: Path

    @classmethod
    def claim(cls, out: Path | None, default: Path, overwrite: bool) -> Self:
        if not (overwrite and out is not None and _holds_run(out)):
            folder = claim(out, default)
            return cls(folder, folder)
        read_summary(out)
        work = out / UNFINISHED
        with writing_to(work):
            if _holds_run(work):
                _remove_run(work)
        return cls(out, claim(work, work))

    @classmethod
    def to_resume(cls, out: Path) -> Self | None:
        """The latest attempt in this folder, if there is one."""
        return next((cls(out, work) for work in (out / UNFINISHED, out) if _holds_run(work)), None)

    @property
    def replaces(self) -> bool:
        return self.work != self.home

    def refuse_clashes(self, compares: bool = False) -> None:
        """Call once the summary and the inputs are written, which tell what else will be."""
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
                f"--out: the earlier run in {self.home} did not write {', '.join(clashes)}, and this one would replace "
                "that. Move it, or choose another folder."
            )

    def take_over(self) -> None:
        """Put the complete results in place of the earlier ones. If this is cut short, it can be called again."""
        if not self.replaces:
            return
        with writing_to(self.home):
            if _holds_run(self.home):
                _remove_run(self.home)
            # The scenario tells which files are ours, so it is the last to go but for the summary.
            names = sorted(own_files(self.work), key=lambda name: name.name in (files.SCENARIO, files.SUMMARY))
            for name in (name for name in names if (self.work / name).exists()):
                (self.home / name).parent.mkdir(parents=True, exist_ok=True)
                (self.work / name).replace(self.home / name)
        _remove_empty_folders(self.home, [UNFINISHED / name for name in names])
