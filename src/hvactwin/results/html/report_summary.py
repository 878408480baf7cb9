"""The sections of the report that ``summary.json`` alone fills."""

import pandas as pd

from hvactwin.results.html.charts import NO_VALUE, Card, Section, number
from hvactwin.results.html.report_tables import Timeline
from hvactwin.results.saving import in_words
from hvactwin.results.summary_types import Summary

COST_PARTS = {
    "fuel": "Fuel",
    "start_stop": "Starts and stops",
    "schedule_slack": "Curtailment and shedding in the schedule",
    "reserve_capacity": "HVAC reserve: capacity",
    "reserve_deployment": "HVAC reserve: calls",
    "regulation": "Units moved off their schedule",
    "curtailment": "Curtailment",
    "shedding": "Load shed",
    "imbalance": "Imbalance",
    "borrowed_heat": "Heat still borrowed at the end",
    "stored_energy": "Energy taken from storage, less that put in",
    "starts_tomorrow": "Starts left to the next day (not settled)",
    "reserve_shortfall": "Penalty for short operating reserve (not settled)",
    "total": "Total",
}
SAVING_PARTS = {
    "fuel": "Fuel (USD)",
    "start_stop": "Starts and stops",
    "unserved": "Unserved load",
    "stored_energy": "Energy left in storage",
    "payments": "Payments to the fleets",
    "borrowed_heat": "Heat still borrowed at the end",
}


def percent(share: float | None, decimals: int = 1) -> str:
    return NO_VALUE if share is None else f"{number(100 * share, decimals)}%"


def counted(count: float, noun: str) -> str:
    return f"{number(count, 0)} {noun}{'' if count == 1 else 's'}"


def introduction(summary: Summary, timeline: Timeline) -> str:
    aggregation = summary["aggregation"]
    text = (
        f"{timeline.start:%d %B %Y, %H:%M} to {timeline.end:%d %B %Y, %H:%M}, in {timeline.step_minutes}-minute steps."
    )
    if aggregation["rows"]:
        simulated = aggregation.get("simulated", aggregation["rows"])
        kinds = f", of {number(aggregation['rows'])} kinds" * (simulated > aggregation["rows"])
        text += (
            f" {counted(aggregation['buildings'], 'building')} ({number(simulated)} modelled{kinds}); "
            f"aggregation: {aggregation['method']}, {aggregation['basis']} basis."
        )
    if timeline.point_minutes > timeline.step_minutes:
        text += (
            f" Curves and peaks are {timeline.point_minutes}-minute means; "
            "line loading, snap-back and the temperature range keep their extremes."
        )
    return text


def alert_sections(summary: Summary) -> list[Section]:
    """What a reader must know before trusting any figure."""
    alerts = []
    if summary["status"] != "complete":
        failed = summary["status"] == "failed"
        text = "The cause is given below." if failed else "It was interrupted, or is still going."
        if summary.get("steps"):
            text += (
                f" Results cover only the {counted(summary['steps'], 'step')} recorded, "
                "while day-ahead figures cover whole days."
            )
        cause = [[summary["error"]]] if summary.get("error") else []
        alerts.append(Section("This run failed" if failed else "This run is incomplete", text, cause, alert=True))
    if "audit" in summary and (problems := summary["audit"]["problems"]):
        text = "The independent recheck of the tables disagrees with the run. Do not rely on its figures."
        alerts.append(Section("The audit failed", text, [problems], alert=True))
    return alerts


def dollars(usd: float, decimals: int = 0) -> str:
    return f"{'-' * (round(usd, decimals) < 0)}${number(abs(usd), decimals)}"


def saving_sections(summary: Summary) -> list[Section]:
    if "saving" not in summary:
        return []
    found, home = summary["saving"], summary["per_home"]

    def card(label: str, usd: float, interval_usd: list[float] | None) -> Card:
        detail = (
            "95% interval: {} to {}".format(*map(dollars, interval_usd)) if interval_usd else "One day: no interval"
        )
        return Card(label, dollars(usd), detail)

    co2 = "" if found["co2_t"] is None else f"CO2 saved: {number(found['co2_t'], 1)} t"
    cards = [
        card("Saving before payments", found["production_usd"], found["production_interval_usd"]),
        card("Saving after payments", found["net_usd"], found["net_interval_usd"]),
        Card(
            "A home earned",
            dollars(home["earnings_usd"], 2),
            f"Its energy use changed by {home['extra_kwh']:+z,.2f} kWh",
        ),
        Card("Peak lowered by", f"{number(found['peak_mw'], 1)} MW", co2),
    ]
    if (at_prices_usd := found.get("at_prices_usd")) is not None:
        cards.insert(2, Card("Value at prices", dollars(at_prices_usd), "Those of the run without fleets"))
    parts = pd.DataFrame([{SAVING_PARTS[part]: number(usd, 0) for part, usd in found["parts_usd"].items()}])
    text = f"Against the same days with the fleets on their thermostats. {in_words(found)}"
    return [Section("What the fleets saved", text, [cards, parts])]


def answer_section(summary: Summary) -> Section:
    expected = f"${number(summary['dispatch']['objective_usd'], 0)} expected a day ahead"
    cost = Card("Total cost", dollars(summary["cost_usd"]["total"]), expected)
    if "production_cost_usd" in summary:
        co2 = "" if summary["co2_t"] is None else f"; {number(summary['co2_t'], 0)} t of CO2"
        detail = f"Peak {number(summary['peak_mw'], 1)} MW{co2}"
        cost = Card("Production cost", dollars(summary["production_cost_usd"]["total"]), detail)
    has_fleet = summary["aggregation"]["rows"] > 0
    fleets = fleet_cards(summary) if has_fleet else [Card("HVAC reserve", "None", "There is no fleet")]
    return Section("Result", items=[[cost, *fleets], grid_cards(summary)])


def grid_cards(summary: Summary) -> list[Card]:
    energy, dispatch = summary["energy_mwh"], summary["dispatch"]
    curtailed = f"{percent(energy['curtailed'] / energy['wind'])} of the wind" if energy["wind"] else "No wind"
    if energy.get("solar"):
        curtailed += f"; {number(energy['solar_curtailed'], 1)} MWh of sun"
    shed = f"Costing ${number(summary['cost_usd']['shedding'], 0)}" if energy["shed"] > 1e-3 else "All was served"
    solved = "Day-ahead commitment" if dispatch["status"] == "optimal" else "Stopped at the time limit"
    audited = "Not run"
    if "audit" in summary:
        audited = "Passed" if summary["audit"]["passed"] else "Failed"
    return [
        Card("Wind curtailed", f"{number(energy['curtailed'], 1)} MWh", curtailed),
        Card("Load shed", f"{number(energy['shed'], 1)} MWh", shed),
        Card("Solver gap", percent(dispatch["gap"], 2), solved),
        Card("Independent audit", audited, f"The run has {counted(len(summary['warnings']), 'warning')}"),
    ]


def fleet_cards(summary: Summary) -> list[Card]:
    cost, reserve, comfort = summary["cost_usd"], summary["reserve"], summary["comfort"]
    paid = f"Fleets earned ${number(cost['reserve_capacity'] + cost['reserve_deployment'], 0)} in all"
    if (available := reserve.get("available_share")) is not None:
        paid = f"{percent(available)} was available. {paid}"
    delivered = Card("Reserve delivered", "No call")
    if reserve["delivered_share"] is not None:
        detail = f"{number(reserve['delivered_mwh'])} of {number(reserve['called_mwh'])} MWh called"
        if (effect := reserve.get("effect_share")) is not None:
            detail += f". True effect {percent(effect)}. Mean error {percent(reserve['tracking_error'] or 0)} of the "
            detail += f"capacity sold. The declared baseline was off by {percent(reserve['baseline_error'] or 0)}"
        delivered = Card("Reserve delivered", percent(reserve["delivered_share"]), detail)
    worse = f"{percent(comfort['excess_rate'], 2)} of building-days were over 0.1 K worse than on a thermostat"
    return [
        Card("Reserve capacity sold", f"{number(reserve['sold_mwh'])} MWh", paid),
        delivered,
        Card("Added discomfort per building", f"{number(comfort['excess_discomfort_kh'], 3)} K·h", worse),
    ]


def cost_section(summary: Summary) -> Section:
    settled, dispatch = summary["cost_usd"], summary["dispatch"]
    expected = {**dispatch["expected_cost_usd"], "total": dispatch["objective_usd"]}
    parts = [part for part in COST_PARTS if max(abs(expected.get(part, 0)), abs(settled.get(part, 0))) >= 0.5]
    table = pd.DataFrame(
        {
            "Part": [COST_PARTS[part] for part in parts],
            "Expected a day ahead (USD)": [number(expected.get(part), 0) for part in parts],
            "Settled (USD)": [number(settled.get(part), 0) for part in parts],
        }
    )
    text = "The plan's expectation over its scenarios, and what the actual wind, load and weather cost."
    if abs(summary["fuel_burnt_usd"] - settled["fuel"]) >= 0.5:
        text += f" Fuel is paid as scheduled here. The fuel really burnt cost ${number(summary['fuel_burnt_usd'], 0)}."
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
    if dispatch.get("recommitments"):
        rows["Commitments during the day"] = number(dispatch["recommitments"])
    for stage, seconds in summary.get("timings_s", {}).items():
        rows[f"Time: {stage.replace('_', ' ')} (s)"] = number(seconds, 1)
    text = "The day-ahead commitment reached the gap asked for."
    if dispatch["status"] != "optimal":
        text = "The day-ahead solver stopped at its time limit. The plan is feasible; a cheaper one may exist."
    return Section("Solver", text, [pd.DataFrame(rows.items(), columns=["Quantity", "Value"])])


def warning_sections(summary: Summary) -> list[Section]:
    warnings = summary["warnings"]
    notes = [one["text"] for one in summary.get("notices", ()) if one["severity"] == "note"]
    sections = [Section("Warnings", items=[warnings]) if warnings else Section("Warnings", "None.")]
    return sections + [Section("Notes", items=[notes])] * bool(notes)


def provenance_section(summary: Summary) -> Section:
    versions = ", ".join(f"{name} {version}" for name, version in summary.get("versions", {}).items())
    text = f"Run {summary['run_id']}. To repeat it, give the scenario.toml beside this file to hvactwin run."
    return Section("Source", text, [versions])
