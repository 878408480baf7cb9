"""Streams each step to InfluxDB while the run goes on."""

import shlex
import threading
import time
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Self

from hvactwin.core.notices import Notice
from hvactwin.results.influx.clock import Clock
from hvactwin.results.influx.comparison import SavingSoFar
from hvactwin.results.influx.connection import ONCE, POINTS_PER_REQUEST, Connection, WriteError
from hvactwin.results.influx.points import TAGS, Columns, PointWriter
from hvactwin.results.influx.target import InfluxTarget
from hvactwin.runtime.pace import Pace

BACKLOG_POINTS = 200_000  # about 40 MB; two days of the 118-bus grid
GATHER_S = 0.25
LONGEST_PAUSE_S = 4.0
SAVING_EVERY_S = 2.0
# At the run's end: how many times, and for how long, a server's Retry-After is honoured.
LAST_TRIES, LAST_WAIT_S = 3, 30.0


class InfluxStream:
    """Sends points from a thread of its own, so that a slow or absent server never holds up the run.

    Points wait in a bounded backlog, which drops the oldest. Once closed, ``notices`` tells what went wrong.
    """

    def __init__(
        self,
        target: InfluxTarget,
        folder: Path,
        run_id: str,
        scenario_name: str,
        clock: Clock,
        backlog_points: int = BACKLOG_POINTS,
        pace: Pace | None = None,
    ) -> None:
        self._folder, self._run_id, self._clock = folder, run_id, clock
        self._writer = PointWriter(run_id, scenario_name, clock)
        self._connection = Connection(target)
        self._backlog: deque[str] = deque(maxlen=backlog_points)
        self._closing = threading.Event()
        self._sender = threading.Thread(target=self._keep_sending, name="influx", daemon=True)
        self._date, self._pace = "", pace
        # Steps that were simulated ahead of their time, with the moment at which each is due.
        self._early: deque[tuple[float, list[str]]] = deque()
        self._releasing = threading.Lock()
        self._saving, self._saving_read_s = SavingSoFar(folder), 0.0
        self._failure: WriteError | None = None
        self.points = 0
        self.delivered_points = 0

    def __enter__(self) -> Self:
        self._sender.start()
        return self

    def __exit__(self, *_: object) -> None:
        """Send the backlog. Give up at the server's first failure, unless it asks for a short wait."""
        self._closing.set()
        self._sender.join()

    def send(self, records: Iterable[Mapping[str, Columns]]) -> None:
        """Queue one step's rows: ``{table: {column: values}}`` from each source."""
        tables = [(table, rows) for record in records for table, rows in record.items() if table in TAGS]
        times = [rows["time"][0] for _, rows in tables if len(rows["time"])]
        if self._clock.live and times and times[0][:10] != self._date:
            self._date = times[0][:10]
            first = datetime.fromisoformat(times[0])
            self._clock.begin_day(first, self._pace.due_s(first) - time.monotonic() if self._pace else 0.0)
            self._clock.save(self._folder, self._run_id)
        lines = [line for table, rows in tables for line in self._writer.lines(table, rows)]
        if time.monotonic() > self._saving_read_s + SAVING_EVERY_S:
            lines += self._writer.lines("saving", self._saving.new_rows())
            self._saving_read_s = time.monotonic()
        self._queue(lines, self._pace.due_s(datetime.fromisoformat(times[0])) if self._pace and times else 0.0)

    def send_saving(self) -> None:
        """Send the whole series of the saving, since a resumed run may have written some steps anew."""
        self._queue(self._writer.lines("saving", SavingSoFar(self._folder).new_rows()))

    def stage_lines(self, stage: str, span: Sequence[datetime]) -> list[str]:
        """Points that name the stage: at both ends of the run, so that the dashboard finds one, or now if live."""
        stamps_ns = [self._clock.stamp_ns(instant) for instant in span]
        if self._clock.live:
            now_ns = time.time_ns()
            stamps_ns = sorted({now_ns, min(now_ns, stamps_ns[-1]) if self._clock.anchors else now_ns})
        return [self._writer.stage_line(stage, stored_ns) for stored_ns in stamps_ns]

    def send_stage(self, stage: str, span: Sequence[datetime]) -> None:
        self._queue(self.stage_lines(stage, span), is_held=False)

    def mark(self, stage: str, span: Sequence[datetime]) -> None:
        """Write the stage at once, before the thread starts, so that the dashboard's link finds this run."""
        self._connection.check_retention("\n".join(self.stage_lines(stage, span)), "Start anew with --shift-to-now")

    def _queue(self, lines: list[str], due_s: float = 0.0, is_held: bool = True) -> None:
        self.points += len(lines)
        if self._pace and is_held:
            self._early.append((due_s, lines))
            self._release()  # so that the backlog's bound holds while the server is away
        else:
            self._backlog.extend(lines)

    def _release(self) -> None:
        with self._releasing:
            while self._early and (self._early[0][0] <= time.monotonic() or self._closing.is_set()):
                self._backlog.extend(self._early.popleft()[1])

    def notices(self, run_folder: Path) -> list[Notice]:
        url = self._connection.target.url
        missing = self.points - self.delivered_points
        if missing:
            cause = self._failure or "it was too slow"
            # The token follows an address only if the command names it again.
            named = f" --influx-url {shlex.quote(url)}" if self._connection.target.is_named else ""
            shift = " --shift-to-now" if self._failure and self._failure.is_beyond_retention else ""
            text = (
                f"InfluxDB at {url} did not confirm {missing:,} of {self.points:,} points ({cause}). "
                f"Complete the series with: hvactwin push {shlex.quote(str(run_folder))}{named}{shift}"
            )
            return [Notice("influx", text)]
        if self._failure:
            text = f"InfluxDB at {url} was away for a while ({self._failure}). Every point arrived in the end."
            return [Notice("influx", text)]
        return []

    def _keep_sending(self) -> None:
        with self._connection:
            while self._backlog or self._early or not self._closing.is_set():
                if len(self._backlog) < POINTS_PER_REQUEST:
                    self._closing.wait(GATHER_S)
                self._release()
                batch = [self._backlog.popleft() for _ in range(min(len(self._backlog), POINTS_PER_REQUEST))]
                if batch and not self._deliver(batch):
                    return

    def _deliver(self, batch: list[str]) -> bool:
        """Retry until the server answers. False if the run ends first; the client's own retries would miss that."""
        pause_s, last_tries = GATHER_S, LAST_TRIES
        while True:
            try:
                self._connection.write(batch, ONCE)
            except WriteError as error:
                self._failure = error
                if not error.may_pass:
                    return True
                asked_until_s = time.monotonic() + error.retry_after_s
                if self._closing.is_set() and not (error.retry_after_s and (last_tries := last_tries - 1) >= 0):
                    return False
                self._closing.wait(max(pause_s, error.retry_after_s))
                if (left_s := asked_until_s - time.monotonic()) > LAST_WAIT_S:
                    return False
                time.sleep(max(left_s, 0))
                pause_s = min(2 * pause_s, LONGEST_PAUSE_S)
            else:
                self.delivered_points += len(batch)
                return True
