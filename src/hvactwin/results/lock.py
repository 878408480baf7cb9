"""One command at a time writes to a folder, and a write that fails ends in a plain error."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from hvactwin.core import files
from hvactwin.core.errors import InputError, RunError


@contextmanager
def locked(folder: Path, then: str = "repeat the command") -> Iterator[None]:
    """Lock the folder, making it if need be. ``then`` ends the message of a failed write, with what to do next.

    The operating system drops the lock with the process, so a lock file that a kill leaves behind stops nothing.
    """
    with ExitStack() as held:
        with refused_if_unwritable(folder):
            if not folder.exists():
                held.callback(_remove_if_empty, folder)
            folder.mkdir(parents=True, exist_ok=True)
            path = _outermost(folder.resolve()) / files.LOCK
            try:
                held.enter_context(FileLock(path, timeout=0))
            except Timeout:
                raise InputError(
                    f"{folder}: another hvactwin command is writing there. Wait until it ends, or use another folder."
                ) from None
        held.callback(_remove_lock_file, path)
        try:
            yield
        except OSError as error:
            raise RunError(
                f"{folder}: the results could not be written ({error}). Make room on the disk or allow writing, "
                f"then {then}."
            ) from error


@contextmanager
def refused_if_unwritable(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be written ({error.strerror}). Make room on the disk or allow writing, or use another "
            "folder."
        ) from None


def _outermost(folder: Path) -> Path:
    """The folder whose lock covers this one. A run's inner folders share the run's lock."""
    while folder.name in (files.UNFINISHED, files.WITHOUT_FLEETS) and (folder.parent / files.SUMMARY).exists():
        folder = folder.parent
    return folder


def _remove_lock_file(path: Path) -> None:
    """Delete the lock file while it is still held, which is safe because filelock gives no lock on a deleted file.

    Windows refuses that, and there filelock deletes it.
    """
    with suppress(OSError):
        path.unlink()


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
