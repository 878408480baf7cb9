"""The report's figures. Traces are plain dictionaries, which plotly takes faster than its own objects."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from hvactwin.results.html.charts import (
    BLUE,
    GREEN,
    INK,
    ORANGE,
    VERMILION,
)
from hvactwin.results.html.report_tables import Timeline

Trace: TypeAlias = dict[str, Any]

LIGHT_FILL, DARK_FILL, GREY_FILL = "rgba(0,114,178,0.14)", "rgba(0,114,178,0.32)", "rgba(102,112,125,0.2)"
PANEL_GAP_PX = 78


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


def grouped(name: str, curves: pd.DataFrame, colour: str, dash: str, width: float) -> list[Trace]:
    """A curve for each column, all under one legend entry."""
    return [
        curve(name, curves[column], colour, dash, width) | {"legendgroup": name, "showlegend": rank == 0}
        for rank, column in enumerate(curves)
    ]


def levels(name: str, index: Any, *heights: float) -> list[Trace]:
    """Horizontal lines that mark limits."""
    lines = grouped(name, pd.DataFrame([heights] * 2, index[[0, -1]]), INK, "longdash", 1.2)
    return [trace | {"hoverinfo": "skip"} for trace in lines]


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
    if "solar_mw" in system and system["solar_forecast_mw"].any():
        system = system.assign(solar_mw=system["solar_mw"] + system["solar_curtailed_mw"])
        panels.insert(0, Panel("Available sun (MW)", compared("solar", "mw", ORANGE), 150))
    if system["wind_mw"].any() or system["wind_forecast_mw"].any():
        scenarios = band("Range of the plan's scenarios", plan["wind_low_mw"], plan["wind_high_mw"], GREY_FILL)
        panels.insert(0, Panel("Available wind (MW)", scenarios + compared("wind", "mw", GREEN), 190))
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
    if "reported_baseline_mw" in total:
        power.insert(1, curve("Declared baseline", total["reported_baseline_mw"], ORANGE, "dot", 1.4))
    return stacked_panels(timeline, Panel("Change in load (MW)", reserve, 260), Panel("HVAC power (MW)", power, 170))


def fan(rows: pd.DataFrame, column: str, whole: str) -> list[Trace]:
    """A fan chart of the range, the 5th to 95th percentile and the median. ``column`` has a ``{}`` for the quantile."""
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


def validation_figure(timeline: Timeline, worst: dict[str, Any]) -> go.Figure:
    """One building's temperature over the sampled weather, as in Figs. 13 and 14 of the paper."""
    series = {name: values for name, values in worst.items() if isinstance(values, list) and name != "time"}
    rows = pd.DataFrame(series, timeline.local(worst["time"]))
    thermostat = grouped(
        "Thermostat alone, 5th and 95th", rows[["thermostat_p05_c", "thermostat_p95_c"]], VERMILION, "dot", 1.6
    )
    # A schedule makes the limits lists.
    limits = pd.DataFrame({edge: worst[edge] for edge in ("lower_c", "upper_c")}, rows.index)
    traces = fan(rows, "{}_c", "All samples") + thermostat + grouped("Comfort limits", limits, INK, "longdash", 1.2)
    return stacked_panels(timeline, Panel("Indoor air (°C)", traces, 280))
