"""``push``: sends a run folder to InfluxDB."""

from pathlib import Path

from hvactwin.core.errors import InputError
from hvactwin.results.folder import Run
from hvactwin.results.influx.connection import InfluxTarget, own_url
from hvactwin.results.influx.push import push_run
from hvactwin.scenarios.inputs.loading import load_case
from hvactwin.workflows.open_run import as_run


def push(
    run: Run | str | Path,
    url: str | None = None,
    bucket: str | None = None,
    org: str | None = None,
    *,
    shift_to_now: bool = False,
) -> int:
    """Send a run to InfluxDB, or complete its series there. The token is read from ``INFLUX_TOKEN``.

    Args:
        run: A ``Run``, or its folder.
        url: The server. By default the run's ``influx.url``, or else ``INFLUX_URL``.
        bucket: By default the run's ``influx.bucket``.
        org: By default the run's ``influx.org``.
        shift_to_now: Move its points so that the run ends now. Later pushes keep those times.

    Returns:
        The number of points sent from its tables.

    Raises:
        InputError: The folder holds no run, or the address, the token or the bucket is wrong, or keeps
            no points so old.
        RunError: The server stopped taking points. Pushing again is safe.
    """
    folder = as_run(run).folder
    given = {"influx.url": url, "influx.bucket": bucket, "influx.org": org}
    influx = load_case(folder, {key: value for key, value in given.items() if value}).scenario.influx
    if not (influx.url or own_url()):
        raise InputError(f"{folder} was run without InfluxDB. Name the server with --influx-url or INFLUX_URL.")
    return push_run(folder, InfluxTarget(influx.url or own_url(), influx.bucket, influx.org), shift_to_now)
