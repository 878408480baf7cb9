"""The report of a calibration: which homes it can vouch for, how they predict, and what they could shift."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from hvactwin.results.answers import of_calibration
from hvactwin.results.html.charts import BLUE, GREY, INK, VERMILION, Card, Section, number, plain, write_page
from hvactwin.results.html.report_summary import counted, percent

# The most seasons that the report draws and lists. fits.csv has them all.
DRAWN_SEASONS, LISTED_SEASONS = 40, 200


class HeldOut(NamedTuple):
    """One fit's held-out days. Each table has the columns ``measured`` and ``predicted``, on the home's clock."""

    temperature_c: pd.DataFrame
    runtime_h: pd.DataFrame


def write_calibration_report(
    path: Path, fits: pd.DataFrame, held_out: Mapping[int, HeldOut], warnings: Sequence[str]
) -> Path:
    """Write the page and return its path. The keys of ``held_out`` are rows of ``fits``."""
    scored, used = fits.loc[list(held_out)].dropna(subset="rmse_k"), fits[fits["in_fleet"]]
    homes = fits["id"][fits["status"] != "no log"].nunique()
    sections = [Section("Result", items=[_cards(homes, scored, used), list(warnings)])]
    if len(left_out := fits[fits["status"] != "ok"]):
        table = left_out[["id", "mode", "status", "reason"]].fillna("").head(LISTED_SEASONS)
        sections.append(
            Section("Left out of the fleet", items=[table.set_axis(["Home", "Season", "Status", "Why"], axis=1)])
        )
    sections += [flexibility_section(used)] if len(used) else []
    if len(scored):
        text = (
            "Each season was fitted on its first 70%, and predicts the rest from the logged runtime and weather, up to "
            "24 hours ahead. Persistence repeats the last reading, and is hard to beat where one set point is held. "
            "Daily runtime is set beside a regression: a line through the day's mean of outdoor less indoor air."
        )
        sections.append(Section("On days that the fit did not see", text, [_scores_figure(scored, held_out)]))
        text = (
            "Each day is predicted from its start. Runtime is what holds the logged set points, or else those that "
            "the logged temperatures show. Choose a home; they run from the best fit to the worst."
        )
        sections.append(Section("Measured against predicted", text, [_seasons_figure(scored, held_out)]))
        sections.append(
            Section("Homes", f"The first {LISTED_SEASONS}." * (len(scored) > LISTED_SEASONS), [_table(scored)])
        )
    intro = f"{counted(homes, 'home')}. fleet.csv is ready to run, and fits.csv has every figure."
    return write_page(path, "Calibration", intro, sections, of_calibration(fits))


def flexibility_section(used: pd.DataFrame) -> Section:
    text = (
        "The electricity that moves a home's air by 1 K and holds it there for two hours, with its 90% interval. "
        "A call can shift about that much for each kelvin of the band, as far as the unit would have run."
    )
    return Section("Flexibility", text, [_flexibility_figure(used)], shows_answer=True)


def _cards(homes: int, scored: pd.DataFrame, used: pd.DataFrame) -> list[Card]:
    cards = [Card("Homes in the fleet", f"{len(used):,} of {homes:,}")]
    if len(scored):
        beats = percent((scored["rmse_k"] < scored["persistence_rmse_k"]).mean(), 0)
        detail = f"Persistence: {number(scored['persistence_rmse_k'].median(), 2)} K, beaten in {beats} of seasons"
        runtime, regression = (percent(scored[f"{of}_cv_pct"].median() / 100, 0) for of in ("runtime", "regression"))
        cards += [
            Card("Temperature error, median", f"{number(scored['rmse_k'].median(), 2)} K", detail),
            Card("Daily runtime error, median", runtime, f"RMSE over the mean. Regression: {regression}"),
        ]
    if len(used):
        detail = f"kW assumed for {used['assumed'].str.contains('p_max_kw').sum():,} of them"
        cards.append(Card("A home can shift, median", f"{number(used['shift_kwh_per_k'].median(), 2)} kWh/K", detail))
    return cards


def _labels(fits: pd.DataFrame) -> list[str]:
    return [plain(f"{name} ({mode})") for name, mode in zip(fits["id"], fits["mode"], strict=True)]


def _flexibility_figure(used: pd.DataFrame) -> go.Figure:
    used = used.sort_values("shift_kwh_per_k")
    value, low, high = (used[f"shift_kwh_per_k{end}"] for end in ("", "_low", "_high"))
    few = len(used) <= DRAWN_SEASONS
    spread = {"array": high - value, "arrayminus": value - low, "color": GREY, "width": 3 * few, "thickness": 1}
    points = go.Scatter(
        x=_labels(used), y=value, error_y=spread, mode="markers", marker={"color": BLUE, "size": 8 if few else 4}
    )
    axes = {
        "xaxis": {"type": "category", "showticklabels": few, "showgrid": False, "title": {"text": "Home"}},
        "yaxis": {"title": {"text": "kWh for each K"}, "rangemode": "tozero"},
    }
    return go.Figure([points], {**axes, "template": "none", "height": 480 if few else 360})


def _against(x: Any, y: Any, text: list[str], axes: str) -> list[go.Scatter]:
    """A scatter plot of y against x, with the line y = x."""
    top, places = float(np.nanmax(np.r_[x, y, 0])) * 1.05, {"xaxis": f"x{axes}", "yaxis": f"y{axes}"}
    marker = {"color": BLUE, "size": 7, "opacity": 0.6, "symbol": "circle"}
    line = {"color": INK, "dash": "dash", "width": 1}
    return [
        go.Scatter(x=x, y=y, text=text, mode="markers", marker=marker, name="", **places),
        go.Scatter(x=[0, top], y=[0, top], mode="lines", line=line, hoverinfo="skip", **places),
    ]


def _scores_figure(scored: pd.DataFrame, held_out: Mapping[int, HeldOut]) -> go.Figure:
    means_h = pd.DataFrame([held_out[row].runtime_h.mean() for row in scored.index])
    traces = _against(scored["persistence_rmse_k"], scored["rmse_k"], _labels(scored), "")
    traces += _against(means_h["measured"], means_h["predicted"], _labels(scored), "2")
    layout = {
        "xaxis": {"domain": [0, 0.45], "title": {"text": "RMSE of persistence (K)"}},
        "yaxis": {"title": {"text": "RMSE of the model (K)"}},
        "xaxis2": {"domain": [0.55, 1], "anchor": "y2", "title": {"text": "Measured runtime (h a day)"}},
        "yaxis2": {"anchor": "x2", "title": {"text": "Predicted runtime (h a day)"}},
    }
    return go.Figure(traces, {**layout, "template": "none", "showlegend": False, "height": 380})


def _seasons_figure(scored: pd.DataFrame, held_out: Mapping[int, HeldOut]) -> go.Figure:
    ranked = scored.sort_values("rmse_k")
    shown = ranked.iloc[np.unique(np.linspace(0, len(ranked) - 1, DRAWN_SEASONS).round().astype(int))]
    traces, buttons, first = [], [], len(shown) // 2
    for rank, (row, label) in enumerate(zip(shown.index, _labels(shown), strict=True)):
        for table, axes, mode in zip(held_out[row], ("", "2"), ("lines", "lines+markers"), strict=True):
            for column, colour, dash in (("measured", BLUE, "solid"), ("predicted", VERMILION, "dot")):
                trace = go.Scatter(
                    x=table.index.astype(str),
                    y=table[column].round(2),
                    name=column.capitalize(),
                    mode=mode,
                    line={"color": colour, "dash": dash, "width": 1.8},
                    marker={"symbol": "circle" if dash == "solid" else "x"},
                    yaxis=f"y{axes}",
                    showlegend=not axes,
                    visible=rank == first,
                )
                traces.append(trace)
        visible = (np.arange(4 * len(shown)) // 4 == rank).tolist()
        label += f": {shown.loc[row, 'rmse_k']:.2f} K"
        buttons.append({"label": label, "method": "restyle", "args": [{"visible": visible}]})
    layout = {
        "xaxis": {"type": "date", "anchor": "y2", "title": {"text": "The home's clock"}},
        "yaxis": {"domain": [0.42, 1], "title": {"text": "Indoor air (°C)"}},
        "yaxis2": {"domain": [0, 0.35], "title": {"text": "Runtime (h a day)"}, "rangemode": "tozero"},
        "updatemenus": [
            {"buttons": buttons, "active": first, "x": 0.8, "xanchor": "right", "y": 1.02, "yanchor": "bottom"}
        ],
    }
    return go.Figure(traces, {**layout, "template": "none", "hovermode": "x unified", "height": 500})


def _table(scored: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Home": one["id"],
            "Season": one["mode"],
            "Status": one["status"],
            "Days": number(one["days"], 0),
            "RMSE (K)": number(one["rmse_k"], 2),
            "Persistence (K)": number(one["persistence_rmse_k"], 2),
            "Runtime error (%)": number(one["runtime_cv_pct"], 0),
            "Regression (%)": number(one["regression_cv_pct"], 0),
            "Shift (kWh/K)": "{}\u00a0[{},\u00a0{}]".format(
                *(number(one[f"shift_kwh_per_k{end}"], 2) for end in ("", "_low", "_high"))
            ),
            "Equipment": one["equipment"].replace("-", "\u2011"),
        }
        for one in scored.head(LISTED_SEASONS).to_dict("records")
    )
