"""Switches streaming to InfluxDB on for the length of a run."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any

from hvactwin.core.notices import Notice
from hvactwin.results.destination import Destination
from hvactwin.results.influx.clock import Clock
from hvactwin.results.influx.push import SHIFT_CURE, check_connection, dashboard_link
from hvactwin.results.influx.target import InfluxTarget
from hvactwin.runtime.pace import Pace
from hvactwin.runtime.progress import Progress
from hvactwin.scenarios.inputs.case import FleetCase
from hvactwin.scenarios.schema import InfluxKeys
from hvactwin.sims.influx import InfluxStream


def influx_target(keys: InfluxKeys, overrides: Mapping[str, Any]) -> InfluxTarget | None:
    """The server to stream to, or None without a url. ``overrides`` tell whether this call itself named the url."""
    if not keys.url:
        return None
    section = overrides.get("influx")
    named = overrides.get("influx.url"), section.get("url") if isinstance(section, Mapping) else None
    return InfluxTarget(keys.url, keys.bucket, keys.org, is_named=keys.url in named)


def check_server(target: InfluxTarget, case: FleetCase, speed: float | None, shift_to_now: bool, resumes: bool) -> None:
    """Check that the server will take the run's points, before anything is solved or written.

    A resumed run has a stored clock, so its times are checked by ``InfluxStream.mark`` instead.
    """
    clock = Clock.shifted_to_now(case.days[-1].day.end, speed) if shift_to_now else Clock()
    oldest_ns = None if resumes or clock.live else clock.stamp_ns(case.days[0].day.start)
    cure = "Add --speed, so that it starts now" if shift_to_now else SHIFT_CURE
    check_connection(target, oldest_ns, cure)


class StreamedProgress(Progress):
    """Shows progress, and also sends each stage to the dashboard."""

    def __init__(self, shown: Progress, stream: InfluxStream, span: Sequence[datetime]) -> None:
        self._shown, self._stream, self._span = shown, stream, span

    @contextmanager
    def stage(self, title: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
        self._stream.send_stage(title, self._span)
        with self._shown.stage(title, total) as advance:
            yield advance

    def note(self, text: str) -> None:
        self._shown.note(text)

    def say(self, text: str) -> None:
        self._shown.say(text)


@contextmanager
def monitoring(
    target: InfluxTarget | None,
    destination: Destination,
    run_id: str,
    name: str,
    start: datetime,
    end: datetime,
    speed: float | None,
    shift_to_now: bool,
    say: Callable[[str], None],
    notices: list[Notice],
    pace: Pace | None = None,
) -> Iterator[InfluxStream | None]:
    """The run's stream, or None without a target. What was not delivered is added to ``notices`` on exit."""
    if target is None:
        yield None
        return
    folder = destination.work
    clock = Clock.stored(folder, run_id)
    if clock is None:
        clock = Clock.shifted_to_now(end, speed) if shift_to_now else Clock()
        clock.save(folder, run_id)
    stream, results_in = InfluxStream(target, folder, run_id, name, clock, pace=pace), folder
    began = datetime.now(UTC)
    stream.mark("starting", (start, end))
    if clock.live:
        say(f"Live dashboard: {dashboard_link(run_id, began, None)}")
    else:
        say(f"Dashboard: {dashboard_link(run_id, clock.stamp(start), clock.stamp(end))}")
    try:
        with stream:
            outcome = "stopped"
            try:
                yield stream
                outcome = "simulated"
            finally:
                stream.send_saving()
                stream.send_stage(outcome, (start, end))
        results_in = destination.home
    finally:
        notices.extend(stream.notices(results_in))
        if clock.live and clock.anchors:
            say(f"Dashboard of the whole run: {dashboard_link(run_id, clock.stamp(start), clock.stamp(end))}")
