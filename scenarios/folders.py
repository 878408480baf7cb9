"""The commands that solve nothing: they read, copy or send a scenario or a run folder."""

from pathlib import Path

from hvactwin.core.errors import InputError
from hvactwin.results.folder import Run, read_summary
from hvactwin.scenarios.loading import load_case
from hvactwin.scenarios.writing import init_scenario


def init(folder: str | Path, source: str | Path = "houses") -> Path:
    """Write an editable copy of a scenario, and return its ``scenario.toml``."""
    init_scenario(folder, source)
    return Path(folder) / "scenario.toml"


def open_run(folder: str | Path) -> Run:
    """A run folder written earlier."""
    if read_summary(Path(folder)).get("kind") == "schedule":
        raise InputError(f"{folder} was written by `hvactwin schedule`. Give a folder that `hvactwin run` wrote.")
    return Run(Path(folder))


def report(run: Run | str | Path) -> Path:
    """Rebuild a run's ``report.html``, and return its path."""
    from hvactwin.results.report import write_report

    return write_report(as_run(run).folder)


def push(run: Run | str | Path, url: str | None = None, bucket: str | None = None, org: str | None = None) -> int:
    """Send a run to InfluxDB, by default where its scenario says or else to ``INFLUX_URL``. Returns the points sent."""
    from hvactwin.results.influx import InfluxTarget, push_run
    from hvactwin.results.influx_connection import own_url

    folder = as_run(run).folder
    given = {"influx.url": url, "influx.bucket": bucket, "influx.org": org}
    influx = load_case(folder, {key: value for key, value in given.items() if value}).scenario.influx
    if not (influx.url or own_url()):
        raise InputError(f"{folder} was run without InfluxDB. Name the server with --influx-url or INFLUX_URL.")
    return push_run(folder, InfluxTarget(influx.url or own_url(), influx.bucket, influx.org))


def as_run(run: Run | str | Path) -> Run:
    return run if isinstance(run, Run) else open_run(run)
