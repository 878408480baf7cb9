"""Offline pages of plotly figures and pandas tables, in one style that reads without colour vision."""

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
import plotly.graph_objects as go
import plotly.offline

from hvactwin.results.drafts import drafted

# Okabe and Ito's palette. Series must also differ in dash, marker or pattern.
BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"
INK, GREY = "#1c2430", "#66707d"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, GREY)
DASHES = ("solid", "dash", "dot", "dashdot", "longdash", "longdashdot")
MARKERS = ("circle", "square", "diamond", "triangle-up", "x", "star")
PATTERNS = ("", "/", ".", "\\", "x", "-")
NO_VALUE = "n/a"

AXIS = {
    "gridcolor": "#e9ecf0",
    "linecolor": "#aab2bd",
    "zerolinecolor": "#aab2bd",
    "showline": True,
    "automargin": True,
    "title": {"standoff": 10, "font": {"size": 13}},
}
STYLE = {
    "layout": {
        "font": {"family": "system-ui, sans-serif", "size": 13, "color": INK},
        "colorway": COLOURS,
        "margin": {"l": 70, "r": 20, "t": 40, "b": 50},
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
        "xaxis": AXIS,
        "yaxis": {**AXIS, "hoverformat": ",.2f"},
        "hoverlabel": {"namelength": -1},
    },
    "data": {
        "scatter": [
            {"line": {"dash": dash}, "marker": {"symbol": marker, "size": 8}}
            for dash, marker in zip(DASHES, MARKERS, strict=True)
        ],
        "bar": [{"marker": {"pattern": {"shape": pattern}}} for pattern in PATTERNS],
    },
}


@dataclass(frozen=True)
class Card:
    """A headline figure."""

    label: str
    value: str
    detail: str = ""


@dataclass(frozen=True)
class Section:
    """``items`` are figures, tables (shown without their index), paragraphs, and lists of text or cards."""

    title: str
    text: str = ""
    items: Sequence[go.Figure | pd.DataFrame | str | Sequence[str] | Sequence[Card]] = ()
    alert: bool = False
    shows_answer: bool = False  # it follows the answer at the top of the page


def plain(name: object) -> str:
    """Text for a figure's labels, where plotly would otherwise obey tags."""
    return html.escape(str(name), quote=False)


def number(value: Any, decimals: int | None = None) -> str:
    """With thousands separators; by default to three or more significant digits."""
    if value is None or pd.isna(value):
        return NO_VALUE
    if decimals is None:
        whole = isinstance(value, Integral) or abs(value) < 5e-7 or math.isinf(value)
        decimals = 0 if whole else min(max(2 - math.floor(math.log10(abs(value))), 0), 6)
    return f"{value:z,.{decimals}f}"


def in_order(sections: Sequence[Section]) -> list[Section]:
    """Alerts come first, and then the section that shows the answer."""
    return sorted(sections, key=lambda section: (not section.alert, not section.shows_answer))


def figures_by_title(sections: Sequence[Section]) -> dict[str, go.Figure]:
    return {
        f"{section.title} {rank}".removesuffix(" 1"): figure
        for section in in_order(sections)
        for rank, figure in enumerate((item for item in section.items if isinstance(item, go.Figure)), 1)
    }


def write_page(path: Path, title: str, intro: str, sections: Sequence[Section], answer: str = "") -> Path:
    """Write one HTML file that needs no network. Text is shown as text; for figures see ``plain``."""
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    page = pages.get_template("page.html").render(
        title=title,
        intro=intro,
        answer=answer,
        sections=[(section, [describe(item) for item in section.items]) for section in in_order(sections)],
        style=STYLE,
        plotly_js=plotly.offline.get_plotlyjs(),
    )
    with drafted(path) as draft:
        draft.write_text(page, encoding="utf-8")
    return path


def describe(item: Any) -> dict[str, Any]:
    """An item as the template wants it."""
    if isinstance(item, go.Figure):
        # plotly's JSON escapes angle brackets, so it is safe inside a script element.
        return {"kind": "figure", "json": item.to_json(), "height": item.layout.height or 380}
    if isinstance(item, pd.DataFrame):
        rows = [[cell(value) for value in row] for row in item.itertuples(index=False)]
        numeric = [all(reads_as_number(row[column]) for row in rows) for column in range(item.shape[1])]
        return {"kind": "table", "headers": list(map(str, item.columns)), "rows": rows, "numeric": numeric}
    if isinstance(item, str):
        return {"kind": "paragraph", "text": item}
    return {"kind": "cards" if item and isinstance(item[0], Card) else "list", "entries": item}


def cell(value: Any) -> str:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    return number(value) if is_number or value is None or value is pd.NA else str(value)


def reads_as_number(text: str) -> bool:
    return text in ("", NO_VALUE) or text.lstrip("+-")[:1].isdigit()
