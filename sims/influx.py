"""Streams each step to InfluxDB while the run goes on."""

import shlex
import threading
from collections import deque
from collections.abc import Iterable, Mapping
from datetime import datetime
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import mosaik_api_v3

from hvactwin.results.influx.clock import Clock
from hvactwin.results.influx.connection import POINTS_PER_REQUEST, Connection, InfluxTarget, WriteError
from hvactwin.results.influx.points import TAGS, Columns, PointWriter

BACKLOG_POINTS = 200_000  # about 40 MB; two days of the 118-bus grid
GATHER_S = 0.25
LONGEST_PAUSE_S = 4.0


class InfluxStream:
    """Sends points from a thread of its own, so that a slow or absent server never holds up the run.

    Points wait in a bounded backlog, the oldest giving way. Once closed, ``warnings`` tells what went wrong.
    """

    def __init__(
        self,
        target: InfluxTarget,
        folder: Path,
        run_id: str,
        scenario_name: str,
        clock: Clock,
        backlog_points: int = BACKLOG_POINTS,
    ) -> None:
        self._folder, self._run_id, self._clock = folder, run_id, clock
        self._writer = PointWriter(run_id, scenario_name, clock)
        self._connection = Connection(target)
        self._backlog: deque[str] = deque(maxlen=backlog_points)
        self._closing = threading.Event()
        self._sender = threading.Thread(target=self._keep_sending, name="influx", daemon=True)
        self._date = ""
        self._failure: WriteError | None = None
        self.points = 0
        self.delivered_points = 0

    def __enter__(self) -> Self:
        self._sender.start()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        """Wait while the server takes points; give up at its first failure."""
        self._closing.set()
        self._sender.join()

    def send(self, records: Iterable[Mapping[str, Columns]]) -> None:
        """Queue one step's rows: ``{table: {column: values}}`` from each source."""
        tables = [(table, rows) for record in records for table, rows in record.items() if table in TAGS]
        times = [rows["time"][0] for _, rows in tables if len(rows["time"])]
        if self._clock.live and times and times[0][:10] != self._date:
            self._date = times[0][:10]
            self._clock.begin_day(datetime.fromisoformat(times[0]))
            self._clock.save(self._folder, self._run_id)
        for table, rows in tables:
            lines = self._writer.lines(table, rows)
            self.points += len(lines)
            self._backlog.extend(lines)

    def warnings(self, run_folder: Path) -> list[str]:
        url = self._connection.target.url
        missing = self.points - self.delivered_points
        if missing:
            cause = self._failure or "it was too slow"
            return [
                f"InfluxDB at {url} did not confirm {missing:,} of {self.points:,} points ({cause}). "
                f"Complete the series with: hvactwin push {shlex.quote(str(run_folder))}"
            ]
        if self._failure:
            return [f"InfluxDB at {url} was away for a while ({self._failure}). Every point arrived in the end."]
        return []

    def _keep_sending(self) -> None:
        with self._connection:
            while self._backlog or not self._closing.is_set():
                if len(self._backlog) < POINTS_PER_REQUEST:
                    self._closing.wait(GATHER_S)
                batch = [self._backlog.popleft() for _ in range(min(len(self._backlog), POINTS_PER_REQUEST))]
                if batch and not self._deliver(batch):
                    return

    def _deliver(self, batch: list[str]) -> bool:
        """Retry until the server answers. False if the run ended first."""
        pause_s = GATHER_S
        while True:
            try:
                self._connection.write(batch)
            except WriteError as error:
                self._failure = error
                if not error.may_pass:
                    return True
                if self._closing.is_set():
                    return False
                self._closing.wait(pause_s)
                pause_s = min(2 * pause_s, LONGEST_PAUSE_S)
            else:
                self.delivered_points += len(batch)
                return True


class InfluxSink(mosaik_api_v3.Simulator):  # type: ignore[misc]
    """Hands each step's ``records`` to the stream that its one ``Sink`` was created with."""

    def __init__(self) -> None:
        model = {"public": True, "params": ["stream"], "attrs": ["records"]}
        super().__init__({"type": "time-based", "models": {"Sink": model}})

    def init(self, sid: str, time_resolution: float = 1.0, step_s: int = 300) -> dict[str, Any]:
        self.step_s = step_s
        return dict(self.meta)

    def create(self, num: int, model: str, stream: InfluxStream) -> list[dict[str, str]]:
        self.stream = stream
        return [{"eid": "sink", "type": model}]

    def step(self, time: int, inputs: dict[str, Any], max_advance: int) -> int:
        if time == 0:
            return 2
        self.stream.send(record for record in inputs.get("sink", {}).get("records", {}).values() if record)
        return time + self.step_s

    def get_data(self, outputs: dict[str, Any]) -> dict[str, Any]:
        return {}
