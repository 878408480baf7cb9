"""What each form of customer baseline would credit for the simulated events, beside their true effect."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from hvactwin import baselines
from hvactwin.core.errors import InputError
from hvactwin.results import intervals
from hvactwin.scenarios.inputs.case import FleetCase
from hvactwin.workflows.event.samples import EventSteps
from hvactwin.workflows.event.walks import step_times

_FROM_EARLIER_DAYS = {
    "10-in-10": baselines.ten_in_ten,
    "high 5 of 10": baselines.high_5_of_10,
    "high 4 of 5": baselines.high_4_of_5,
}


def credits_of(case: FleetCase, spans: Sequence[EventSteps], record: pd.DataFrame) -> pd.DataFrame:
    """The credited and true cut in one sample, by event and customer baseline, from the fleet's mean meter.

    The warm-up days are left out. ``inflation_kw`` is the part of the credit that is due to the meter's having seen the
    pre-cooling.
    """
    day, keys, times = case.days[0].day, case.scenario.programme, step_times(case)
    metered = record.set_axis(times[: len(record)]).iloc[sum(one.day.steps for one in case.days[: keys.warm_up_days]) :]
    event_days, rows = {times[step].date() for span in spans for step in (span.start, span.end - 1)}, []
    for span in spans:
        start, hours, during = (
            times[span.start],
            (span.end - span.start) * day.step_h,
            record.iloc[span.start : span.end],
        )
        is_preparing = (times[span.first] <= metered.index) & (metered.index < start)
        by_form: dict[str, list[float]] = {}
        for load in metered["kw"], metered["kw"].mask(is_preparing, metered["baseline_kw"]):
            given = load, start, hours, event_days, keys.holidays
            found = {name: form(*given) for name, form in _FROM_EARLIER_DAYS.items()}
            found["weather matching"] = baselines.weather_matching(*given, outdoor=metered["outdoor_c"])
            found["control group"] = baselines.control_group(metered["control_kw"], start, hours)
            for name, baseline_kw in found.items():
                by_form.setdefault(name, []).append(baseline_kw.mean() - during["kw"].mean())
        true_kw = (during["baseline_kw"] - during["kw"]).mean()
        rows += [(start.isoformat(), name, true_kw, kw, kw - plain_kw) for name, (kw, plain_kw) in by_form.items()]
    table = pd.DataFrame(rows, columns=["time", "baseline", "true_kw", "credited_kw", "inflation_kw"])
    return table.assign(error_kw=table["credited_kw"] - table["true_kw"])


def check_earlier_days(case: FleetCase, spans: Sequence[EventSteps]) -> None:
    """Refuses too short a history before anything is simulated."""
    columns = ["kw", "baseline_kw", "control_kw", "outdoor_c"]
    try:
        credits_of(case, spans, pd.DataFrame(1.0, range(spans[-1].end), columns))
    except InputError as error:
        first = case.days[case.scenario.programme.warm_up_days].day.date
        raise InputError(
            f"programme.baselines: {error} The simulated meters begin on {first}, as far back as the weather's file "
            "and programme.history_days allow."
        ) from None


def credit_answer(by_sample: Sequence[pd.DataFrame]) -> tuple[dict[str, Any], pd.DataFrame]:
    """Each customer baseline's figures for the summary, and ``credits.csv``."""
    rows, summary = pd.concat(by_sample, keys=range(len(by_sample)), names=["sample"]), {}
    for name, own in rows.groupby("baseline", sort=False):
        means = own.groupby("sample").mean(numeric_only=True)
        summary[str(name)] = {
            "credited_kw_per_home": float(own["credited_kw"].mean()),
            "bias_kw_per_home": intervals.signed_mean_of(means["error_kw"].to_numpy()),
            "spread_kw_per_home": float(own["error_kw"].std()),
            "inflation_kw_per_home": intervals.signed_mean_of(means["inflation_kw"].to_numpy()),
        }
    by_event = rows.groupby(["time", "baseline"], sort=False)
    table = by_event.mean().assign(spread_kw=by_event["error_kw"].std())
    return summary, table.add_suffix("_per_home").reset_index()
