"""``push``: sends a run folder to InfluxDB."""

import tomllib
from contextlib import nullcontext
from pathlib import Path

from pydantic import ValidationError

from hvactwin.core import files
from hvactwin.core.errors import InputError
from hvactwin.results.folder import Run
from hvactwin.results.influx.push import push_run
from hvactwin.results.influx.target import InfluxTarget, own_url
from hvactwin.results.lock import locked
from hvactwin.scenarios.schema import InfluxKeys
from hvactwin.workflows.open_run import results_folder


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
        run: A ``Run``, or the folder of a run, a schedule or peak events.
        url: The server. By default the run's ``influx.url``, or else ``INFLUX_URL``. docs/monitoring.md says
            which servers get the token.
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
    folder = results_folder(run, ("event",))
    stored = _influx_keys(folder / files.SCENARIO)
    if not (address := url or stored.url or own_url()):
        raise InputError(f"{folder} was run without InfluxDB. Name the server with --influx-url or INFLUX_URL.")
    target = InfluxTarget(address, bucket or stored.bucket, org or stored.org, is_named=bool(url))
    # Only a shift of the timestamps writes to the folder, and so needs its lock.
    with locked(folder) if shift_to_now else nullcontext():
        return push_run(folder, target, shift_to_now)


def _influx_keys(path: Path) -> InfluxKeys:
    """Read only the ``[influx]`` section, so that a run can be pushed even if its other inputs would be refused."""
    try:
        return InfluxKeys.model_validate(tomllib.loads(path.read_text(encoding="utf-8-sig")).get("influx", {}))
    except ValidationError as error:
        # Pydantic's message would show the values, and one may be a password.
        faults = "; ".join(f"{'.'.join(map(str, ('influx', *one['loc'])))}: {one['msg']}" for one in error.errors())
        raise InputError(f"{path}: correct its [influx] section. {faults}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({error}). Restore it.") from None
