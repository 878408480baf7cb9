"""The report of bids, and that of their test."""

from pathlib import Path
from typing import Any

import pandas as pd
import plotly.graph_objects as go

from hvactwin.results.bids import bids_in_words, clock, terms_in_words
from hvactwin.results.html.charts import BLUE, INK, VERMILION, Card, Section, number
from hvactwin.results.html.report_figures import Panel, Trace, curve, stacked_panels
from hvactwin.results.html.report_summary import counted, dollars, percent
from hvactwin.results.html.report_tables import Timeline
from hvactwin.results.tables import read_table

_STYLES = {
    "lower": ("Lower load (reserve up)", BLUE, "solid"),
    "raise": ("Raise load (reserve down)", VERMILION, "dot"),
}
_PLOTTED_FLEETS = 3
_MET = (
    "A call is met if each of its quarter hours delivers at least 95% of the bid, from the declared baseline, and no "
    "more homes than comfort.risk are worse off than on their thermostats."
)


def _stairs(timeline: Timeline, name: str, values: "pd.Series[float]", colour: str, dash: str) -> Trace:
    """A step curve in which each value holds for its whole period, the last one too."""
    times = timeline.local([*(one.isoformat() for one in values.index), timeline.end.isoformat()])
    trace = curve(name, pd.Series([*values, values.iloc[-1]], times), colour, dash, 2.2)
    return trace | {"line": trace["line"] | {"shape": "hv"}}


def made(folder: Path, summary: Any, timeline: Timeline) -> list[Section]:
    bids, curves = (read_table(folder, name, summary["timezone"]) for name in ("bids", "bid_curves"))
    peak, words = summary["peak"], bids_in_words(summary)
    labels = {
        "lower": "Load that can be cut",
        "raise": "Load that can be added",
        "snap_back": "Snap-back after the cut",
    }
    cards = [
        Card(label, f"{number(peak[f'{name}_mw'], 2)} MW", f"{number(peak[f'{name}_kw_per_home'], 2)} kW a home")
        for name, label in (labels | {"baseline": "Expected load"}).items()
    ]
    total = bids.groupby("time").sum(numeric_only=True)
    traces = [_stairs(timeline, "Baseline", total["baseline_mw"], INK, "dash")]
    traces += [
        _stairs(timeline, name, total[f"{way}_mw"], colour, dash) for way, (name, colour, dash) in _STYLES.items()
    ]
    sections = [Section(f"The peak hour, {clock(peak['time'])}", f"Bids hold {words['Terms']}. {_MET}", [cards])]
    if revenue := summary.get("revenue"):
        earned = Card("Expected revenue", dollars(revenue["net_usd"]), "Less the cost of the energy moved")
        a_home = Card("For a home", dollars(revenue["net_usd_per_home"], 3), "Over these days")
        sections.append(Section("Revenue", f"{words['Revenue']}.", [[earned, a_home]]))
    text = "A bid is 0 where the load may be absent, or where so small a call cannot be followed within 5%."
    by_hour = stacked_panels(timeline, Panel("MW, all fleets", traces, 300))
    sections.append(Section("Bids by the hour", text, [by_hour], shows_answer=True))
    at_peak = curves.assign(percent=(100 * curves["confidence"]).round(4))[curves["time"] == pd.Timestamp(peak["time"])]
    figures = [
        _falling(
            at_peak[at_peak["confidence"] == round(summary["confidence"], 6)], "minutes", "Length of a call (minutes)"
        ),
        _falling(at_peak[at_peak["minutes"] == summary["minutes"]], "percent", "Confidence (%)"),
    ]
    return [
        *sections,
        Section("Longer calls, and more certainty", "The bids of the peak hour on other terms.", figures),
    ]


def _falling(rows: pd.DataFrame, column: str, title: str) -> go.Figure:
    total = rows.groupby(column).sum(numeric_only=True)
    traces = [
        go.Scatter(x=total.index, y=total[f"{way}_mw"], name=name, line={"color": colour, "dash": dash})
        for way, (name, colour, dash) in _STYLES.items()
    ]
    axes = {
        "xaxis": {"title": title, "tickvals": total.index[total.index % 1 == 0]},
        "yaxis": {"title": "Bid (MW)", "rangemode": "tozero"},
    }
    return go.Figure(traces, {**axes, "height": 300, "template": "none"})


def tested(folder: Path, summary: Any, timeline: Timeline) -> list[Section]:
    if not (worst := summary["worst"]):
        return [Section("Calls met", "No bid is above 0, so there was nothing to test.")]
    cards = [
        Card(label, percent(summary[name]["value"]), "95% interval: {low:.1%} to {high:.1%}".format(**summary[name]))
        for label, name in (("Calls met", "met_share"), ("Weighted by MW", "met_share_by_mw"))
    ]
    cards.append(Card("Worst bid", percent(worst["met_share"], 0), f"To {worst['way']} load at {clock(worst['time'])}"))
    text = f"Each bid was called in full in {counted(summary['samples'], 'sample')}, {terms_in_words(summary)}. {_MET}"
    sections, rows = [Section("Calls met", text, [cards])], read_table(folder, "tested", summary["timezone"])
    lowest = rows.groupby("fleet")[[f"{way}_met_share" for way in _STYLES]].min().min(axis=1)
    for name in lowest.nsmallest(_PLOTTED_FLEETS).index:
        own = rows[rows["fleet"] == name]
        own = own.set_index(timeline.local([one.isoformat() for one in own["time"]]))
        panels = [
            Panel(
                title, [_points(way, scale * own.loc[own[f"{way}_mw"] > 0, f"{way}_{column}"]) for way in _STYLES], 190
            )
            for title, column, scale in (("Calls met (%)", "met_share", 100), ("Bid (MW)", "mw", 1))
        ]
        figure = stacked_panels(timeline, *panels)
        sections.append(Section(f"Fleet {name}", "Bids of 0 are left out.", [figure], shows_answer=len(sections) == 1))
    return sections


def _points(way: str, values: "pd.Series[float]") -> Trace:
    marker = {"color": _STYLES[way][1], "symbol": "triangle-down" if way == "lower" else "triangle-up", "size": 10}
    return curve(_STYLES[way][0], values, INK) | {"mode": "markers", "marker": marker}
