"""Checking an InfluxDB server, sending it a run folder, and linking to the run's dashboard."""

import math
import os
from collections.abc import Iterator
from datetime import datetime
from itertools import chain
from pathlib import Path
from urllib.parse import urlencode

import pandas as pd
import pyarrow.compute as pc
import pyarrow.parquet as pq

from hvactwin.core.errors import InputError, RunError
from hvactwin.results.folder import read_summary
from hvactwin.results.influx.clock import Clock
from hvactwin.results.influx.comparison import SavingSoFar
from hvactwin.results.influx.connection import POINTS_PER_REQUEST, Connection, WriteError
from hvactwin.results.influx.points import TAGS, Columns, PointWriter, tag_value
from hvactwin.results.influx.target import InfluxTarget
from hvactwin.results.summary_types import Summary
from hvactwin.results.tables import table_files

SHIFT_CURE = "Add --shift-to-now"


def check_connection(target: InfluxTarget, oldest_ns: int | None = None, cure: str = SHIFT_CURE) -> None:
    """Raise ``InputError`` for a wrong address, token or bucket, or a bucket that drops points from ``oldest_ns``."""
    with Connection(target) as connection:
        connection.check()
        if oldest_ns is not None:
            connection.check_retention(f"runs probe=1 {oldest_ns}", cure)


def dashboard_link(run_id: str, start: datetime, end: datetime | None, dashboard: str = "grid") -> str:
    """The run in the Grafana at ``GRAFANA_URL``, between stored timestamps; with no end, up to now."""
    query = {
        "var-run": tag_value(run_id),
        "from": math.floor(start.timestamp() * 1000),
        "to": "now" if end is None else math.ceil(end.timestamp() * 1000),
        "refresh": "5s",
    }
    grafana = os.environ.get("GRAFANA_URL", "http://localhost:3000").rstrip("/")
    return f"{grafana}/d/hvactwin-{dashboard}?{urlencode(query)}"


def run_link(folder: Path) -> str:
    """The dashboard link of a run folder that has been streamed or pushed."""
    summary = read_simulated_summary(folder)
    clock = Clock.stored(folder, summary["run_id"]) or Clock()
    start, end = (clock.stamp(datetime.fromisoformat(summary[key])) for key in ("start", "end"))
    return dashboard_link(summary["run_id"], start, end, "events" if summary.get("kind") == "event" else "grid")


def push_run(folder: Path, target: InfluxTarget, shift_to_now: bool = False) -> int:
    """Send every point of a run's tables and return their number. Those already there are overwritten."""
    summary = read_simulated_summary(folder)
    span = [datetime.fromisoformat(summary[key]) for key in ("start", "end")]
    streamed_with = Clock.stored(folder, summary["run_id"])
    clock = Clock.shifted_to_now(span[1], None) if shift_to_now else streamed_with or Clock()
    writer, sent = PointWriter(summary["run_id"], summary["name"], clock), 0
    with Connection(target) as connection:
        connection.check()
        tables = chain.from_iterable(read_tables(part, summary, writer) for part in table_folders(folder, summary))
        try:
            for lines in filter(None, (writer.lines(table, columns) for table, columns in tables)):
                if not sent:  # the first point is the oldest
                    connection.write_oldest(lines.pop(0), "Push a shorter run" if shift_to_now else SHIFT_CURE)
                    sent = 1
                    if shift_to_now:
                        clock.save(folder, summary["run_id"])
                if lines:
                    connection.write(lines)
                sent += len(lines)
            lines = writer.lines("saving", SavingSoFar(folder).new_rows())
            if streamed_with:  # the stream's last stage marker may never have arrived
                lines += [writer.stage_line(summary["status"], clock.stamp_ns(instant)) for instant in span]
            if lines:
                connection.write(lines)
        except WriteError as error:
            cure = "Push again once it is back." if error.may_pass else "See the server's log."
            raise RunError(f"{target.url} took {sent:,} points, then failed ({error}). {cure}") from None
    return sent


def read_simulated_summary(folder: Path) -> Summary:
    summary = read_summary(folder)
    if not summary.get("steps") and (summary.get("kind"), summary["status"]) != ("event", "complete"):
        raise InputError(f"{folder} holds no finished step, so there is nothing to send. Resume the run.")
    return summary


def table_folders(folder: Path, summary: Summary) -> list[Path]:
    """The folders that hold the tables: the run's own, or each day's if the run was killed before joining them."""
    if "audit" in summary or "kind" in summary:
        return [folder]
    return [mark.parent for mark in sorted(folder.glob("days/*/day.json"))]


def read_tables(folder: Path, summary: Summary, writer: PointWriter) -> Iterator[tuple[str, Columns]]:
    """Each table in pieces that fit a request."""
    for path in [folder / "impact.csv"] if summary.get("kind") == "event" else table_files(folder, summary):
        pieces = read_sampled_buildings(path, writer) if path.stem == "buildings" else read_csv_pieces(path)
        try:
            yield from ((path.stem, columns) for columns in pieces)
        except (OSError, ValueError) as error:
            raise InputError(f"{path}: cannot be read ({error}). Restore it, or run the scenario again.") from None


def read_csv_pieces(path: Path) -> Iterator[Columns]:
    texts = ("time", *TAGS[path.stem])
    with pd.read_csv(path, dtype=str, keep_default_na=False, chunksize=POINTS_PER_REQUEST) as pieces:
        for piece in pieces:
            yield {name: piece[name].astype(str if name in texts else float).tolist() for name in piece.columns}


def read_sampled_buildings(path: Path, writer: PointWriter) -> Iterator[Columns]:
    # Pre-buffering would hold the whole file in memory.
    with pq.ParquetFile(path, pre_buffer=False) as file:
        buildings: set[tuple[str, str]] = set()
        for batch in file.iter_batches(columns=["fleet", "id"]):
            buildings.update(batch.to_pandas().drop_duplicates().itertuples(index=False, name=None))
        writer.choose_sample([fleet for fleet, _ in buildings], [name for _, name in buildings])
        if not buildings:
            return
        wanted = pc.field("id").isin(sorted(frozenset().union(*writer.sample.values())))
        for batch in file.iter_batches(POINTS_PER_REQUEST):
            columns = batch.filter(wanted).to_pydict()
            yield {**columns, "time": [str(instant) for instant in columns["time"]]}
