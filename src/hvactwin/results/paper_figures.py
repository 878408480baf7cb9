"""Draws a figure of the report again with matplotlib, which saves it as PDF, SVG or PNG without a browser."""

import html
import io
import re
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hvactwin.results.html.charts import AXIS, COLOURS, INK, PATTERNS

_WIDTH_IN, _PX_PER_IN = 8.0, 100
_DASHES = {"dash": "--", "dot": ":", "dashdot": "-.", "longdash": (0, (8, 3)), "longdashdot": (0, (8, 3, 1, 3))}
_MARKERS = {"triangle-down": "v", "triangle-up": "^", "square": "s", "diamond": "D", "x": "x"}


class PaperFigure(Figure):
    """A matplotlib figure that displays itself in a notebook and is not registered with pyplot."""

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png", dpi=110)
        return image.getvalue()


def redrawn(original: go.Figure) -> PaperFigure:
    """A plotly figure as a matplotlib one. Each y axis becomes a panel, stacked on a shared x axis."""
    traces = [trace for trace in original.data if trace.visible is not False]
    names = sorted({trace.yaxis or "y" for trace in traces})
    axes = [original.layout[name.replace("y", "yaxis")] for name in names]
    figure = PaperFigure((_WIDTH_IN, (original.layout.height or 380) / _PX_PER_IN), layout="constrained")
    heights = [np.ptp(axis.domain or (0, 1)) for axis in axes]
    panels = figure.subplots(len(names), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for panel, name, axis in zip(panels, names, axes, strict=True):
        _draw(panel, [trace for trace in traces if (trace.yaxis or "y") == name], original.layout.xaxis.type == "date")
        panel.set_ylabel(_text(axis.title.text), fontsize=9)
        if axis.rangemode == "tozero":
            panel.set_ylim(bottom=min(panel.get_ylim()[0], 0))
    titles = [axis.title.text for axis in original.select_xaxes() if axis.title.text]
    panels[-1].set_xlabel(_text(titles[-1] if titles else ""), fontsize=9)
    if original.layout.xaxis.showticklabels is False:
        panels[-1].set_xticks([])
    return figure


def _text(label: str | None) -> str:
    """A label for matplotlib, with dollar signs escaped so that it is not read as mathematics."""
    return html.unescape(label or "").replace("$", r"\$")


def _colour(given: str | None, rank: int) -> Any:
    if given and given.startswith("rgba"):
        *levels, alpha = map(float, re.findall(r"[\d.]+", given))
        return (*(level / 255 for level in levels), alpha)
    return given or COLOURS[rank % len(COLOURS)]


def _draw(panel: Axes, traces: list[Any], is_dated: bool) -> None:
    bars = [trace for trace in traces if trace.type == "bar"]
    previous, stacked = np.zeros(0), dict[str, Any]()
    for rank, trace in enumerate(traces):
        x: Any = pd.to_datetime(list(trace.x)).to_numpy() if is_dated else np.asarray(trace.x)
        x = np.array([_text(one) for one in x]) if x.dtype.kind in "OU" else x
        y, label = np.asarray(trace.y, dtype=float), _text(trace.name) if trace.showlegend is not False else None
        if trace.type == "bar":
            width = 0.8 / len(bars)
            x = x + width * (bars.index(trace) - (len(bars) - 1) / 2) if len(bars) > 1 else x
            colour, hatch = _colour(trace.marker.color, rank), PATTERNS[bars.index(trace) % len(PATTERNS)] * 2
            panel.bar(x, y, width, color=colour, hatch=hatch, label=label)
        elif trace.stackgroup or trace.fill == "tonexty":
            below = stacked.get(trace.stackgroup, 0) if trace.stackgroup else previous
            y = stacked[trace.stackgroup] = y + (below if trace.stackgroup else 0)
            panel.fill_between(x, below, y, color=_colour(trace.fillcolor or trace.line.color, rank), lw=0, label=label)
        elif trace.line.width != 0:
            panel.plot(x, y, label=label, **_line_style(trace, rank))
        if (above := trace.error_y.array) is not None:
            below = above if trace.error_y.arrayminus is None else trace.error_y.arrayminus
            panel.errorbar(x, y, np.abs([below, above]), fmt="none", ecolor=INK, elinewidth=0.8, capsize=2)
        previous = y
    if is_dated:
        ticks = panel.xaxis.get_major_locator()
        panel.xaxis.set_major_formatter(dates.ConciseDateFormatter(ticks, show_offset=False))  # type: ignore[no-untyped-call]
        panel.margins(x=0.01)
    if panel.get_legend_handles_labels()[0]:
        panel.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False, fontsize=8, borderaxespad=0)
    panel.grid(color=str(AXIS["gridcolor"]))
    panel.set_axisbelow(True)
    panel.tick_params(labelsize=8)
    panel.spines[["top", "right"]].set_visible(False)


def _line_style(trace: Any, rank: int) -> dict[str, Any]:
    mode = trace.mode or "lines+markers"
    return {
        "color": _colour(trace.line.color if "lines" in mode else trace.marker.color, rank),
        "linestyle": _DASHES.get(trace.line.dash, "-") if "lines" in mode else "none",
        "linewidth": 0.75 * (trace.line.width or 2),
        "drawstyle": "steps-post" if trace.line.shape == "hv" else "default",
        "marker": _MARKERS.get(trace.marker.symbol, "o") if "markers" in mode else "",
        "markersize": 4,
    }
