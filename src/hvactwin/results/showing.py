"""What every result can do in a notebook or a script: say its answer, draw it, and show itself."""

import base64
import html
from typing import TYPE_CHECKING

from hvactwin.core.errors import InputError

if TYPE_CHECKING:
    from pathlib import Path

    from matplotlib.figure import Figure

    from hvactwin.results.html.charts import Section


class Shown:
    """The base class of results. Plotting libraries are slow to import, so each method imports what it needs."""

    folder: "Path"

    @property
    def answer(self) -> str:
        """The sentences with which the terminal and the report open."""
        from hvactwin.results.answers import answer_of
        from hvactwin.results.folder import read_summary

        if (summary := read_summary(self.folder))["status"] != "complete":
            return f"This run is {summary['status']}, so it has no answer. See its report."
        return answer_of(self.folder, summary)

    def _sections(self) -> "list[Section]":
        from hvactwin.results.folder import read_summary
        from hvactwin.results.html.report import describe_run

        return describe_run(self.folder, read_summary(self.folder))[1]

    def _figures(self) -> dict[str, object]:
        from hvactwin.results.html.charts import figures_by_title

        return dict(figures_by_title(self._sections()))

    def plot(self, title: str | None = None) -> "Figure":
        """One of the report's figures, as a matplotlib figure. Save it like ``plot().savefig("figure.pdf")``.

        Args:
            title: The heading of its section in the report; for a section's second figure, add `` 2``. By default,
                the figure that shows the answer.

        Raises:
            InputError: The report has no such figure. The message lists those that it has.
        """
        from hvactwin.results.paper_figures import redrawn

        figures = self._figures()
        if (title := title or next(iter(figures), "")) not in figures:
            raise InputError(f"plot: the report has no figure {title!r}. It has: {'; '.join(figures) or 'none'}.")
        return redrawn(figures[title])

    def _repr_html_(self) -> str:
        from hvactwin.results.paper_figures import redrawn

        first = (redrawn(figure)._repr_png_() for figure in list(self._figures().values())[:1])
        images = "".join(f'<img src="data:image/png;base64,{base64.b64encode(png).decode()}">' for png in first)
        return f"<p>{html.escape(self.answer)}</p>{images}<p>Results: <code>{html.escape(str(self.folder))}</code></p>"
