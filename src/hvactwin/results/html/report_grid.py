"""The report's sections on the grid: supply, prices and congestion."""

from typing import TypeAlias

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from hvactwin.results.html.charts import BLUE, COLOURS, DASHES, GREY, INK, PATTERNS, VERMILION, Section, number, plain
from hvactwin.results.html.report_figures import DARK_FILL, Panel, Trace, band, curve, levels, stacked_panels
from hvactwin.results.html.report_tables import Timeline

# A name, MW, a fill and a hatching.
Layer: TypeAlias = "tuple[str, pd.Series[float], str, str]"

THERMAL_FILLS = ("#c5ccd6", "#8e99a8", "#e3b5cf", "#eba87a", "#b9a7d6", "#e4e0a0")
# The most that are shown singly. Further layers are summed, and a grid of more than FEW_LINES gets a heat map.
NAMED_LAYERS, PLOTTED_LINES, LISTED_LINES, FEW_LINES = 5, 4, 8, 10
# A price above this multiple of the highest LMP's 90th percentile is a spike, and is cut off the plot.
SPIKE_RATIO = 2


def dispatch_section(
    timeline: Timeline, system: pd.DataFrame, generators: pd.DataFrame, fuels: pd.DataFrame
) -> Section:
    """Stacked supply against demand: by fuel if the units name one, and otherwise by unit."""
    by_fuel = not fuels.empty and (fuels["fuel"] != "thermal").any()
    rows, kind = (fuels, "fuel") if by_fuel else (generators, "generator")
    thermal = _largest(rows.pivot(columns=kind, values="power_mw"), "fuels" if by_fuel else "units")
    thermal = thermal.rename(columns=lambda name: name[:1].upper() + name[1:]) if by_fuel else thermal
    other = system.reindex(columns=["hydro_mw", "solar_mw", "storage_mw", "solar_curtailed_mw"], fill_value=0.0)
    looks = zip(thermal.columns, THERMAL_FILLS, PATTERNS, strict=False)
    supply: list[Layer] = [
        *((name, thermal[name], fill, pattern) for name, fill, pattern in looks),
        ("Hydro", other["hydro_mw"], "#9fcdea", "-"),
        ("Wind used", system["wind_mw"] - system["curtailed_mw"], "#8fd3bd", "|"),
        ("Solar used", other["solar_mw"], "#f6d55c", ""),
        ("From storage", other["storage_mw"].clip(lower=0), "#7b4f9d", ""),
    ]
    lost: list[Layer] = [
        ("Load shed", system["shed_mw"] + system["deficit_mw"], VERMILION, "x"),
        ("Wind curtailed", system["curtailed_mw"], "#00674b", "+"),
        ("Solar curtailed", other["solar_curtailed_mw"], "#b8860b", "+"),
    ]
    supply, lost = ([layer for layer in layers if layer[1].max() > 1e-3] for layers in (supply, lost))
    traces = [_stacked(*layer) for layer in supply + lost]
    traces.append(curve("Demand", system["load_mw"] + system["hvac_mw"], INK, width=2.2))
    if system["hvac_mw"].any():
        traces.append(curve("Demand without HVAC", system["load_mw"], INK, "dash", 1.4))
    text = "Supply, stacked, against demand. What is curtailed"
    text += ", or charges storage," * bool(other["storage_mw"].any()) + " lies above the demand line."
    figure = stacked_panels(timeline, Panel("Power (MW)", traces, 320))
    if not by_fuel:
        return Section("Dispatch", text, [figure])
    energy_mwh = pd.Series({layer[0]: float((layer[1] * system["hours"]).sum()) for layer in supply}, dtype=float)
    table = pd.DataFrame([energy_mwh.round().astype(int), 100 * energy_mwh / energy_mwh.sum()], dtype=object)
    table.insert(0, "", ["Energy (MWh)", "Share (%)"])
    return Section("Dispatch", text, [figure, table])


def outage_sections(
    timeline: Timeline, system: pd.DataFrame, generators: pd.DataFrame, fleets: pd.DataFrame
) -> list[Section]:
    if "forced_out_mw" not in system or not system["forced_out_mw"].any():
        return []
    rows, shed_mw = [], system["shed_mw"] + system["deficit_mw"]
    for name, unit in generators.groupby("generator", sort=False):
        is_out, before_mw = unit["forced_out"] > 0, unit["power_mw"].shift(fill_value=0)
        for _, spell in unit[is_out].groupby((~is_out).cumsum()[is_out]):
            lasted_h, lost_mwh = spell["forced_out"] @ spell["hours"], shed_mw[spell.index] @ spell["hours"]
            rows.append((spell.index[0], name, lasted_h, before_mw[spell.index[0]], lost_mwh))
    table = pd.DataFrame(sorted(rows), columns=["From", "Unit", "Hours", "Output before (MW)", "Shed meanwhile (MWh)"])
    response = [
        curve("Load shed", shed_mw, VERMILION),
        curve("Reserve short", system["reserve_up_short_mw"], INK, "dot"),
    ]
    if not fleets.empty:
        response.append(curve("Cut by the fleets", -fleets.groupby("time")["delivered_mw"].sum(), BLUE))
    panels = (
        Panel("Capacity (MW)", [curve("Forced out", system["forced_out_mw"], INK)], 110),
        Panel("MW", response, 190),
    )
    table = table.assign(From=table["From"].dt.strftime("%d %b %H:%M")).round(2)
    text = "The operator learns of a trip only once it has happened. Until its next dispatch, regulation alone answers."
    return [Section("Forced outages", text, [stacked_panels(timeline, *panels), table])]


def _largest(power_mw: pd.DataFrame, others: str) -> pd.DataFrame:
    energy = power_mw.sum().sort_values(ascending=False)
    running = list(energy.index[energy > 0])
    if len(running) <= NAMED_LAYERS + 1:
        return power_mw[running]
    rest = running[NAMED_LAYERS:]
    return power_mw[running[:NAMED_LAYERS]].assign(**{f"{len(rest)} other {others}": power_mw[rest].sum(axis=1)})


def _stacked(name: str, values: "pd.Series[float]", fill: str, pattern: str) -> Trace:
    hatching = {"shape": pattern, "bgcolor": fill, "fgcolor": GREY, "size": 7, "solidity": 0.12}
    return curve(plain(name), values, GREY, width=0.5) | {
        "stackgroup": "supply",
        "fillcolor": fill,
        "fillpattern": hatching,
    }


def price_sections(timeline: Timeline, system: pd.DataFrame, buses: pd.DataFrame) -> list[Section]:
    """The section on LMPs and operating reserve; none for a run of format 1, or a plug-in operator without prices."""
    if "price_usd_per_mwh" not in buses or buses["price_usd_per_mwh"].isna().all():
        return []
    mean, prices = (buses.groupby(key)["price_usd_per_mwh"] for key in ("bus", "time"))
    means, low, high = mean.mean(), prices.min(), prices.max()
    text = (
        "A price is what one more MWh at a bus would have cost the dispatch, with its effect on operating reserve. "
        f"The mean is {number(means.min(), 2)} USD/MWh at "
    )
    text += (
        f"bus {means.idxmin()}, and {number(means.max(), 2)} at bus {means.idxmax()}."
        if np.ptp(means) > 0.005
        else "every bus."
    )
    traces = [*band("Range over the buses", low, high, DARK_FILL), curve("Median", prices.median(), BLUE)]
    panels = [Panel("Price (USD/MWh)", traces, 190)]
    if has_reserve := system["reserve_up_required_mw"].any():
        reserve = [
            curve("Required", system["reserve_up_required_mw"], INK, "dash", 1.4),
            curve("Short", system["reserve_up_short_mw"], VERMILION),
        ]
        panels.append(Panel("Reserve up (MW)", reserve, 150))
    figure, top = stacked_panels(timeline, *panels), SPIKE_RATIO * high.quantile(0.9)
    if 0 < top < high.max():
        figure.update_layout(yaxis_range=[max(min(low.min(), 0), -top) - 0.05 * top, top])
        text += f" Spikes of up to {number(high.max(), 0)} run off the top; double-click to see them."
    return [Section("Prices and operating reserve" if has_reserve else "Prices", text, [figure])]


def lines_section(timeline: Timeline, lines: pd.DataFrame) -> Section:
    loading = lines.assign(near_limit_h=lines["hours"] * lines["near_limit_share"]).reset_index()
    by_line = loading.groupby("line", sort=False)
    peaks = loading.loc[by_line["loading_pct"].idxmax()].set_index("line")
    peaks = peaks.assign(near_limit_h=by_line["near_limit_h"].sum(), rank=peaks["loading_pct"].round(1))
    busiest = peaks[peaks["loading_pct"] > 0].nlargest(LISTED_LINES, ["rank", "near_limit_h"])
    if busiest.empty:
        return Section("Line loading", "No line with a limit carried power.")
    table = pd.DataFrame(
        {
            "Line": busiest.index,
            "Peak (% of limit)": [number(value, 1) for value in busiest["loading_pct"]],
            "First reached": busiest["time"].dt.strftime("%d %b %H:%M").to_numpy(),
            "Time at 99% or more (h)": [number(value, 1) for value in busiest["near_limit_h"]],
        }
    )
    overloaded = int((peaks["loading_pct"] > 100.05).sum())
    text = f"DC flows on the busiest of {len(peaks)} lines. Lines overloaded: {overloaded or 'none'}."
    loading_pct = lines[lines["line"].isin(busiest.index)].pivot(columns="line", values="loading_pct")[busiest.index]
    figure = (_loading_curves if len(peaks) <= FEW_LINES else _loading_map)(timeline, loading_pct)
    return Section("Line loading", text, [figure, table])


def _loading_curves(timeline: Timeline, loading_pct: pd.DataFrame) -> go.Figure:
    looks = zip(loading_pct.columns[:PLOTTED_LINES], COLOURS, DASHES, strict=False)
    traces = [curve(plain(name), loading_pct[name], colour, dash) for name, colour, dash in looks]
    panel = Panel("Loading (% of limit)", traces + levels("Limit", loading_pct.index, 100), 240)
    return stacked_panels(timeline, panel).update_yaxes(rangemode="tozero")


def _loading_map(timeline: Timeline, loading_pct: pd.DataFrame) -> go.Figure:
    """A heat map of line loading. Blue darkens up to the limit, and an overload is red."""
    heat = {
        "type": "heatmap",
        "x": pd.DatetimeIndex(loading_pct.index).strftime("%Y-%m-%d %H:%M").tolist(),
        "y": list(map(plain, loading_pct.columns)),
        "z": loading_pct.to_numpy(np.float32).T,
        "zmin": 50,
        "zmax": 110,
        "ygap": 2,
        "colorscale": [[0, "#f4f6f8"], [0.7, "#9fcdea"], [0.84, "#004b76"], [0.85, "#f2a069"], [1, VERMILION]],
        "colorbar": {"title": {"text": "% of limit"}, "thickness": 14},
    }
    figure = stacked_panels(timeline, Panel("Line", [heat], 240)).update_layout(hovermode="closest")
    return figure.update_yaxes(type="category", autorange="reversed")
