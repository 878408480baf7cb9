"""The answer of ``bid`` in words, for the terminal and the report."""

from datetime import datetime
from typing import Any


def clock(stamp: str) -> str:
    instant = datetime.fromisoformat(stamp)
    return f"{instant:%H:%M} on {instant.day} {instant:%B}"


def terms_in_words(summary: Any) -> str:
    rest_h = summary["rest_hours"]
    earlier = "with no earlier call" if rest_h is None else f"even after a full call that ended {rest_h:g} h before"
    return f"for {summary['minutes']} minutes from any start in the period, {earlier}"


def bids_in_words(summary: Any) -> dict[str, str]:
    peak = summary["peak"]

    def size(name: str) -> str:
        return f"{peak[f'{name}_mw']:,.2f} MW ({peak[f'{name}_kw_per_home']:.2f} kW a home)"

    rows = {
        "Peak hour": f"at {clock(peak['time'])} the load can be cut by {size('lower')}, or raised by {size('raise')}",
        "Terms": f"{terms_in_words(summary)}; met with probability {100 * summary['confidence']:g}%",
        "How sure": "a call is met if each quarter hour delivers 95% of it; the probability is estimated from trial "
        "calls, and --test checks it on fresh samples",
        "Baseline": f"{size('baseline')} is expected then",
        "Snap-back": f"up to {size('snap_back')} above thermostats alone, after that cut",
    }
    if peak["lower_mw"] and peak["snap_back_kw_per_home"] < 0.005:
        rows["Snap-back"] = "none, because the aggregator then holds these homes to their baseline"
    if revenue := summary.get("revenue"):
        rows["Revenue"] = (
            f"{revenue['net_usd']:z,.2f} USD, or {revenue['net_usd_per_home']:z,.3f} a home, if every bid clears: "
            f"{revenue['lower_usd']:z,.2f} for reserve up and {revenue['raise_usd']:z,.2f} for reserve down, less "
            f"{revenue['energy_usd']:z,.2f} for the energy moved if {100 * revenue['called_share']:g}% are called"
        )
    return rows


def scores_in_words(summary: Any) -> dict[str, str]:
    if not (worst := summary["worst"]):
        return {"Calls met": "no bid is above 0, so there was nothing to test"}

    def share(name: str) -> str:
        return "{value:.1%} (95% interval: {low:.1%} to {high:.1%})".format(**summary[name])

    return {
        "Calls met": f"{share('met_share')} over {summary['bids']:,} bids above 0 and {summary['samples']:,} samples",
        "By MW": share("met_share_by_mw"),
        "Worst bid": f"{worst['met_share']:.0%}, to {worst['way']} {worst['fleet']} by {worst['bid_mw']:,.2f} MW at "
        f"{clock(worst['time'])}",
        "Terms": terms_in_words(summary),
    }
