"""The tables and the summary of a timetable of events."""

from collections.abc import Sequence
from dataclasses import asdict
from datetime import timedelta
from typing import Any

import pandas as pd

from hvactwin.controllers.events import PeakEvent
from hvactwin.core import files
from hvactwin.core.notices import Notice
from hvactwin.results import intervals
from hvactwin.results.events import fahrenheit
from hvactwin.runtime.progress import Progress
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.inputs.case import FleetCase
from hvactwin.workflows.answering import Answer
from hvactwin.workflows.event import walks
from hvactwin.workflows.event.credits import check_earlier_days, credit_answer, credits_of
from hvactwin.workflows.event.samples import EventSteps, sampled, with_other_use
from hvactwin.workflows.event.search import best_strategy
from hvactwin.workflows.event.timetable import AFTER_H, date_of, peak_event

_OF_AN_HOUR = ["air_c", "baseline_air_c", "outside_band_pct", "opted_out_pct"]


def ready_fleets(case: FleetCase) -> tuple[list[FleetCase], list[Notice]]:
    """A case for each fleet, with warm-up days. Raises ``InputError`` if the customer baselines lack history."""
    scenario, events = case.scenario, [peak_event(keys) for keys in case.scenario.events]
    first = date_of(events[0].first_command_s, scenario) - timedelta(days=scenario.programme.warm_up_days)
    fleets = walks.each_fleet(case, first, date_of(events[-1].released_s + 3600 * AFTER_H - 1, scenario))
    if scenario.programme.baselines:
        check_earlier_days(fleets[0], EventSteps.of_all(fleets[0], events))
    text = (
        f"The weather has only the days from {case.days[0].day.date} to {case.days[-1].day.date}, so the nearest one "
        "was repeated for the warm-up before the events, or for the hours after them. Add days to its file."
    )
    return fleets, [Notice("stand-in", text)] * (len(fleets[0].days) > len(case.days))


def simulated(fleets: Sequence[FleetCase], workers: Workers, progress: Progress) -> Answer:
    case, scenario = fleets[0], fleets[0].scenario
    events = _strategies(fleets, workers, progress)
    spans, times, step_h = EventSteps.of_all(case, events), walks.step_times(case), case.days[0].day.step_h
    by_rate, own_rate = sampled(fleets, events, workers, progress), scenario.twin.overrides
    metered = [with_other_use(case, record, number) for number, record in enumerate(by_rate[own_rate])]
    homes = sum(one.buildings for one in fleets)
    labelled = {
        (rate, sample, event): span.labelled(record, step_h)
        for rate, records in by_rate.items()
        for sample, record in enumerate(records)
        for event, span in enumerate(spans)
    }
    figures = {key: _figures(rows, step_h, homes) for key, rows in labelled.items() if key[0] == own_rate}
    by_event = pd.DataFrame(figures).T.rename_axis(["overrides", "sample", "event"])
    each, mean = by_event.groupby("event"), by_event.groupby("sample").mean()
    table = pd.DataFrame(map(asdict, events)).drop(columns="start_s").join(each.mean())
    table.insert(0, "time", [times[span.start].isoformat() for span in spans])
    table = table.join(_range(each["cut_kw_per_home"]).add_prefix("cut_").add_suffix("_kw_per_home"))
    hours = _by_hour(pd.concat(labelled, names=["overrides", "sample", "event", "step"]))
    first = walks.step_at(case, times[spans[0].first].normalize().timestamp())
    impact = impact_table([one.iloc[first:] for one in metered], times, homes, step_h)
    summary: dict[str, Any] = {
        "start": times[first].isoformat(),
        "end": (times[0] + timedelta(hours=len(metered[0]) * step_h)).isoformat(),
        "events": table[["time", "hours", "pre_hours", "pre_k", "release_hours"]].to_dict("records"),
        "samples": len(metered),
        "overrides": own_rate,
        "fahrenheit": scenario.programme.fahrenheit or any(one.offset_f or one.pre_f for one in scenario.events),
        "searched": any(one.most_snap_back_kw for one in scenario.events),
        "hours": hours.drop(columns=_OF_AN_HOUR).to_dict("records"),
        **{str(name): intervals.range_of(mean[name].to_numpy()) for name in mean},
    }
    tables = {files.IMPACT: impact, files.EVENTS: table, files.EVENT_HOURS: hours}
    if scenario.programme.baselines:
        jobs = [(case, spans, record) for record in metered]
        by_sample = workers.gather(credits_of, jobs, progress, "crediting them")
        summary["credited"], tables[files.CREDITS] = credit_answer(by_sample)
    notices = [
        Notice(
            "relaxed",
            f"The event at {keys.start:%Y-%m-%d %H:%M} snaps back by {kw:.2f} kW a home, over the limit of "
            f"{keys.most_snap_back_kw:g}. Allow a longer release, or choose a smaller offset.",
        )
        for keys, kw in zip(scenario.events, table["snap_back_kw_per_home"], strict=True)
        if keys.most_snap_back_kw and kw > keys.most_snap_back_kw
    ]
    return Answer(summary, tables, notices)


def _strategies(fleets: Sequence[FleetCase], workers: Workers, progress: Progress) -> list[PeakEvent]:
    listed = fleets[0].scenario.events
    jobs = [(fleets, peak_event(keys), keys.most_snap_back_kw) for keys in listed if keys.most_snap_back_kw]
    found = iter(workers.gather(best_strategy, jobs, progress, "searching for strategies") if jobs else ())
    return [next(found) if keys.most_snap_back_kw else peak_event(keys) for keys in listed]


def _figures(rows: pd.DataFrame, step_h: float, homes: float) -> dict[str, float]:
    """The cut, snap-back, energy and comfort figures of one event in one sample."""
    hourly_kw, during = rows.groupby(["phase", "hour"])["change_kw"].mean(), rows[rows["phase"] == "during"]
    cut_kw, snap_back_kw = -during["change_kw"].mean(), max([0, *hourly_kw.get("after", ())])
    air_change_k = during["air_c"] - during["baseline_air_c"]
    return {
        "cut_kw_per_home": cut_kw,
        "cut_mw": cut_kw * homes / 1000,
        "held_kw_per_home": -hourly_kw["during"].max(),
        "snap_back_kw_per_home": snap_back_kw,
        "snap_back_mw": snap_back_kw * homes / 1000,
        "net_kwh_per_home": rows["change_kw"].sum() * step_h,
        "owed_kwh_per_home": rows["owed_kwh"].iloc[-1],
        "final_air_c": during["air_c"].iloc[-1],
        "final_air_change_k": air_change_k.iloc[-1],
        "most_outside_band_pct": rows["outside_band_pct"].max(),
        "most_opted_out_pct": rows["opted_out_pct"].max(),
    }


def _range(samples: Any) -> pd.DataFrame:
    """The 95% prediction interval, as columns ``low`` and ``high``, of each group. A group has one value per sample."""
    half = intervals.range_factor(int(samples.size().iloc[0])) * samples.std()
    return pd.DataFrame({"low": samples.mean() - half, "high": samples.mean() + half})


def _by_hour(steps: pd.DataFrame) -> pd.DataFrame:
    """``event_hours.csv``: the mean over the events, by rate of overrides, phase and hour."""
    steps["phase"] = pd.Categorical(steps["phase"], ["before", "during", "after"])
    place = ["overrides", "phase", "hour"]
    by_sample = steps.groupby([*place, "sample"], observed=True).mean().groupby(place, observed=True)
    change = _range(by_sample["change_kw"]).add_prefix("change_").add_suffix("_kw_per_home")
    change.insert(0, "change_kw_per_home", by_sample["change_kw"].mean())
    return change.join(by_sample[_OF_AN_HOUR].mean()).reset_index()


def impact_table(records: Sequence[pd.DataFrame], times: pd.DatetimeIndex, homes: float, step_h: float) -> pd.DataFrame:
    """``impact.csv``: hourly means of the records of ``with_other_use``, with an interval if there are several."""
    per_hour = round(1 / step_h)
    hourly = pd.concat(one.groupby(one.index // per_hour * per_hour).mean() for one in records)
    by_hour = hourly.assign(change_kw=hourly["kw"] - hourly["baseline_kw"]).groupby(level=0)
    means = by_hour.mean()
    table = means[["baseline_kw", "kw", "change_kw"]].add_suffix("_per_home")
    table = table.join(means[["air_c", "outside_band_pct", "opted_out_pct"]])
    if len(records) > 1:
        table = table.join(_range(by_hour["change_kw"]).add_prefix("change_").add_suffix("_kw_per_home"))
    table = table.assign(
        **{name.replace("kw", "mw"): means[name] * homes / 1000 for name in ("baseline_kw", "change_kw")},
        other_kw_per_home=means["other_kw"],
        air_f=fahrenheit(means["air_c"]),
        baseline_air_c=means["baseline_air_c"],
        outdoor_c=means["outdoor_c"],
    )
    table.insert(0, "time", [one.isoformat() for one in times[means.index]])
    return table.reset_index(drop=True)
