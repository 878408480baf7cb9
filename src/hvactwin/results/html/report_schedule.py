"""The report of a schedule: what it saved, and then what any run shows of its fleets."""

from pathlib import Path
from typing import Any

from hvactwin.results.html.charts import BLUE, INK, ORANGE, Card, Section, number
from hvactwin.results.html.report_figures import Panel, curve, stacked_panels
from hvactwin.results.html.report_summary import dollars, percent
from hvactwin.results.html.report_tables import Timeline, read_thinned


def schedule_section(folder: Path, summary: Any, timeline: Timeline) -> Section:
    cost, saving_usd, homes = summary["cost_usd"], summary["saving_usd"], summary["aggregation"]["buildings"]
    share = f"{percent(saving_usd / cost['baseline'])} of " if cost["baseline"] > 0 else "Against "
    cards = [
        Card("Saving", dollars(saving_usd), f"{share}{dollars(cost['baseline'])} on thermostats alone"),
        Card("Saving a home", dollars(saving_usd / homes, 2), f"Over {number(homes, 0)} buildings"),
        Card(
            "Heat still borrowed at the end",
            f"{number(summary['borrowed_mwh'], 1)} MWh",
            "The saving does not pay for it",
        ),
        Card("Worse than on a thermostat", percent(summary["comfort"]["excess_rate"], 2), "Of building-days"),
    ]
    profile = read_thinned(folder, "schedule", timeline)
    power = [
        curve("Thermostats alone", profile["baseline_mw"], INK, "dash", 1.4),
        curve("Scheduled", profile["scheduled_mw"], ORANGE, "dot"),
        curve("Actual", profile["hvac_mw"], BLUE),
    ]
    price = [curve("Price", profile["price_usd_per_mwh"], INK)]
    figure = stacked_panels(timeline, Panel("HVAC power (MW)", power, 260), Panel("Price (USD/MWh)", price, 130))
    text = (
        "The plan is made on the forecast. The homes then follow it in the weather that comes, with their own errors."
    )
    return Section("Schedule", text, [figure, cards], shows_answer=True)
