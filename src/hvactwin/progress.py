"""How long jobs tell their progress."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Progress:
    """Shows nothing; ``Bars`` shows progress bars."""

    @contextmanager
    def stage(self, title: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
        """Yields a function to call with each amount of work done."""
        yield lambda amount: None

    def say(self, text: str) -> None:
        pass


class Bars(Progress):
    """Progress bars on standard error; plain lines where that is not a terminal."""

    def __init__(self) -> None:
        from rich.console import Console

        self._console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)

    @contextmanager
    def stage(self, title: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
        from rich import progress

        columns = progress.TextColumn("{task.description:<38}", markup=False), progress.BarColumn()
        with progress.Progress(*columns, progress.TimeElapsedColumn(), console=self._console) as bar:
            task = bar.add_task(title, total=total)
            yield lambda amount: bar.advance(task, amount)
            bar.update(task, total=total or 1, completed=total or 1)

    def say(self, text: str) -> None:
        self._console.print(text)


SILENT = Progress()
