"""The report of a study of adequacy."""

from pathlib import Path
from typing import Any

import pandas as pd
import plotly.graph_objects as go

from hvactwin.results.adequacy import INDICES, adequacy_in_words, with_fleets_in_words
from hvactwin.results.events import with_range
from hvactwin.results.html.charts import BLUE, INK, VERMILION, Card, Section, number
from hvactwin.results.html.report_figures import Panel, curve, stacked_panels
from hvactwin.results.html.report_summary import dollars
from hvactwin.results.html.report_tables import Timeline
from hvactwin.results.tables import read_table


def _figure(traces: list[Any], x_title: str, y_title: str) -> go.Figure:
    axes = {"xaxis": {"title": x_title, "rangemode": "tozero"}, "yaxis": {"title": y_title, "rangemode": "tozero"}}
    return go.Figure(traces, {**axes, "height": 320, "template": "none", "showlegend": True})


def studied(folder: Path, summary: Any, timeline: Timeline) -> list[Section]:
    said, home, zone = adequacy_in_words(summary), summary["per_home"], summary["timezone"]
    notes = [
        f"{label}: {said[label]}."
        for label in ("Firm capacity", "How sure", "Conditions", "A home's year")
        if label in said
    ]
    sections = [Section("What the fleets are worth", items=[notes])]
    if summary["elcc_mw"] is not None:
        interval = "95% interval: {:z,.1f} to {:z,.1f}".format(*summary["elcc_interval_mw"])
        cards = [
            Card("Firm capacity (ELCC)", f"{number(summary['elcc_mw'], 1)} MW", interval),
            Card("For a home", f"{number(home['firm_kw'], 2)} kW"),
            Card("Its capacity, a year", dollars(home["capacity_usd"])),
            Card("Its net value, a year", dollars(home["net_usd"])),
        ]
        text = "The effective load-carrying capability is the load that can be added with no more energy unserved."
        sections = [
            Section("What the fleets are worth", text, [cards, notes]),
            *_sizes(read_table(folder, "elcc", zone)),
        ]
    sections.append(_risk(summary, read_table(folder, "risk", zone), timeline))
    if summary["replayed"]:
        hours = read_table(folder, "replayed", zone).query("counted_mw < 0")
        most_mw = [0, -hours["counted_mw"].min()]
        traces = [
            go.Scatter(x=-hours["counted_mw"], y=-hours["change_mw"], mode="markers", name="An hour of a fleet"),
            go.Scatter(x=most_mw, y=most_mw, mode="lines", name="All that was counted on", line={"color": INK}),
        ]
        figure = _figure(traces, "Cut that was counted on (MW)", "True cut (MW)")
        sections.append(Section("Do the homes deliver it?", f"{said['Replayed'].capitalize()}.", [figure]))
    return sections


def _sizes(rows: pd.DataFrame) -> list[Section]:
    if len(rows) < 2:
        return []
    error = {"array": 1000 * (rows["high_mw"] - rows["elcc_mw"]) / rows["homes"], "thickness": 1}
    trace = go.Scatter(x=rows["homes"], y=rows["firm_kw_per_home"], error_y=error, name="With its 95% interval")
    table = {
        "Homes": rows["homes"].round().astype(int),
        "ELCC (MW)": rows["elcc_mw"],
        "kW a home": rows["firm_kw_per_home"],
    }
    text = "A larger fleet flattens the peak, so it must hold out for longer, and each home counts for less."
    figure = _figure([trace], "Homes", "Firm kW a home")
    return [Section("As the fleet grows", text, [figure, pd.DataFrame(table)], shows_answer=True)]


def _risk(summary: Any, risk: pd.DataFrame, timeline: Timeline) -> Section:
    without = summary["without_fleets"]
    rows = [
        {
            "Lost load": unit,
            "On thermostats, exact": f"{without[name]:,.6g}",
            "The same, sampled": with_range(without["sampled"][name], "", ",.4g"),
            "With the fleets": with_fleets_in_words(summary, name),
        }
        for name, unit in INDICES.items()
    ]
    cases = {"lolp_without_fleets": ("On thermostats", VERMILION), "lolp_with_fleets": ("With the fleets", BLUE)}
    by_hour = risk.groupby(risk["time"].dt.hour)[list(cases)].sum()
    bars = [
        go.Bar(x=by_hour.index, y=by_hour[one], name=name, marker_color=colour) for one, (name, colour) in cases.items()
    ]
    daily = risk.set_index(risk["time"].dt.tz_localize(None)).drop(columns="time").resample("D").max()
    panels = [
        Panel(
            "Peak net load (MW)", [curve("Load less wind, sun and hydro", daily["net_load_mw"], INK, width=1.2)], 150
        ),
        Panel("Fleets' peak (MW)", [curve("On thermostats", daily["fleets_mw"], BLUE, width=1.2)], 120),
        Panel("Highest LOLP", [curve("On thermostats", daily["lolp_without_fleets"], VERMILION, width=1.2)], 120),
    ]
    text = f"At the load as given, over these {summary['days']:,} days. Brackets hold 95% intervals."
    figures = [_figure(bars, "Hour of the day", "Hours of lost load"), stacked_panels(timeline, *panels)]
    return Section("Lost load", text, [pd.DataFrame(rows), *figures])
