"""The report's section on what the calls did to the homes: starts, overrides, strip heat and rebound."""

import pandas as pd
import plotly.graph_objects as go

from hvactwin.results.html.charts import BLUE, INK, ORANGE, VERMILION, Card, Section, number
from hvactwin.results.html.report_figures import Panel, Trace, curve, stacked_panels
from hvactwin.results.html.report_summary import percent
from hvactwin.results.html.report_tables import Timeline
from hvactwin.results.summary import in_the_field
from hvactwin.results.summary_types import Summary


def homes_sections(timeline: Timeline, summary: Summary, fleets: pd.DataFrame) -> list[Section]:
    if "homes" not in summary or not in_the_field(summary["homes"]):
        return []
    homes, reserve = summary["homes"], summary["reserve"]
    home_days = summary["aggregation"]["buildings"] * timeline.steps * timeline.step_minutes / 1440
    starts = f"{number(homes['baseline_starts'] / home_days, 1)} on thermostats alone"
    if homes["extra_starts"] is not None:
        starts += f" ({'+' * (homes['extra_starts'] > 0)}{percent(homes['extra_starts'], 0)})"
    a_home_kw = 1000 * reserve["rebound_peak_mw"] / summary["aggregation"]["buildings"]
    cards = [
        Card("Starts a home a day", number(homes["starts"] / home_days, 1), starts),
        Card(
            "Overrides a home a day",
            number(homes["overrides"] / home_days, 2),
            f"{number(homes['overrides'], 0)} in all",
        ),
        Card(
            "Strip heat",
            f"{number(homes['backup_mwh'], 1)} MWh",
            f"{number(homes['baseline_backup_mwh'], 1)} MWh on thermostats alone",
        ),
        Card(
            "Highest snap-back",
            f"{number(reserve['rebound_peak_mw'], 2)} MW",
            f"{number(a_home_kw, 2)} kW a home; {number(reserve['rebound_mwh'], 1)} MWh in all",
        ),
    ]
    text = (
        "The snap-back, or rebound, is load above the thermostats' that was not called for. Most of it gives back the "
        "heat that calls have borrowed. Homes that cycle always show a little more, because they are out of step with "
        "their copy on thermostats."
    )
    return [Section("Starts, overrides, strip heat and snap-back", text, [cards, homes_figure(timeline, fleets)])]


def homes_figure(timeline: Timeline, fleets: pd.DataFrame) -> go.Figure:
    by_time = fleets.drop(columns="fleet").groupby(level="time")
    total, highest = by_time.sum(), by_time.max()

    def compared(column: str, scale: float = 1.0) -> list[Trace]:
        return [
            curve("Thermostats alone", scale * total[f"baseline_{column}"], INK, "dash", 1.4),
            curve("Actual", scale * total[column], BLUE),
        ]

    snap_back = [curve("Snap-back", total["rebound_mw"], VERMILION)]
    if "planned_rebound_mw" in total:
        snap_back.append(curve("Planned", total["planned_rebound_mw"], INK, "dot", 1.4))
    panels = [Panel("Snap-back (MW)", snap_back, 130)]
    if total["baseline_starts"].any():
        panels.insert(0, Panel("Starts a minute", compared("starts", 1 / timeline.step_minutes), 160))
    if total["backup_mw"].any() or total["baseline_backup_mw"].any():
        panels.append(Panel("Strip heat (MW)", compared("backup_mw"), 150))
    if highest["overridden_pct"].any() or highest["offline_pct"].any():
        worst = ", worst fleet" * (fleets["fleet"].nunique() > 1)
        unreached = [
            curve(f"Overridden{worst}", highest["overridden_pct"], ORANGE),
            curve(f"Offline{worst}", highest["offline_pct"], INK, "dot", 1.4),
        ]
        panels.append(Panel("Homes (%)", unreached, 130))
    return stacked_panels(timeline, *panels).update_yaxes(rangemode="tozero")
