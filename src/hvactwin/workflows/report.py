"""``report``: a run's page, made again from its folder."""

from pathlib import Path

from hvactwin.core import files
from hvactwin.results.folder import Run
from hvactwin.results.html.report import write_report
from hvactwin.results.lock import locked
from hvactwin.workflows.open_run import results_folder


def report(run: Run | str | Path) -> Path:
    """Rebuild a run's ``report.html`` from its folder.

    Args:
        run: A ``Run``, or the folder of a run, a schedule, bids or events.

    Returns:
        The path of the page.

    Raises:
        InputError: The folder holds no run, is in use or read-only, or its files have been changed.
        RunError: The page could not be written.
    """
    folder = results_folder(run, files.ANSWERS_ONLY)
    with locked(folder):
        return write_report(folder)
