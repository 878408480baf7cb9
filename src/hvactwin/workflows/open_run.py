"""Opens a run folder that was written earlier."""

from pathlib import Path

from hvactwin.core.errors import InputError
from hvactwin.results.folder import Run, read_summary


def open_run(folder: str | Path) -> Run:
    """Open a run that was written earlier, finished or not.

    Args:
        folder: A folder that ``run`` wrote.

    Returns:
        The run. Its tables are read when they are asked for.

    Raises:
        InputError: The folder holds no run, or one of a newer format.
    """
    if kind := read_summary(Path(folder)).get("kind"):
        command = str(kind).partition("-")[0]
        raise InputError(f"{folder} was written by `hvactwin {command}`. Give a folder that `hvactwin run` wrote.")
    return Run(Path(folder))


def results_folder(run: Run | str | Path, other_kinds: tuple[str, ...] = ()) -> Path:
    """The folder of a run, of a schedule with step tables, or of one of ``other_kinds``. Any other is refused."""
    folder = run.folder if isinstance(run, Run) else Path(run)
    summary = read_summary(folder)
    return folder if summary.get("steps") or summary.get("kind") in other_kinds else open_run(folder).folder


def as_run(run: Run | str | Path) -> Run:
    return run if isinstance(run, Run) else open_run(run)
