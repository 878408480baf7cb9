"""The report of peak events, and that of a replayed log."""

from pathlib import Path
from typing import Any

import pandas as pd
import plotly.graph_objects as go

from hvactwin.results import events as words
from hvactwin.results.bids import clock
from hvactwin.results.html.charts import BLUE, COLOURS, DASHES, GREEN, INK, ORANGE, VERMILION, Card, Section, number
from hvactwin.results.html.report_figures import LIGHT_FILL, Panel, band, curve, stacked_panels
from hvactwin.results.html.report_tables import Timeline
from hvactwin.results.tables import read_table

_HEADLINES = {
    "cut_kw_per_home": ("Mean cut, a home", "kW"),
    "cut_mw": ("For the fleet", "MW"),
    "held_kw_per_home": ("Weakest hour, a home", "kW"),
    "snap_back_kw_per_home": ("Snap-back, a home", "kW"),
}


def _hourly(folder: Path, name: str, summary: Any, timeline: Timeline) -> pd.DataFrame:
    """An hourly table for plotting: each mean stands at the middle of its hour, and missing hours are NaN."""
    rows = read_table(folder, name, summary["timezone"])
    times = timeline.local([one.isoformat() for one in rows.pop("time")]) + pd.Timedelta(minutes=30)
    return rows.set_axis(times).asfreq("h")


def _course(summary: Any, timeline: Timeline, impact: pd.DataFrame, measured: pd.DataFrame) -> go.Figure:
    unit = "°F" if summary["fahrenheit"] else "°C"
    if summary["fahrenheit"]:
        impact, measured = (one.assign(**words.fahrenheit(one.filter(regex="_c$"))) for one in (impact, measured))
    load, air = (
        [
            curve("Without events", impact[f"baseline_{column}"], INK, "dash", 1.2),
            curve("With them", impact[column], BLUE),
            *([curve("Measured", measured[seen], ORANGE, "dot")] if seen in measured else []),
        ]
        for column, seen in (("kw_per_home", "home_kw"), ("air_c", "indoor_c"))
    )
    change = [curve("Effect of the events", impact["change_kw_per_home"], VERMILION)]
    if "change_low_kw_per_home" in impact:
        change += band("95% interval", impact["change_low_kw_per_home"], impact["change_high_kw_per_home"], LIGHT_FILL)
    return stacked_panels(
        timeline,
        Panel("Load (kW a home)", load),
        Panel("Change (kW a home)", change, 170),
        Panel(f"Indoor air ({unit})", air, 170),
        Panel(f"Outdoor ({unit})", [curve("Outdoor air", impact["outdoor_c"], GREEN)], 110),
    )


def simulated(folder: Path, summary: Any, timeline: Timeline) -> list[Section]:
    events, hours = (read_table(folder, name, summary["timezone"]) for name in ("events", "event_hours"))
    said = words.events_in_words(summary)
    cards = [
        Card(
            label, f"{number(summary[name]['value'], 2)} {unit}", "{low:z,.2f} to {high:z,.2f}".format(**summary[name])
        )
        for name, (label, unit) in _HEADLINES.items()
    ]
    notes = [
        f"{label}: {said[label]}."
        for label in ("Indoors", "Opt-outs", "Net energy", "Pre-cooling, release")
        if label in said
    ]
    text = f"The true effect {words.which_events(summary)}, against the same homes never called. "
    text += f"The {said['How sure']}."
    each = {
        "Start": [clock(one.isoformat()) for one in events["time"]],
        **{f"{label} ({unit})": events[name].map("{:z,.2f}".format) for name, (label, unit) in _HEADLINES.items()},
        "Indoors at the end": [words.temperature(summary, one) for one in events["final_air_c"]],
        "Opted out (%)": events["most_opted_out_pct"].map("{:.1f}".format),
    }
    course = _course(summary, timeline, _hourly(folder, "impact", summary, timeline), pd.DataFrame(columns=["time"]))
    return [
        Section("What the events give", text, [cards, notes]),
        _by_hour(summary, hours),
        *([_credited(summary)] if "credited" in summary else []),
        Section("Load and temperature", "Hourly means over the samples.", [course]),
        *[Section("Each event", "", [pd.DataFrame(each)])] * (len(events) > 1),
    ]


def _by_hour(summary: Any, hours: pd.DataFrame) -> Section:
    hours = hours.assign(label=hours["phase"].map(words.PHASES) + " " + hours["hour"].abs().astype(str))
    own = hours[hours["overrides"] == summary["overrides"]]
    error = {"array": own["change_high_kw_per_home"] - own["change_kw_per_home"], "color": INK, "thickness": 1}
    name = "Rate of overrides {:g}".format
    traces = [go.Bar(x=own["label"], y=own["change_kw_per_home"], name=name(summary["overrides"]), error_y=error)]
    traces += [
        go.Scatter(
            x=rows["label"], y=rows["change_kw_per_home"], name=name(rate), line={"color": colour, "dash": DASHES[1]}
        )
        for (rate, rows), colour in zip(hours.drop(own.index).groupby("overrides"), COLOURS[1:], strict=False)
    ]
    figure = go.Figure(traces, {"yaxis": {"title": "Change (kW a home)"}, "height": 340, "template": "none"})
    table = {
        "Hour": own["label"],
        "Change (kW a home)": own["change_kw_per_home"].map("{:+z.2f}".format),
        "Change (MW)": (own["change_kw_per_home"] * summary["aggregation"]["buildings"] / 1000).map("{:+z,.2f}".format),
        "Indoors": [words.temperature(summary, one) for one in own["air_c"]],
        "Without the event": [words.temperature(summary, one) for one in own["baseline_air_c"]],
        "Outside the band (%)": own["outside_band_pct"].map("{:.1f}".format),
        "Opted out (%)": own["opted_out_pct"].map("{:.1f}".format),
    }
    text = (
        "Opt-outs decide the late hours, and how readily they come is an assumption. The rate is the share of "
        "occupants who take their thermostat back within two hours at the edge of their comfort band."
    )
    return Section("Hour by hour", text, [figure, pd.DataFrame(table)], shows_answer=True)


def _credited(summary: Any) -> Section:
    rows = [
        {
            "Baseline": f"By {name}",
            "Credited": number(one["credited_kw_per_home"], 2),
            "True cut": number(summary["cut_kw_per_home"]["value"], 2),
            "Bias": words.with_range(one["bias_kw_per_home"], "", "+z.2f"),
            "Spread": number(one["spread_kw_per_home"], 2),
            "Added by pre-cooling": words.with_range(one["inflation_kw_per_home"], "", "+z.2f"),
        }
        for name, one in summary["credited"].items()
    ]
    text = (
        "In kW a home, from the fleet's mean meter. The bias is the credit less the true cut, and the spread is the "
        "standard deviation of that error for one event. The forms resemble market rules, and claim no compliance."
    )
    return Section("What would be credited", text, [pd.DataFrame(rows)])


def replayed(folder: Path, summary: Any, timeline: Timeline) -> list[Section]:
    impact, measured = (_hourly(folder, name, summary, timeline) for name in ("impact", "measured"))
    said = [f"{label}: {text}." for label, text in words.replay_in_words(summary).items()]
    text = "The change is against the set points that are usual without events. Before and after are two hours each."
    course = _course(summary, timeline, impact, measured.dropna(axis=1, how="all"))
    sections = [
        Section("The log's events", text, [said]),
        Section("Load and temperature", "Drag to zoom in.", [course], shows_answer=True),
    ]
    if "fit" in summary:
        table = pd.DataFrame(summary["fit"].items(), columns=["Parameter", "Value"])
        sections.append(Section("The fitted population", "To test it, replay days that the fit has not seen.", [table]))
    return sections
