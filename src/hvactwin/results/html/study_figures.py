"""The figures of the paper's studies, from a study's table and its runs."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import pandas as pd
import plotly.graph_objects as go

from hvactwin.core import files
from hvactwin.results.folder import Run, read_json
from hvactwin.results.html.charts import COLOURS, DASHES, GREY, Section
from hvactwin.results.html.report_figures import validation_figure
from hvactwin.results.html.report_tables import Timeline
from hvactwin.results.paper_claims import beside_direct

Runs = Mapping[str, Run]
_HOURS = {"title": "Hours since midnight (h)", "dtick": 3}


def _hours(times: "pd.Series[pd.Timestamp]") -> "pd.Series[float]":
    return (times - pd.Timestamp(times.iloc[0])).dt.total_seconds() / 3600


def _selling(runs: Runs) -> dict[str, Run]:
    return {label: run for label, run in runs.items() if not label.startswith("no reserve")}


def _capacity(run: Run, name: str, **line: Any) -> list[go.Scatter]:
    plan = run.table("plan")
    shared = {"x": _hours(plan["time"]), "name": name, "legendgroup": name, "mode": "lines", "line": line}
    return [
        go.Scatter(y=plan["raise_capacity_mw"], **shared),
        go.Scatter(y=-plan["lower_capacity_mw"], showlegend=False, **shared),
    ]


def methods(table: pd.DataFrame, runs: Runs) -> list[Section]:
    saving_usd = table["expected_cost_usd"].iloc[0] - table["expected_cost_usd"].iloc[1:]
    bars = go.Figure(go.Bar(x=table["case"].iloc[1:], y=saving_usd), {"yaxis_title": "Expected saving (USD)"})
    bounds = go.Figure(
        layout={
            "xaxis": _HOURS,
            "yaxis_title": "Capacity to raise (+) and lower (-) load (MW)",
            "height": 460,
        }
    )
    for (label, run), colour, dash in zip(_selling(runs).items(), cycle(COLOURS), cycle(DASHES)):
        bounds.add_traces(_capacity(run, label, color=colour, dash=dash))
    return [
        Section("Saving against no reserve", items=[bars]),
        Section("Reserve capacity bought", items=[bounds]),
    ]


def heterogeneity(table: pd.DataFrame, runs: Runs) -> list[Section]:
    share, distance = beside_direct(table.set_index("case"))
    panels = {
        "Reserve's distance from direct control's (%)": 100 * distance[share.columns],
        "Share of direct control's saving (%)": 100 * share,
    }
    sections = []
    for title, shares in panels.items():
        shares.index = shares.index.astype(float)
        curves = [go.Scatter(x=shares.index, y=shares[method], name=method, mode="lines+markers") for method in shares]
        figure = go.Figure(curves, {"xaxis_title": "Heterogeneity δ (1 is Table II)", "yaxis_title": title})
        sections.append(Section(title.removesuffix(" (%)"), items=[figure]))
    return sections


def bases(table: pd.DataFrame, runs: Runs) -> list[Section]:
    sections = []
    for label, run in _selling(runs).items():
        system, called_mw = run.system, run.table("fleets").groupby("time")["called_mw"].sum()
        curves = {
            "Called": called_mw,
            "Wind curtailed": system["curtailed_mw"],
            "Load shed": -system["shed_mw"],
        }
        traces = [go.Scatter(x=_hours(system["time"]), y=mw, name=name, mode="lines") for name, mw in curves.items()]
        layout = {"xaxis": _HOURS, "yaxis_title": "Surplus (+) or shortfall (-) met (MW)"}
        sections.append(
            Section(
                label,
                items=[go.Figure(traces + _capacity(run, "Capacity", color=GREY, dash="longdash"), layout)],
            )
        )
    return sections


def uncertainty(table: pd.DataFrame, runs: Runs) -> list[Section]:
    cost = go.Scatter(x=table["case"], y=table["expected_cost_usd"], mode="lines+markers")
    sections = [Section("Cost against risk", items=[go.Figure(cost, {"yaxis_title": "Expected cost (USD)"})])]
    for label in (label for label in runs if label.endswith(("risk 0.01", "no margin"))):
        fan = read_json(runs[label].folder / files.VALIDATION, "Run the study again.")["fan"]
        figure = validation_figure(Timeline.of(runs[label].summary), fan)
        sections.append(Section(label, f"Building {fan['id']}, which fares worst.", [figure]))
    return sections
