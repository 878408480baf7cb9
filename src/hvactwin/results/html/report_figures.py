"""The report's figures. Traces are plain dictionaries, which plotly takes faster than its own objects."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from hvactwin.results.html.charts import (
    BLUE,
    COLOURS,
    DASHES,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PATTERNS,
    VERMILION,
    plain,
)
from hvactwin.results.html.report_tables import Timeline

Trace: TypeAlias = dict[str, Any]

LIGHT_FILL, DARK_FILL, GREY_FILL = "rgba(0,114,178,0.14)", "rgba(0,114,178,0.32)", "rgba(102,112,125,0.2)"
UNIT_FILLS = ("#c5ccd6", "#f0c36d", "#9fcdea", "#e3b5cf", "#eba87a", "#e4e0a0")
NAMED_UNITS = 5
PLOTTED_LINES = 4
PANEL_GAP_PX = 62


@dataclass(frozen=True)
class Panel:
    axis_title: str
    traces: list[Trace]
    height_px: int = 220


def curve(name: str, values: Any, colour: str, dash: str = "solid", width: float = 1.8) -> Trace:
    return {
        "type": "scatter",
        "mode": "lines",
        "name": name,
        "x": values.index.strftime("%Y-%m-%d %H:%M").tolist(),
        "y": values.to_numpy(np.float32),
        "line": {"color": colour, "dash": dash, "width": width},
    }


def band(name: str, low: Any, high: Any, fill: str) -> list[Trace]:
    return [
        {**curve(name, low, fill, width=0), "showlegend": False, "legendgroup": name},
        {**curve(name, high, fill, width=0), "fill": "tonexty", "fillcolor": fill, "legendgroup": name},
    ]


def levels(name: str, index: Any, *heights: float) -> list[Trace]:
    """Horizontal limits under one legend entry."""
    ends = index[[0, -1]]
    shared = {"legendgroup": name, "hoverinfo": "skip"}
    return [
        {**curve(name, pd.Series(height, ends), INK, "longdash", 1.2), **shared, "showlegend": rank == 0}
        for rank, height in enumerate(heights)
    ]


def stacked_panels(timeline: Timeline, *panels: Panel) -> go.Figure:
    """Panels one above another on one time axis, each with its own legend."""
    plot_px = sum(panel.height_px for panel in panels) + PANEL_GAP_PX * (len(panels) - 1)
    layout: dict[str, Any] = {"height": plot_px + 100, "hovermode": "x unified", "template": "none"}
    ticks = "%H:%M" if timeline.end - timeline.start <= timedelta(hours=25) else "%-d %b %H:%M"
    clock = {"type": "date", "tickformat": ticks, "hoverformat": "%a %-d %b %H:%M"}
    traces, top = [], 1.0
    for rank, panel in enumerate(panels):
        suffix = str(rank + 1) if rank else ""
        bottom = max(top - panel.height_px / plot_px, 0)
        layout[f"yaxis{suffix}"] = {"domain": [bottom, top], "title": {"text": panel.axis_title}}
        layout[f"legend{suffix}"] = {
            "orientation": "h",
            "x": 0,
            "y": top + 4 / plot_px,
            "yanchor": "bottom",
            "traceorder": "normal",
        }
        layout[f"xaxis{suffix}"] = {**clock, "anchor": f"y{suffix}", "matches": "x" if rank else None}
        places = {"xaxis": f"x{suffix}", "yaxis": f"y{suffix}", "legend": f"legend{suffix}"}
        traces += [{**trace, **places} for trace in panel.traces]
        top = bottom - PANEL_GAP_PX / plot_px
    layout[f"xaxis{suffix}"]["title"] = {"text": timeline.axis_title}
    return go.Figure(traces, {**layout, "showlegend": True})


def layer(name: str, values: Any, fill: str, pattern: str) -> Trace:
    hatching = {"shape": pattern, "bgcolor": fill, "fgcolor": GREY, "size": 7, "solidity": 0.12}
    return {
        **curve(name, values, GREY, width=0.5),
        "stackgroup": "supply",
        "fillcolor": fill,
        "fillpattern": hatching,
    }


def dispatch_figure(timeline: Timeline, system: pd.DataFrame, generators: pd.DataFrame) -> go.Figure:
    power_mw = generators.pivot(columns="generator", values="power_mw")
    energy = power_mw.sum().sort_values(ascending=False)
    running = list(energy.index[energy > 0])
    named = running if len(running) <= NAMED_UNITS + 1 else running[:NAMED_UNITS]
    layers = [(plain(name), power_mw[name]) for name in named]
    if others := running[len(named) :]:
        layers.append((f"{len(others)} other units", power_mw[others].sum(axis=1)))
    traces = [layer(*entry, fill, pattern) for entry, fill, pattern in zip(layers, UNIT_FILLS, PATTERNS, strict=False)]
    for name, values, fill, pattern in (
        ("Wind used", system["wind_mw"] - system["curtailed_mw"], "#8fd3bd", "|"),
        ("Load shed", system["shed_mw"] + system["deficit_mw"], VERMILION, "x"),
        ("Wind curtailed", system["curtailed_mw"], "#00674b", "+"),
    ):
        if values.max() > 1e-3:
            traces.append(layer(name, values, fill, pattern))
    traces.append(curve("Demand", system["load_mw"] + system["hvac_mw"], INK, width=2.2))
    if system["hvac_mw"].any():
        traces.append(curve("Demand without HVAC", system["load_mw"], INK, "dash", 1.4))
    return stacked_panels(timeline, Panel("Power (MW)", traces, 320))


def forecast_figure(timeline: Timeline, system: pd.DataFrame, plan: pd.DataFrame) -> go.Figure:
    def compared(name: str, unit: str, colour: str) -> list[Trace]:
        return [
            curve("Forecast", system[f"{name}_forecast_{unit}"], INK, "dash", 1.4),
            curve("Actual", system[f"{name}_{unit}"], colour),
        ]

    panels = [
        Panel("Load without HVAC (MW)", compared("load", "mw", BLUE), 170),
        Panel("Outdoor air (°C)", compared("outdoor", "c", VERMILION), 150),
    ]
    if system["wind_mw"].any() or system["wind_forecast_mw"].any():
        scenarios = band("Range of the plan's scenarios", plan["wind_low_mw"], plan["wind_high_mw"], GREY_FILL)
        panels.insert(0, Panel("Available wind (MW)", scenarios + compared("wind", "mw", GREEN), 190))
    return stacked_panels(timeline, *panels)


def operation_figure(timeline: Timeline, system: pd.DataFrame, buses: pd.DataFrame) -> go.Figure:
    prices = buses.groupby(level="time")["price_usd_per_mwh"]
    traces = [
        *band("Range over the buses", prices.min(), prices.max(), DARK_FILL),
        curve("Median", prices.median(), BLUE),
    ]
    panels = [Panel("Price (USD/MWh)", traces, 190)]
    if system["reserve_up_required_mw"].any():
        reserve = [
            curve("Required", system["reserve_up_required_mw"], INK, "dash", 1.4),
            curve("Short", system["reserve_up_short_mw"], VERMILION),
        ]
        panels.append(Panel("Reserve up (MW)", reserve, 150))
    return stacked_panels(timeline, *panels)


def reserve_figure(timeline: Timeline, fleets: pd.DataFrame) -> go.Figure:
    total = fleets.drop(columns="fleet").groupby(level="time").sum()
    available = []
    if "raise_available_mw" in total:
        available = band("Available", -total["lower_available_mw"], total["raise_available_mw"], DARK_FILL)
    reserve = [
        *band("Capacity sold", -total["lower_capacity_mw"], total["raise_capacity_mw"], LIGHT_FILL),
        *available,
        curve("Delivered", total["delivered_mw"], ORANGE, width=3.5),
        curve("Called", total["called_mw"], INK, "dot", 1.4),
    ]
    power = [
        curve("Thermostats alone", total["baseline_mw"], INK, "dash", 1.4),
        curve("Actual", total["power_mw"], BLUE),
    ]
    return stacked_panels(timeline, Panel("Change in load (MW)", reserve, 260), Panel("HVAC power (MW)", power, 170))


def fan(rows: pd.DataFrame, column: str, whole: str) -> list[Trace]:
    """``column`` has a ``{}`` for the quantile."""
    low, p05, median, p95, high = (rows[column.format(name)] for name in ("min", "p05", "p50", "p95", "max"))
    return [
        *band(whole, low, high, LIGHT_FILL),
        *band("5th to 95th percentile", p05, p95, DARK_FILL),
        curve("Median", median, BLUE),
    ]


def comfort_figure(timeline: Timeline, fleet: pd.DataFrame) -> go.Figure:
    position = fan(fleet, "band_position_{}", "All buildings") + levels("Comfort limits", fleet.index, -1, 1)
    return stacked_panels(
        timeline,
        Panel("Indoor air (°C)", fan(fleet, "air_{}_c", "All buildings"), 190),
        Panel("Offset from set point (bands)", position, 210),
    )


def loading_figure(timeline: Timeline, lines: pd.DataFrame, busiest: list[str]) -> go.Figure:
    traces = [
        curve(plain(name), lines.loc[lines["line"] == name, "loading_pct"], colour, dash)
        for name, colour, dash in zip(busiest[:PLOTTED_LINES], COLOURS, DASHES, strict=False)
    ]
    figure = stacked_panels(timeline, Panel("Loading (% of limit)", traces + levels("Limit", lines.index, 100), 240))
    return figure.update_yaxes(rangemode="tozero")


def validation_figure(timeline: Timeline, worst: dict[str, Any]) -> go.Figure:
    """One building's temperature over the sampled weather, as in Figs. 13 and 14 of the paper."""
    series = {name: values for name, values in worst.items() if isinstance(values, list) and name != "time"}
    rows = pd.DataFrame(series, timeline.local(worst["time"]))
    name = "Thermostat alone, 5th and 95th"
    thermostat = [
        {
            **curve(name, rows[f"thermostat_{edge}_c"], VERMILION, "dot", 1.6),
            "legendgroup": name,
            "showlegend": shown,
        }
        for edge, shown in (("p05", True), ("p95", False))
    ]
    # A schedule makes the limits lists.
    limits = [
        {
            **curve("Comfort limits", pd.Series(worst[edge], rows.index), INK, "longdash", 1.2),
            "legendgroup": "limits",
            "showlegend": edge == "lower_c",
        }
        for edge in ("lower_c", "upper_c")
    ]
    return stacked_panels(
        timeline, Panel("Indoor air (°C)", fan(rows, "{}_c", "All samples") + thermostat + limits, 280)
    )
