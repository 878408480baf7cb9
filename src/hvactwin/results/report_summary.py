"""The sections of the report that ``summary.json`` alone fills."""

from typing import Any, TypeAlias

import pandas as pd

from hvactwin.results.charts import NO_VALUE, Card, Section, number
from hvactwin.results.report_tables import Timeline

Summary: TypeAlias = dict[str, Any]

COST_PARTS = {
    "fuel": "Fuel, as scheduled",
    "start_stop": "Starts and stops",
    "schedule_slack": "Curtailment and shedding in the schedule",
    "reserve_capacity": "HVAC reserve: capacity",
    "reserve_deployment": "HVAC reserve: calls",
    "regulation": "Units moved off their schedule",
    "curtailment": "Wind curtailed",
    "shedding": "Load shed",
    "imbalance": "Imbalance",
    "borrowed_heat": "Energy owed to the buildings at the end",
    "total": "Total",
}


def percent(share: float | None, decimals: int = 1) -> str:
    return NO_VALUE if share is None else f"{number(100 * share, decimals)}%"


def counted(count: float, noun: str) -> str:
    return f"{number(count, 0)} {noun}{'' if count == 1 else 's'}"


def introduction(summary: Summary, timeline: Timeline) -> str:
    aggregation = summary["aggregation"]
    text = (
        f"{timeline.start:%d %B %Y, %H:%M} to {timeline.end:%d %B %Y, %H:%M}, "
        f"in {timeline.step_minutes}-minute steps."
    )
    if aggregation["rows"]:
        text += (
            f" {counted(aggregation['buildings'], 'building')} ({number(aggregation['rows'])} modelled); "
            f"aggregation: {aggregation['method']}, {aggregation['basis']} basis."
        )
    if timeline.point_minutes > timeline.step_minutes:
        text += (
            f" Figures, and the tables under them, use {timeline.point_minutes}-minute means; "
            "line loading and the temperature range keep their extremes."
        )
    return text


def alert_sections(summary: Summary) -> list[Section]:
    """What a reader must know before trusting any figure."""
    alerts = []
    if summary["status"] != "complete":
        failed = summary["status"] == "failed"
        text = "It stopped for the cause below." if failed else "It was interrupted, or is still going."
        if summary.get("steps"):
            text += f" Every figure covers only the {counted(summary['steps'], 'step')} recorded."
        cause = [[summary["error"]]] if summary.get("error") else []
        alerts.append(
            Section("This run failed" if failed else "This run is incomplete", text, cause, alert=True)
        )
    if problems := (summary.get("audit") or {}).get("problems"):
        text = "The independent recheck of the tables disagrees with the run. Do not rely on its figures."
        alerts.append(Section("The audit failed", text, [problems], alert=True))
    return alerts


def answer_section(summary: Summary, has_fleet: bool) -> Section:
    cost, energy = summary["cost_usd"], summary["energy_mwh"]
    served_mwh = energy["load"] + energy["hvac"] - energy["shed"]
    detail = f"${number(cost['total'] / served_mwh, 2)} per MWh served" if served_mwh > 0 else ""
    cards = [Card("Total cost", f"${number(cost['total'], 0)}", detail)]
    cards += (
        fleet_cards(summary) if has_fleet else [Card("HVAC reserve", "None", "The scenario has no fleet")]
    )
    curtailed = (
        f" ({percent(energy['curtailed'] / energy['wind'])} of the wind)" if energy["wind"] > 0 else ""
    )
    audit = summary.get("audit") or {}
    verdict = {True: "passed", False: "failed", None: "not run"}[audit.get("passed")]
    text = (
        f"Wind curtailed: {number(energy['curtailed'], 1)} MWh{curtailed}. "
        f"Load shed: {number(energy['shed'], 1)} MWh. Audit {verdict}. "
        f"Solver gap {percent(summary['dispatch']['gap'], 2)}. "
        f"{counted(len(summary['warnings']), 'warning')}."
    )
    return Section("Result", items=[cards, text])


def fleet_cards(summary: Summary) -> list[Card]:
    cost, reserve, comfort = summary["cost_usd"], summary["reserve"], summary["comfort"]
    paid = f"Fleets earned ${number(cost['reserve_capacity'] + cost['reserve_deployment'], 0)} in all"
    delivered = Card("Reserve delivered", "No call")
    if reserve["delivered_share"] is not None:
        detail = f"{number(reserve['delivered_mwh'])} of {number(reserve['called_mwh'])} MWh called"
        delivered = Card("Reserve delivered", percent(reserve["delivered_share"]), detail)
    return [
        Card("Reserve capacity sold", f"{number(reserve['sold_mwh'])} MWh", paid),
        delivered,
        Card(
            "Added discomfort",
            f"{number(comfort['excess_discomfort_kh'], 3)} K·h",
            f"Per building. {percent(comfort['excess_rate'])} of buildings did "
            "over 0.1 K worse than on a thermostat",
        ),
    ]


def cost_section(summary: Summary) -> Section:
    settled, dispatch = summary["cost_usd"], summary["dispatch"]
    expected = {**dispatch["expected_cost_usd"], "total": dispatch["objective_usd"]}
    parts = [*(part for part in {**settled, **expected} if part != "total"), "total"]
    table = pd.DataFrame(
        {
            "Part": [COST_PARTS.get(part, part) for part in parts],
            "Expected a day ahead (USD)": [number(expected.get(part), 0) for part in parts],
            "Settled (USD)": [number(settled.get(part), 0) for part in parts],
        }
    )
    text = (
        "The plan's expectation over its wind scenarios, and what the actual wind, load and weather cost. "
        f"Apart from this total, the fuel actually burnt cost ${number(summary['fuel_burnt_usd'], 0)}."
    )
    return Section("Cost", text, [table])


def solver_section(summary: Summary) -> Section:
    dispatch = summary["dispatch"]
    rows = {
        "Objective (USD)": number(dispatch["objective_usd"], 0),
        "Proven lower bound (USD)": number(dispatch["bound_usd"], 0),
        "Gap": percent(dispatch["gap"], 3),
        "Variables": number(dispatch["variables"]),
        "Binary variables": number(dispatch["binaries"]),
        "Real-time steps with relaxed limits": number(dispatch["relaxed_steps"]),
    }
    for stage, seconds in summary.get("timings_s", {}).items():
        rows[f"Time: {stage.replace('_', ' ')} (s)"] = number(seconds, 1)
    text = "The day-ahead commitment reached the gap asked for."
    if dispatch["status"] != "optimal":
        text = (
            "The day-ahead solver stopped at its time limit. The plan is feasible; a cheaper one may exist."
        )
    return Section("Solver", text, [pd.DataFrame(rows.items(), columns=["Quantity", "Value"])])


def warning_sections(summary: Summary) -> list[Section]:
    warnings = summary["warnings"]
    return [Section("Warnings", items=[warnings]) if warnings else Section("Warnings", "None.")]


def provenance_section(summary: Summary) -> Section:
    versions = ", ".join(f"{name} {version}" for name, version in summary.get("versions", {}).items())
    text = f"Run {summary['run_id']}. To repeat it, give the scenario.toml beside this file to hvactwin run."
    return Section("Source", text, [versions])
