"""The report's section on ``validation.json``."""

from datetime import datetime
from typing import Any

import pandas as pd

from hvactwin.results.html.charts import Card, Section, number
from hvactwin.results.html.report_figures import validation_figure
from hvactwin.results.html.report_summary import counted, percent
from hvactwin.results.html.report_tables import Timeline
from hvactwin.results.summary import in_the_field


def validation_section(timeline: Timeline, validation: dict[str, Any]) -> Section:
    changed = ", ".join(f"{key} = {value}" for key, value in validation.get("overrides", {}).items())
    text = (
        f"The run replayed under {counted(validation['samples'], 'weather sample')}, "
        f"with feedback {'on' if validation['feedback'] else 'off'}. Errors: {validation['errors']}. "
        f"{f'Changed for this test: {changed}. ' if changed else ''}"
        f"Held fixed: {validation['held_fixed']} "
        "Brackets hold 95% intervals."
    )
    if verdict := validation.get("verdict"):
        text = f"{verdict['text']} {text}"
    drawn = validation["fan"].get("samples", validation["samples"])
    items = [
        cards(validation),
        comparison(validation),
        f"Building {validation['fan']['id']}, the one that fares worst, over {counted(drawn, 'sample')}:",
        validation_figure(timeline, validation["fan"]),
        worst_buildings(validation),
        worst_hours(validation),
        [f"Warning: {text}" for text in validation["warnings"]],
    ]
    return Section(
        "Validation", text, [item for item in items if not isinstance(item, pd.DataFrame | list) or len(item)]
    )


def interval(low: float, high: float) -> str:
    return f"[{percent(low, 2)}, {percent(high, 2)}]"


def cards(validation: dict[str, Any]) -> list[Card]:
    violation, delivered = validation["controlled"]["violation_probability"], validation["delivered_share"]
    shown = [
        Card(
            "Worse than a thermostat",
            percent(validation["excess_rate"], 2),
            f"{interval(*validation['excess_rate_interval'])} of building-days, by over 0.1 K; "
            f"risk asked: {percent(validation['risk'])}",
        ),
        Card(
            "Worst chance of discomfort",
            percent(violation["value"], 2),
            f"{interval(violation['low'], violation['high'])}; "
            f"thermostats alone: {percent(validation['thermostat']['violation_probability']['value'], 2)}",
        ),
    ]
    if delivered is not None:
        detail = f"{interval(delivered['low'], delivered['high'])} of {number(validation['called_mwh'])} MWh"
        shown.append(Card("Reserve delivered", percent(delivered["value"]), detail))
    if missed := validation.get("tracking_error"):
        shown.append(Card("Tracking error", percent(missed["value"]), interval(missed["low"], missed["high"])))
    if effect := validation.get("effect_share"):
        shown.append(
            Card("True effect of the calls", percent(effect["value"]), interval(effect["low"], effect["high"]))
        )
    return shown


def comparison(validation: dict[str, Any]) -> pd.DataFrame:
    def estimate(values: dict[str, float], scale: float, decimals: int) -> str:
        value, low, high = (number(scale * values[key], decimals) for key in ("value", "low", "high"))
        return f"{value} [{low}, {high}]"

    table = {
        "": [
            "Chance of being outside the band, worst building and instant (%)",
            "Chance of being outside the band, mean (%)",
            "Discomfort per building (K·h)",
            "Furthest outside a band (K)",
        ]
    }
    for header, key in (("Controlled", "controlled"), ("Thermostats alone", "thermostat")):
        outcome = validation[key]
        table[header] = [
            estimate(outcome["violation_probability"], 100, 2),
            estimate(outcome["mean_violation_probability"], 100, 2),
            estimate(outcome["discomfort_kh"], 1, 3),
            number(outcome["worst_excursion_k"], 2),
        ]
    homes = validation.get("homes", {})
    if in_the_field({name: found["value"] for name, found in homes.items()}):
        for label, ours, theirs, decimals in (
            ("Compressor starts", homes["starts"], homes["baseline_starts"], 0),
            ("Strip heat (MWh)", homes["backup_mwh"], homes["baseline_backup_mwh"], 2),
            ("Overrides", homes["overrides"], None, 0),
            ("Snap-back (MWh)", validation["rebound_mwh"], None, 2),
        ):
            row = label, estimate(ours, 1, decimals), estimate(theirs, 1, decimals) if theirs else ""
            for column, text in zip(table.values(), row, strict=True):
                column.append(text)
    return pd.DataFrame(table)


def worst_buildings(validation: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Worst buildings": building["id"],
            "Days worse than a thermostat": percent(building["excess_rate"]),
            "Discomfort (K·h)": number(building["discomfort_kh"], 3),
            "On a thermostat (K·h)": number(building["thermostat_discomfort_kh"], 3),
        }
        for building in validation["worst_buildings"]
    )


def worst_hours(validation: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Worst hours": f"{datetime.fromisoformat(hour['time']):%a %d %b %H:%M}",
            "Chance of being outside the band": percent(hour["violation_probability"]),
            "On a thermostat": percent(hour["thermostat_violation_probability"]),
        }
        for hour in validation["worst_hours"]
    )
