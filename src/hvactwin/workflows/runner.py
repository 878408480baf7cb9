"""Takes a loaded case through its days, then sums up, audits and reports."""

import gc
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

from hvactwin.core import files, threads
from hvactwin.core.arrays import Floats
from hvactwin.core.errors import InputError, RunError, cause_of
from hvactwin.core.notices import Notice, over_days, records_of, warning_texts
from hvactwin.results import summary as figures
from hvactwin.results.audit.recheck import audit_run
from hvactwin.results.destination import Destination, output_folder
from hvactwin.results.folder import Run, day_folder, read_day_arrays, read_day_record, read_summary, write_json
from hvactwin.results.html.report import write_report
from hvactwin.results.influx.clock import Clock
from hvactwin.results.influx.target import InfluxTarget
from hvactwin.results.saving import per_home, saving, value_at_prices_usd
from hvactwin.results.summary_types import DayRecord, Indicators, Status, Summary
from hvactwin.results.tables import join_tables, table_files
from hvactwin.runtime.pace import Pace
from hvactwin.runtime.progress import SILENT, Progress
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.cosim import planning
from hvactwin.scenarios.cosim.day import DayRun
from hvactwin.scenarios.cosim.guests import Guest, guests_of
from hvactwin.scenarios.cosim.midnight import Midnight
from hvactwin.scenarios.cosim.monitoring import StreamedProgress, monitoring
from hvactwin.scenarios.cosim.reference import Reference, post
from hvactwin.scenarios.cosim.rules import rules_for
from hvactwin.scenarios.inputs.case import Case
from hvactwin.scenarios.inputs.fingerprint import changed_inputs, changed_software
from hvactwin.sims.influx import InfluxStream
from hvactwin.workflows.open_run import open_run
from hvactwin.workflows.opening import default_folder, opening_summary, write_inputs
from hvactwin.workflows.without_fleets import compares, without_fleets


@dataclass(frozen=True)
class RunOptions:
    workers: Workers
    speed: float | None = None
    shift_to_now: bool = False
    progress: Progress = SILENT
    influx: InfluxTarget | None = None
    bulletins: Path | None = None  # a folder in which to post each day's commitments, for a run that follows this one


def run_case(case: Case, out: Path | None, overwrite: bool, resume: bool, options: RunOptions, started_s: float) -> Run:
    with (
        guests_of(case) as guests,
        output_folder(out, default_folder("runs", case), "continue with --resume") as folder,
    ):
        return _run_case(case, folder, overwrite, resume, options, started_s, guests)


def _run_case(
    case: Case,
    out: Path,
    overwrite: bool,
    resume: bool,
    options: RunOptions,
    started_s: float,
    guests: list[Guest],
) -> Run:
    head = opening_summary(case)
    notices = list(case.notices)
    destination = Destination.to_resume(out) if resume else None
    if destination is None:
        destination = Destination.claim(out, overwrite)
        _write_inputs(case, destination, head)
    elif _check_same_inputs(destination, head)["status"] == "complete":
        destination.take_over()
        if not (destination.home / files.REPORT).exists():
            write_report(destination.home)
        return Run(destination.home)
    else:
        destination = _resumed(case, destination, head, notices)
    try:
        # On arrays of this size BLAS threads mostly spin, on the core that the comparison needs.
        with threadpool_limits(1), threads.up_to(options.workers.local_cores):
            _Runner(case, destination, head, notices, started_s, options, guests).run()
    except RunError as error:
        if destination.replaces:
            kept = f"The earlier results in {destination.home} are untouched; this attempt is in {destination.work}."
            raise RunError(f"{error} {kept}") from error
        raise
    destination.take_over()
    return Run(destination.home)


def run_alone(case: Case, folder: Path, bulletins: Path | None) -> None:
    """Simulate the run without fleets on one core, or continue it. The run that it is compared with holds the lock."""
    with guests_of(case) as guests:
        _run_case(case, folder, False, True, RunOptions(Workers(1), bulletins=bulletins), time.perf_counter(), guests)


def _write_inputs(case: Case, destination: Destination, head: Summary) -> None:
    write_json(destination.work / files.SUMMARY, head)
    write_inputs(case, destination, compares(case))


def _check_same_inputs(destination: Destination, head: Summary) -> Summary:
    """Returns the summary of the run that is to be resumed."""
    folder = destination.work
    earlier = open_run(folder).summary
    if changed := changed_inputs(head["fingerprint"], earlier, folder):
        raise InputError(
            f"--resume: {folder} was started with another {', '.join(changed)}. Give the same scenario, --set options "
            f"and plug-ins, or start again with --overwrite. Its own inputs: hvactwin run {folder} --out "
            f"{destination.home} --resume"
        )
    return earlier


def _resumed(case: Case, destination: Destination, head: Summary, notices: list[Notice]) -> Destination:
    """Take the earlier run's identity into ``head``. Days that other software simulated are not built on."""
    earlier = read_summary(destination.work)
    head["run_id"], head["input_hashes"] = earlier["run_id"], earlier["input_hashes"]
    if software := changed_software(earlier):
        text = f"The run was started with {', '.join(software)}, so it began again on its first day."
        notices.append(Notice("run-again", text))
        clock = Clock.stored(destination.work, head["run_id"])
        destination = Destination.claim(destination.home, overwrite=True)
        _write_inputs(case, destination, head)
        if clock:
            clock.save(destination.work, head["run_id"])
    elif not (destination.work / files.DAYS).exists() and not case.folder.samefile(destination.work):
        # It stopped before its first day, perhaps in the middle of an input file.
        _write_inputs(case, destination, head)
    return destination


def _set_notices(summary: Summary, notices: list[Notice]) -> None:
    summary["warnings"], summary["notices"] = warning_texts(notices), records_of(notices)


@dataclass
class _Runner:
    case: Case
    destination: Destination
    head: Summary
    notices: list[Notice]  # those that concern no single day
    started_s: float
    options: RunOptions
    guests: list[Guest]

    def __post_init__(self) -> None:
        self.folder = self.destination.work
        self._records: list[DayRecord] = []
        self._parts = [day_folder(self.folder, inputs.day.date) for inputs in self.case.days]

    def run(self) -> None:
        options = self.options
        try:
            self._simulate()
        except KeyboardInterrupt:
            self._finish("incomplete", "Interrupted. Continue with --resume.")
            options.progress.say(f"Kept what was simulated in {self.folder}")
            raise
        except Exception as error:
            cause = cause_of(error)
            if isinstance(error, OSError) or isinstance(error.__cause__, OSError):
                # The tables of the day under way may be cut short.
                del self._records[sum((part / files.DAY_RECORD).exists() for part in self._parts) :]
            self._finish("failed", cause)
            if isinstance(error, OSError | MemoryError):
                raise RunError(f"The run stopped: {cause}. Mend that, then continue with --resume.") from error
            raise
        self._finish("complete", None)

    def _simulate(self) -> None:
        case, head, options, say = self.case, self.head, self.options, self.options.progress.say
        span, names = (case.days[0].day.start, case.days[-1].day.end), (head["run_id"], head["name"])
        pace = Pace(options.speed, say, may_lead=not self.guests) if options.speed else None
        with monitoring(
            options.influx,
            self.destination,
            *names,
            *span,
            options.speed,
            options.shift_to_now,
            say,
            self.notices,
            pace,
        ) as stream:
            progress = StreamedProgress(options.progress, stream, span) if stream else options.progress
            with without_fleets(case, self.folder, run_alone, options.workers, progress, bool(pace)) as reference:
                self._days(stream, pace, progress, reference)
        self.notices += pace.notices() if pace else []

    def _days(
        self,
        stream: InfluxStream | None,
        pace: Pace | None,
        progress: Progress,
        reference: Callable[[date], Reference],
    ) -> None:
        case, midnight = self.case, Midnight.first(self.case)
        for index, part in enumerate(self._parts):
            day, started_s = case.days[index].day, time.perf_counter()
            if (part / files.DAY_RECORD).exists():
                self._records.append(read_day_record(self.folder, day.date))
                midnight = Midnight.from_arrays(read_day_arrays(self.folder, day.date), case)
                continue
            planned = planning.plan(case, index, midnight, self.options.workers, progress, partial(reference, day.date))
            today = DayRun(case, index, midnight, planned, part)
            self._records.append(today.record)
            if pace:
                pace.begin_day(day, time.perf_counter() - started_s, is_last=part == self._parts[-1])
            with progress.stage(f"{day.date} closed loop", day.steps) as advance:
                midnight = today.run(stream, pace, advance, self.guests, partial(self._announce, day.date))
            # The world's cycles hold solver memory, which the collector does not see and would leave for days.
            del today, planned
            gc.collect()
            write_json(self.folder / files.SUMMARY, self._summary())

    def _announce(self, day: date, commitment: Floats | None) -> None:
        if self.options.bulletins:
            post(self.options.bulletins / str(day), commitment)

    def _summary(self) -> Summary:
        simulated = [record for record in self._records if "totals" in record]
        summary: Summary = {**self.head, **(figures.indicators(simulated) if simulated else Indicators())}
        by_date = {str(inputs.day.date): list[Notice]() for inputs in self.case.days}
        by_date |= {one["start"][:10]: [Notice(**fields) for fields in one["notices"]] for one in self._records}
        rules = rules_for(self.case, self.case.days[0])
        outcome = figures.outcome_notices(summary, self.case.scenario.comfort.risk, rules) if simulated else []
        _set_notices(summary, self.notices + over_days(by_date) + outcome)
        timings_s = figures.timings_s(self._records) | {"total": time.perf_counter() - self.started_s}
        return summary | {"timings_s": timings_s}

    def _add_saving(self, summary: Summary) -> None:
        without = None
        if compares(self.case):
            folder = self.folder / files.WITHOUT_FLEETS
            without = read_summary(folder)
            days = [read_day_record(folder, inputs.day.date) for inputs in self.case.days]
            buses = {name: self.case.grid.buses[bus] for name, bus in self.case.fleet_bus.items()}
            day = self.case.days[0].day
            at_prices_usd = value_at_prices_usd(self.folder, buses, day.timezone, day.step_h)
            summary["saving"] = saving(summary, self._records, without, days, at_prices_usd)
            ours = [Notice(one["code"], one["text"]) for one in summary["notices"]]
            theirs = (Notice(one["code"], one["text"]) for one in without["notices"])
            _set_notices(summary, ours + [one.about("Without fleets") for one in theirs if one not in ours])
        summary["per_home"] = per_home(summary, without)

    def _finish(self, status: Status, error: str | None) -> None:
        summary: Summary = self._summary() | {"error": error}
        path = self.folder / files.SUMMARY
        parts = [part for part, record in zip(self._parts, self._records, strict=False) if "totals" in record]
        problems = []
        if parts:
            join_tables(parts, self.folder)
            if status == "complete" and self.case.fleets:
                self._add_saving(summary)
            write_json(path, summary)
            problems = audit_run(self.folder)
            summary["audit"] = {"passed": not problems, "problems": problems}
        rejected = status == "complete" and bool(problems)
        if rejected:
            status, summary["error"] = "failed", f"The audit found: {'; '.join(problems[:3])}"
        summary["timings_s"]["total"] = time.perf_counter() - self.started_s
        # The report of an earlier attempt must not pass for this one's, should the new one fail to be written.
        (self.folder / files.REPORT).unlink(missing_ok=True)
        write_json(path, summary | {"status": status})
        if status == "complete":
            for file in (file for part in parts for file in table_files(part)):
                file.unlink()
        write_report(self.folder)
        if rejected:
            raise RunError(f"{summary['error']} See {path}.")
