"""``calibrate``: from thermostat and meter logs to a fleet that runs."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

import pandas as pd

from hvactwin.calibration.home import ASSUMED_KW, SCORES, SeasonFit, calibrate_home
from hvactwin.calibration.scores import Scores
from hvactwin.calibration.seasons import MODES
from hvactwin.core import files
from hvactwin.core.errors import InputError
from hvactwin.core.notices import Notice, warning_texts
from hvactwin.readers.findings import Findings, listing
from hvactwin.readers.logs.folder import Unread, log_files, logs_of, pieces_of, read_piece
from hvactwin.readers.logs.known import Known, read_known, with_weather
from hvactwin.readers.logs.layouts import described_logs
from hvactwin.readers.logs.log import Log
from hvactwin.results.answers import of_calibration
from hvactwin.results.destination import require_empty
from hvactwin.results.drafts import drafted
from hvactwin.results.html.calibration import HeldOut, flexibility_section, write_calibration_report
from hvactwin.results.html.charts import Section
from hvactwin.results.lock import locked
from hvactwin.results.showing import Shown
from hvactwin.runtime.progress import SILENT, Bars, Progress
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.file_keys import CalibrationKeys
from hvactwin.scenarios.inputs.settings import BUNDLED, keys_from
from hvactwin.workflows.answering import Output
from hvactwin.workflows.event.fleet_mean import calibrate_fleet_mean

Done = TypeVar("Done")

EXAMPLE = "example-logs"
_LEADING = ("id", "mode", "status", "reason", "in_fleet", *SCORES)
# Starting processes takes as long as this many homes do.
_PARALLEL_HOMES = 24


@dataclass(frozen=True)
class Calibration(Shown):
    """``fleet`` and ``fits`` are ``fleet.csv`` and ``fits.csv``: see docs/calibration.md."""

    folder: Path
    fleet: pd.DataFrame
    fits: pd.DataFrame
    warnings: list[str]

    @property
    def answer(self) -> str:
        """The sentences with which the terminal and the report open."""
        return of_calibration(self.fits) if "in_fleet" in self.fits else super().answer

    def _sections(self) -> list[Section]:
        """A fit to a fleet's means has no rows of homes, and a summary as the other commands have."""
        return (
            [flexibility_section(self.fits[self.fits["in_fleet"]])] if "in_fleet" in self.fits else super()._sections()
        )


def calibrate(
    logs: str | Path | Sequence[str | Path],
    out: str | Path,
    homes: str | Path | None = None,
    weather: str | Path | None = None,
    timezone: str | None = None,
    *,
    fleet_mean: bool = False,
    season: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    cores: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Calibration:
    """Fit each home's model to its log, score it on days that the fit did not see, and write a fleet.

    Args:
        logs: Files, or folders of them, in any layout of docs/calibration.md. ``example-logs`` is bundled,
            with its homes' ratings.
        out: The folder for ``fleet.csv``, ``fits.csv`` and ``report.html``.
        homes: A table of ``id`` and whatever is known of each home, such as ``p_max_kw`` in electric kW.
        weather: A weather file, for logs without outdoor temperature or sun.
        timezone: The IANA zone of the homes, which is also that of stamps without an offset.
        fleet_mean: The one log holds the means of a whole fleet. Fit a population, and write a scenario for ``event``.
        season: Fit only ``cool`` or ``heat``. By default the fleet takes the season that most homes have.
        overrides: Keys that describe the files, like ``{"logs.day_first": True}``; see docs/series-files.md.
        overwrite: Replace an earlier calibration in ``out``.
        cores: How many local cores to use. By default, all.
        scheduler: The address of a Dask scheduler, which then does the fits.
        progress: Show progress bars on standard error.

    Returns:
        The fleet, and a row of figures for each season of each log, with the reason if it was left out.

    Raises:
        InputError: An argument or a file other than a log is wrong, or no log gives a usable home.
        RunError: The results could not be written.
    """
    folder, bars = Path(out), Bars() if progress else SILENT
    _check_arguments(timezone, season)
    if not weather and any(name.startswith("weather") for name in overrides or ()):
        raise InputError("--set weather.*: describes the file of --weather. Give that too.")
    keys = keys_from(CalibrationKeys, {**(overrides or {}), **({"weather.file": weather} if weather else {})})
    given = [logs] if isinstance(logs, str | Path) else logs
    sources = [BUNDLED / EXAMPLE if source == EXAMPLE else Path(source) for source in given]
    if fleet_mean:
        if len(sources) != 1 or homes or weather or keys.logs.columns:
            raise InputError("--fleet-mean: takes one log with our own headings. Leave out --homes and --weather.")
        if folder.is_dir() and not overwrite:
            require_empty(folder)
        output = Output(folder, "", overwrite, sources)
        _, summary = calibrate_fleet_mean(sources[0], keys.logs.description("logs"), timezone, season, output, bars)
        fits = pd.json_normalize(summary["fit"] | summary["phases"])
        return Calibration(folder, pd.read_csv(folder / files.FLEET), fits, summary["warnings"])
    if not homes and sources == [BUNDLED / EXAMPLE]:
        homes = BUNDLED / "example-homes.csv"
    not_logs = [Path(path) for path in (homes, weather) if path] + [folder / name for name in files.CALIBRATION]
    with locked(folder):
        _refuse_taken(folder, overwrite)
        paths = log_files(sources, not_logs)
        return _written(folder, *_fitted(paths, keys, homes, timezone, season, Workers(cores, scheduler), bars))


def _fitted(
    paths: Sequence[Path],
    keys: CalibrationKeys,
    homes: str | Path | None,
    timezone: str | None,
    season: str | None,
    workers: Workers,
    bars: Progress,
) -> tuple[list[SeasonFit], list[Notice]]:
    """Each season of each log, and the warnings."""
    findings, states = Findings(), {str(mode): given for mode, given in keys.logs.states.items()}
    described = described_logs(keys.logs.description("logs"), keys.logs.columns, states)
    known = read_known(Path(homes), findings) if homes else {}
    pieces = [(piece, described) for path in paths for piece in pieces_of(path)]

    with bars.stage("reading the logs", len(pieces)) as advance:
        few = len(pieces) < _PARALLEL_HOMES and all(piece.end is None for piece, _ in pieces)
        found = _counted(Workers(1 if few else workers.cores).map(read_piece, pieces), advance)
        named = list(logs_of((one for some in found for one in some), ZoneInfo(timezone) if timezone else None))
    # A home may be listed by its id, or by the name that was too private to be one.
    known_of = {log.id: known.get(log.id, known.get(name, {})) for name, log in named}
    if unmatched := len(known.keys() - {name for name, _ in named} - known_of.keys()):
        findings.warn(
            "left-out", f"--homes: {unmatched:,} of its {len(known):,} ids belong to no log, and were not used."
        )
    unlisted = [log.id for _, log in named if isinstance(log, Log) and not known_of[log.id]]
    if unlisted and any("count" in one for one in known.values()):
        raise InputError(
            f"--homes: gives a count, but none for {len(unlisted):,} homes, such as {unlisted[0]}. Add a row for each."
        )
    readable = [log for _, log in named if isinstance(log, Log)]
    if keys.weather and readable:
        readable = with_weather(readable, keys.weather.file, keys.weather.description("weather"), timezone, findings)
    if in_utc := sum(log.clock_is_known and not timezone and not log.offset_s.any() for log in readable):
        findings.warn(
            "clock", f"{in_utc:,} logs are in UTC, and so are their schedules. If the homes are not, give --timezone."
        )

    with bars.stage("fitting the homes", len(readable)) as advance:
        workers = Workers(1 if len(readable) < _PARALLEL_HOMES else workers.cores, workers.scheduler)
        jobs: list[tuple[Log, Known, str | None]] = [(log, known_of[log.id], season) for log in readable]
        by_id = {
            job[0].id: fits
            for job, fits in zip(jobs, _counted(workers.map(calibrate_home, jobs), advance), strict=True)
        }
    seasons = [one for _, log in named for one in (_unread(log) if isinstance(log, Unread) else by_id[log.id])]
    return seasons, findings.notices


def _check_arguments(timezone: str | None, season: str | None) -> None:
    if season not in (None, *MODES):
        raise InputError(f"--season: {season!r} is unknown. Write cool or heat.")
    try:
        if timezone:
            ZoneInfo(timezone)
    except (KeyError, ValueError, OSError):
        raise InputError(f"--timezone: {timezone!r} is no IANA zone. Write it like America/Chicago.") from None


def _refuse_taken(folder: Path, overwrite: bool) -> None:
    taken = [name for name in files.CALIBRATION if (folder / name).exists()]
    if taken and not (overwrite and files.FITS in taken):
        cure = ", or pass --overwrite" * (files.FITS in taken)
        raise InputError(f"--out: {folder} already holds {listing(taken)}. Choose another folder{cure}.")


def _counted(results: Iterable[Done], advance: Callable[[int], None]) -> Iterator[Done]:
    for result in results:
        advance(1)
        yield result


def _unread(log: Unread) -> list[SeasonFit]:
    return [SeasonFit({"id": log.id, "status": log.status, "reason": log.reason})]


def _held_out(scores: Scores) -> HeldOut:
    return HeldOut(
        *(
            pd.DataFrame({"measured": measured, "predicted": predicted}, pd.to_datetime(clock_s, unit="s"))
            for clock_s, measured, predicted in (
                (scores.clock_s, scores.measured_c, scores.predicted_c),
                (scores.day_s + 43200, scores.measured_h, scores.predicted_h),
            )
        )
    )


def _written(folder: Path, seasons: list[SeasonFit], notices: list[Notice]) -> Calibration:
    fits = pd.DataFrame([one.figures for one in seasons])
    fits = fits.reindex(columns=[*_LEADING, *(column for column in fits if column not in _LEADING)])
    usable = fits[fits["status"] == "ok"]
    if usable.empty:
        reasons = [f"{one['id']}: {one['reason']}" for one in fits.head(10).to_dict("records")]
        raise InputError("No log gives a home that can be used, so nothing was written.", *reasons)
    # A row of a fleet has one mode. A home with both gets the one that most homes have, or that ran longer.
    mode = usable.groupby("mode")["runtime_h"].agg(["size", "sum"]).sort_values(["size", "sum"]).index[-1]
    chosen = (
        usable.sort_values("mode", key=lambda modes: modes != mode, kind="stable").drop_duplicates("id").sort_index()
    )
    fits["in_fleet"] = fits.index.isin(chosen.index)
    fleet = pd.DataFrame([seasons[row].row for row in chosen.index])
    if both := len(usable) - len(chosen):
        notices.append(
            Notice(
                "left-out",
                f"{both:,} homes have both seasons, and the fleet takes {mode}. Give --season for the other.",
            )
        )
    if others := int((chosen["mode"] != mode).sum()):
        notices.append(
            Notice(
                "assumed",
                f"{others:,} homes of the fleet do not {mode}, as the others do. Give --season to leave them out.",
            )
        )
    if assumed := int(chosen["assumed"].str.contains("p_max_kw").sum()):
        notices.append(
            Notice(
                "assumed",
                f"{assumed:,} homes have no rating or meter, so each is taken to draw {ASSUMED_KW:g} kW. Their kW and "
                "kWh are no better than that. Give p_max_kw in --homes.",
            )
        )
    if by_day := int(chosen["assumed"].str.contains("hourly_runtime").sum()):
        text = "homes have only each day's runtime. Their flexibility comes out too low, and its interval too narrow."
        notices.append(Notice("assumed", f"{by_day:,} {text} Give runtime by the hour if you can."))
    if unsettled := int((~chosen["converged"].astype(bool)).sum()):
        notices.append(
            Notice("unproved", f"{unsettled:,} fits stopped at their limit of iterations. See converged in fits.csv.")
        )
    warnings = warning_texts(notices)
    held_out = {row: _held_out(one.scores) for row, one in enumerate(seasons) if one.scores}
    # None replaces an earlier file until all three are written.
    with (
        drafted(folder / files.FLEET) as fleet_file,
        drafted(folder / files.REPORT) as page,
        drafted(folder / files.FITS) as fits_file,
    ):
        fleet.to_csv(fleet_file, index=False, float_format="%.5g")
        fits.to_csv(fits_file, index=False, float_format="%.5g")
        write_calibration_report(page, fits, held_out, [f"Warning: {text}" for text in warnings])
    return Calibration(folder, fleet, fits, warnings)
