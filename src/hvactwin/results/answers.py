"""Each command's answer in two or three sentences. The terminal, the report and a notebook all open with them."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from hvactwin.results.adequacy import limits_in_words
from hvactwin.results.bids import clock
from hvactwin.results.events import difference, which_events
from hvactwin.results.html.report_summary import counted

# A fleet that can cut more than this for each building is no fleet of homes.
_MOST_KW_A_HOME = 10


def answer_of(folder: Path, summary: Any) -> str:
    """The answer of a command that is complete, from its ``summary.json``."""
    kind = summary.get("kind")
    if kind in _BY_KIND:
        return _BY_KIND[kind](summary)
    return (_of_bids if kind == "bid" else _of_run)(folder, summary)


def _sentences(*parts: str) -> str:
    return " ".join(filter(None, parts))


def _homes(summary: Any) -> str:
    return f"{summary['aggregation']['buildings']:,.0f} homes"


def _comfort(summary: Any, home: str = "home") -> str:
    if rate := summary["comfort"]["excess_rate"]:
        return f"on {100 * rate:.2g}% of {home}-days a {home} was less comfortable than on its own thermostat"
    return f"no {home} was less comfortable than on its own thermostat"


def _of_run(folder: Path, summary: Any) -> str:
    homes, reserve, shed_mwh = summary["aggregation"]["buildings"], summary["reserve"], summary["energy_mwh"]["shed"]
    cost_usd = summary.get("production_cost_usd", summary["cost_usd"])["total"]
    unserved = f", and {shed_mwh:,.1f} MWh of load went unserved" * (shed_mwh >= 0.05)
    served = f"Serving the load cost {cost_usd:,.0f} USD{unserved}."
    if not homes:
        return f"{served} The scenario has no fleet."
    if not reserve["sold_mwh"]:
        return f"The operator bought no reserve from the {_homes(summary)}. {served}"
    fleets = pd.read_csv(folder / "fleets.csv", usecols=["time", "lower_capacity_mw", "raise_capacity_mw"])
    sold_mw = fleets.groupby("time").sum().max()
    cut_mw, added_mw = sold_mw["lower_capacity_mw"], sold_mw["raise_capacity_mw"]
    each_kw = 1000 * cut_mw / homes
    home = "home" if each_kw <= _MOST_KW_A_HOME else "building"
    cut = f"to cut their load by up to {cut_mw:,.1f} MW ({each_kw:.2f} kW a {home})"
    added = f", and to raise it by up to {added_mw:,.1f} MW" * bool(added_mw >= 0.05)
    sold = f"The {homes:,.0f} {home}s stood ready {cut}{added}."
    called = "They were never called"
    if reserve["delivered_share"] is not None:
        called = f"They delivered {reserve['delivered_share']:.0%} of the {reserve['called_mwh']:,.3g} MWh called"
    saved = _saving(summary["saving"], cost_usd, unserved) if "saving" in summary else served
    return _sentences(sold, f"{called}, and {_comfort(summary, home)}.", saved)


def _saving(found: Any, cost_usd: float, unserved: str) -> str:
    usd, paid_usd = found["production_usd"], -found["parts_usd"]["payments"]
    size = f"{abs(usd):,.0f} USD" + (f" ({abs(usd) / (cost_usd + usd):.1%})" if cost_usd + usd > 0 else "")
    text = f"That {'saved' if usd >= 0 else 'added'} {size} in production cost, for payments of {paid_usd:z,.0f} USD"
    if not (interval_usd := found["production_interval_usd"]):
        return f"{text}{unserved}; one day is too few to tell that from chance."
    doubt = "" if found["production_is_clear"] else ", so it cannot be told from zero"
    return f"{text}{unserved}; the saving's 95% interval is {interval_usd[0]:z,.0f} to {interval_usd[1]:z,.0f}{doubt}."


def _of_bids(folder: Path, summary: Any) -> str:
    peak, revenue = summary["peak"], summary.get("revenue")
    cuts_mw = pd.read_csv(folder / "bids.csv").groupby("time")["lower_mw"].sum()
    return _sentences(
        f"In their hour of highest load, at {clock(peak['time'])}, the {_homes(summary)} can promise to cut "
        f"{peak['lower_mw']:,.1f} MW ({peak['lower_kw_per_home']:.2f} kW a home) or to add {peak['raise_mw']:,.1f} MW; "
        f"over all periods the cut runs from {cuts_mw.min():,.1f} to {cuts_mw.max():,.1f} MW.",
        f"Each bid holds for {summary['minutes']} minutes with a probability of {100 * summary['confidence']:g}%, "
        "within the limits of comfort.",
        revenue
        and f"If every bid clears they earn {revenue['net_usd']:z,.0f} USD, or {revenue['net_usd_per_home']:z,.2f} USD "
        "a home, after the cost of the energy moved.",
    )


def _of_tested_bids(summary: Any) -> str:
    if not (worst := summary["worst"]):
        return "No bid is above 0, so there was nothing to test."
    return (
        "The bids were met in {value:.1%} of full calls (95% interval: {low:.1%} to {high:.1%}), ".format(
            **summary["met_share"]
        )
        + f"over {counted(summary['samples'], 'sample')} of weather and occupants. The weakest, to {worst['way']} "
        f"the load by {worst['bid_mw']:,.2f} MW at {clock(worst['time'])}, was met in {worst['met_share']:.0%}."
    )


def _of_events(summary: Any) -> str:
    cut, mean = summary["cut_kw_per_home"], {key: one["value"] for key, one in summary.items() if _is_estimate(one)}
    credits = sorted(one["credited_kw_per_home"] for one in summary.get("credited", {}).values())
    return _sentences(
        f"The {_homes(summary)} cut a mean of {mean['cut_mw']:z,.1f} MW {which_events(summary)}, or "
        f"{cut['value']:z.2f} kW a home (95% interval: {cut['low']:z.2f} to {cut['high']:z.2f}).",
        f"Indoor air ends {difference(summary, mean['final_air_change_k'])} from normal, "
        f"up to {mean['most_outside_band_pct']:.0f}% of homes are outside their comfort band, "
        f"{mean['most_opted_out_pct']:.0f}% opt out, and the snap-back afterwards reaches "
        f"{mean['snap_back_kw_per_home']:z.2f} kW a home.",
        f"Customer baselines would credit {credits[0]:z.2f} to {credits[-1]:z.2f} kW a home." if credits else "",
    )


def _is_estimate(figure: object) -> bool:
    return isinstance(figure, dict) and "value" in figure


def _of_replay(summary: Any) -> str:
    if not (during := summary["phases"].get("during")):
        return "The log has no hour of an event, so there is no effect to give."
    seen = "which the fit has seen" if "fit" in summary else "from the weather and the set points alone"
    return _sentences(
        f"During the log's {summary['events']:,} events the load changes by {during['change_kw_per_home']:+z.2f} kW a "
        "home.",
        f"The measured load of those hours, {seen}, is reproduced with an RMSE of {during['rmse_kw']:.2f} kW a home."
        if "rmse_kw" in during
        else "",
    )


def _of_adequacy(summary: Any) -> str:
    days = [summary[case]["lole_days"] for case in ("without_fleets", "with_fleets")]
    risk = "At the load as given, they bring the expected days of lost load from {:.2g} to {:.2g}.".format(*days)
    if summary["elcc_mw"] is None:
        return f"No firm capacity was found for the {_homes(summary)}; the warning says why. {risk}"
    home, (low_mw, high_mw) = summary["per_home"], summary["elcc_interval_mw"]
    return _sentences(
        f"The {_homes(summary)} stand for {summary['elcc_mw']:z,.0f} MW of firm capacity (95% interval: "
        f"{low_mw:z,.0f} to {high_mw:z,.0f}), or {home['firm_kw']:z.2f} kW a home, with {limits_in_words(summary)}.",
        f"At an assumed {summary['assumptions']['capacity_usd_per_mw_day']:g} USD/MW-day a home's capacity is worth "
        f"{home['capacity_usd']:z,.0f} USD a year, which leaves {home['net_usd']:z,.0f} USD after its costs.",
        risk,
    )


def _of_schedule(summary: Any) -> str:
    cost_usd, each_usd = summary["cost_usd"], summary["saving_usd"] / summary["aggregation"]["buildings"]
    count = summary["homes"]["overrides"]
    overrides = f", in which occupants took their thermostat back {count:,.0f} times" * bool(count)
    return _sentences(
        f"On this schedule the {_homes(summary)} pay {cost_usd['total']:z,.0f} USD, against "
        f"{cost_usd['baseline']:z,.0f} USD on their thermostats: "
        f"{abs(each_usd):,.2f} USD a home {'less' if each_usd >= 0 else 'more'}.",
        f"That is for one draw of the weather{overrides}; {_comfort(summary)}.",
    )


_BY_KIND: dict[str, Callable[[Any], str]] = {
    "bid-test": _of_tested_bids,
    "event": _of_events,
    "event-replay": _of_replay,
    "calibrate-fleet-mean": _of_replay,
    "adequacy": _of_adequacy,
    "schedule": _of_schedule,
}


def of_validation(validation: Any) -> str:
    """The verdict and what it rests on. A ``validation.json`` of format 1 or 2 has no verdict."""
    delivered = validation["delivered_share"]
    return _sentences(
        validation.get("verdict", {}).get("text", ""),
        f"That is from {counted(validation['samples'], 'sample')} of the forecast's error, "
        + (
            f"in which the homes delivered {delivered['value']:.0%} of this run's {validation['called_mwh']:,.2f} MWh "
            "of calls."
            if delivered
            else "in a run that called on no home."
        ),
    )


def of_calibration(fits: pd.DataFrame) -> str:
    used, homes = fits[fits["in_fleet"]], fits["id"][fits["status"] != "no log"].nunique()
    middle = used.median(numeric_only=True)
    return _sentences(
        f"{len(used):,} of {homes:,} homes were fitted well enough to use, and the median one can shift "
        f"{middle['shift_kwh_per_k']:.2f} kWh for each kelvin in a two-hour event (a typical 90% interval: "
        f"{middle['shift_kwh_per_k_low']:.2f} to {middle['shift_kwh_per_k_high']:.2f}).",
        f"On days that its fit did not see, it misses the indoor temperature by {middle['rmse_k']:.2f} K"
        + f" and the daily runtime by {middle['runtime_cv_pct']:.0f}%" * bool(pd.notna(middle["runtime_cv_pct"]))
        + ".",
    )
