"""``report.html``: a run's answer first, then the evidence for it."""

from pathlib import Path
from typing import Any

import pandas as pd

from hvactwin.core import files
from hvactwin.core.errors import InputError, cause_of
from hvactwin.results.answers import answer_of
from hvactwin.results.folder import read_json, read_summary
from hvactwin.results.html import report_adequacy, report_bids, report_events
from hvactwin.results.html import report_figures as figures
from hvactwin.results.html import report_summary as summaries
from hvactwin.results.html.charts import Section, number, write_page
from hvactwin.results.html.report_grid import dispatch_section, lines_section, outage_sections, price_sections
from hvactwin.results.html.report_homes import homes_sections
from hvactwin.results.html.report_schedule import schedule_section
from hvactwin.results.html.report_tables import Timeline, read_thinned
from hvactwin.results.html.report_validation import validation_section
from hvactwin.results.summary_types import ComfortSummary, Summary

PLOTTED_FLEETS = 3
_ANSWER_SECTIONS = {
    "bid": report_bids.made,
    "bid-test": report_bids.tested,
    "event": report_events.simulated,
    "adequacy": report_adequacy.studied,
    "event-replay": report_events.replayed,
    "calibrate-fleet-mean": report_events.replayed,
}


def write_report(folder: Path) -> Path:
    """Write the report of any run, whether complete, incomplete or failed, and return its path."""
    summary = read_summary(folder)
    try:
        intro, sections = describe_run(folder, summary)
        answer = _answer(folder, summary)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{folder} is not as `hvactwin run` wrote it ({cause_of(error)}). "
            "Restore the edited file, or run the scenario again."
        ) from error
    return write_page(folder / files.REPORT, summary["name"] or folder.name, intro, sections, answer)


def _answer(folder: Path, summary: Summary) -> str:
    """The report's opening sentences, with the verdict on comfort if the run has been validated."""
    if summary["status"] != "complete" or not (summary.get("kind") or (folder / "fleets.csv").exists()):
        return ""
    path = folder / files.VALIDATION
    validation = read_json(path, "Run `hvactwin validate` again.") if path.exists() else {}
    return f"{answer_of(folder, summary)} {validation.get('verdict', {}).get('text', '')}".strip()


def describe_run(folder: Path, summary: Summary) -> tuple[str, list[Section]]:
    alerts, warnings = summaries.alert_sections(summary), summaries.warning_sections(summary)
    if (kind := str(summary.get("kind"))) in files.ANSWERS_ONLY and summary["status"] == "complete":
        span, homes = Timeline.of(summary | {"steps": 1}), summary["aggregation"]["buildings"]
        intro = f"{span.start:%d %B %Y, %H:%M} to {span.end:%d %B %Y, %H:%M}. {summaries.counted(homes, 'building')}."
        return intro, _ANSWER_SECTIONS[kind](folder, summary, span) + warnings
    if not summary.get("steps"):
        return f"Run {summary['run_id']}. No step was recorded.", alerts + warnings
    timeline = Timeline.of(summary)
    if summary.get("kind") == "schedule":
        fleets = read_thinned(folder, "fleets", timeline)
        sections = [schedule_section(folder, summary, timeline), comfort_section(timeline, fleets, summary["comfort"])]
        return summaries.introduction(summary, timeline), sections + homes_sections(
            timeline, summary, fleets
        ) + warnings
    system, plan, generators, fleets, lines = (
        read_thinned(folder, table, timeline) for table in ("system", "plan", "generators", "fleets", "lines")
    )
    sections = [*alerts, *summaries.saving_sections(summary), summaries.answer_section(summary)]
    if system.empty or plan.empty or generators.empty:
        text = "The run's tables are not in its folder. If it was killed, hvactwin run --resume finishes it."
        sections.append(Section("No figures", text))
    else:
        fuels = read_thinned(folder, "fuels", timeline) if "grid" in summary else pd.DataFrame()
        sections += [dispatch_section(timeline, system, generators, fuels), forecast_section(timeline, system, plan)]
        sections += outage_sections(timeline, system, generators, fleets)
        sections += price_sections(timeline, system, read_thinned(folder, "buses", timeline))
    if not fleets.empty:
        sections += [reserve_section(timeline, fleets), comfort_section(timeline, fleets, summary["comfort"])]
        sections += homes_sections(timeline, summary, fleets)
    if (folder / files.VALIDATION).exists():
        validation = read_json(folder / files.VALIDATION, "Run `hvactwin validate` again.")
        sections.append(validation_section(timeline, validation))
    if not lines.empty:
        sections.append(lines_section(timeline, lines))
    sections += [summaries.cost_section(summary), summaries.solver_section(summary), *warnings]
    return summaries.introduction(summary, timeline), [*sections, summaries.provenance_section(summary)]


def forecast_section(timeline: Timeline, system: pd.DataFrame, plan: pd.DataFrame) -> Section:
    wind, load, outdoor = (
        number(system[error].mean(), 1) for error in ("wind_error_mw", "load_error_mw", "outdoor_error_k")
    )
    text = f"Mean absolute forecast error: wind {wind} MW, load {load} MW, outdoor air {outdoor} K."
    if system["wind_mw"].any() and timeline.point_minutes == timeline.step_minutes:
        foreseen = system["wind_mw"].between(plan["wind_low_mw"] - 1e-3, plan["wind_high_mw"] + 1e-3)
        text += f" The wind lay outside the plan's scenarios for {number(system['hours'][~foreseen].sum(), 1)} h."
    return Section("Forecast against actual", text, [figures.forecast_figure(timeline, system, plan)])


def reserve_section(timeline: Timeline, fleets: pd.DataFrame) -> Section:
    baseline = "the baseline that was declared" if "planned_rebound_mw" in fleets else "that of thermostats alone"
    text = f"Reserve that was bought and called, as a change in HVAC load from {baseline}. Below zero cuts load."
    rows = [
        {
            "Fleet": name,
            "Peak load (MW)": fleet["power_mw"].max(),
            "Most sold to raise (MW)": fleet["raise_capacity_mw"].max(),
            "Most sold to lower (MW)": fleet["lower_capacity_mw"].max(),
            "Mean tracking error (MW)": fleet["tracking_error_mw"].mean(),
        }
        for name, fleet in fleets.groupby("fleet", sort=False)
    ]
    return Section("Reserve", text, [figures.reserve_figure(timeline, fleets), pd.DataFrame(rows)], shows_answer=True)


def comfort_section(timeline: Timeline, fleets: pd.DataFrame, comfort: ComfortSummary) -> Section:
    text = (
        "Buildings differ in set point and band, so the lower panel puts them on one scale: "
        "each is comfortable between -1 and 1. Discomfort is kelvin outside the band, summed over time."
    )
    outside = fleets.groupby("fleet", sort=False)["outside_band_pct"].mean().nlargest(PLOTTED_FLEETS)
    count = fleets["fleet"].nunique()
    if count > PLOTTED_FLEETS:
        text += f" Shown: the {PLOTTED_FLEETS} fleets of {count} that are outside their bands most."
    items: list[Any] = []
    for name in outside.index:
        items += [f"Fleet {name}"] * (count > 1) + [figures.comfort_figure(timeline, fleets[fleets["fleet"] == name])]
    rows = [
        (label, number(ours, 3), number(theirs, 3))
        for label, ours, theirs in (
            ("Discomfort, mean per building (K·h)", comfort["discomfort_kh"], comfort["thermostat_discomfort_kh"]),
            ("Furthest outside a band (K)", comfort["worst_excursion_k"], comfort["thermostat_worst_excursion_k"]),
        )
    ]
    return Section("Comfort", text, [*items, pd.DataFrame(rows, columns=["", "This run", "Thermostats alone"])])
