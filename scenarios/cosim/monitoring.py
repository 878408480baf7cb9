"""Switches streaming to InfluxDB on for the length of a run."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

from hvactwin.results.destination import Destination
from hvactwin.results.influx.clock import Clock
from hvactwin.results.influx.connection import InfluxTarget
from hvactwin.results.influx.push import dashboard_link
from hvactwin.scenarios.schema import InfluxKeys
from hvactwin.sims.influx import InfluxStream


@contextmanager
def monitoring(
    influx_section: InfluxKeys,
    destination: Destination,
    run_id: str,
    name: str,
    start: datetime,
    end: datetime,
    speed: float | None,
    shift_to_now: bool,
    say: Callable[[str], None],
    warnings: list[str],
) -> Iterator[InfluxStream | None]:
    """The run's stream, or None without a url. What was not delivered is added to ``warnings`` on exit."""
    if not influx_section.url:
        yield None
        return
    folder = destination.work
    target = InfluxTarget(influx_section.url, influx_section.bucket, influx_section.org)
    clock = Clock.stored(folder, run_id)
    if clock is None:
        clock = Clock.shifted_to_now(end, speed) if shift_to_now else Clock()
        clock.save(folder, run_id)
    if clock.live:
        say(f"Live dashboard: {dashboard_link(run_id, datetime.now(UTC), None)}")
    else:
        say(f"Dashboard: {dashboard_link(run_id, clock.stamp(start), clock.stamp(end))}")
    stream, results_in = InfluxStream(target, folder, run_id, name, clock), folder
    try:
        with stream:
            yield stream
        results_in = destination.home
    finally:
        warnings.extend(stream.warnings(results_in))
        if clock.live and clock.anchors:
            say(f"Dashboard of the whole run: {dashboard_link(run_id, clock.stamp(start), clock.stamp(end))}")
