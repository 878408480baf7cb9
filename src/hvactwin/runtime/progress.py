"""Progress reports for long jobs."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_log = logging.getLogger(__name__)


class Progress:
    """Writes to the log alone; ``Bars`` shows progress bars as well."""

    @contextmanager
    def stage(self, title: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
        """Yields a function to call with each amount of work done."""
        started_s = time.perf_counter()
        _log.info("%s", title)
        yield lambda amount: None
        _log.info("%s: done in %.1f s", title, time.perf_counter() - started_s)

    def note(self, text: str) -> None:
        """Show a few words beside the bar of the current stage, in place of the last note."""

    def say(self, text: str) -> None:
        _log.info("%s", text)


class Bars(Progress):
    """Progress bars on standard error; plain lines where that is not a terminal."""

    def __init__(self) -> None:
        from rich.console import Console

        self._console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
        self._show_note: Callable[[str], None] = lambda text: None

    @contextmanager
    def stage(self, title: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
        from rich import progress

        bar = progress.Progress(
            progress.TextColumn("{task.description:<38}", markup=False),
            progress.BarColumn(),
            progress.TimeElapsedColumn(),
            progress.TextColumn("{task.fields[note]}", markup=False),
            console=self._console,
        )
        with super().stage(title, total), bar:
            task = bar.add_task(title, total=total, note="")
            self._show_note = lambda text: bar.update(task, note=text)
            yield lambda amount: bar.advance(task, amount)
            bar.update(task, total=total or 1, completed=total or 1)

    def note(self, text: str) -> None:
        self._show_note(text)

    def say(self, text: str) -> None:
        self._console.print(text)


SILENT = Progress()
