"""The answer of ``event`` in words, for the terminal and the report."""

from typing import Any

from hvactwin.results.bids import clock

PHASES = {"before": "Before", "during": "During", "after": "After", "other": "Other hours"}


def fahrenheit(celsius: Any) -> Any:
    return 1.8 * celsius + 32


def temperature(summary: Any, celsius: float) -> str:
    return f"{fahrenheit(celsius):.1f} °F" if summary["fahrenheit"] else f"{celsius:.1f} °C"


def difference(summary: Any, kelvin: float, style: str = "+z.1f") -> str:
    return f"{1.8 * kelvin:{style}} °F" if summary["fahrenheit"] else f"{kelvin:{style}} K"


def with_range(found: Any, unit: str = "", style: str = "z,.2f") -> str:
    return f"{found['value']:{style}}{unit} ({found['low']:{style}} to {found['high']:{style}})"


def which_events(summary: Any) -> str:
    first, *others = summary["events"]
    if others:
        return f"on average over {len(others) + 1} events, from {clock(first['time'])} on"
    return f"in the event at {clock(first['time'])}"


def events_in_words(summary: Any) -> dict[str, str]:
    def value(name: str) -> float:
        return float(summary[name]["value"])

    own = [one for one in summary["hours"] if one["overrides"] == summary["overrides"]]
    by_phase = {
        phase: [f"{one['change_kw_per_home']:+z.2f}" for one in own if one["phase"] == phase] for phase in PHASES
    }
    last_hour = {one["overrides"]: -one["change_kw_per_home"] for one in summary["hours"] if one["phase"] == "during"}
    rows = {
        "Cut": f"{with_range(summary['cut_kw_per_home'], ' kW a home')}, or {with_range(summary['cut_mw'], ' MW')}, "
        f"{which_events(summary)}",
        "Weakest hour": with_range(summary["held_kw_per_home"], " kW a home"),
        "Snap-back": f"{with_range(summary['snap_back_kw_per_home'], ' kW a home')}, or "
        f"{value('snap_back_mw'):,.2f} MW, in its highest hour",
        "Hourly change, kW": "; ".join(f"{phase} {' '.join(kw)}" for phase, kw in by_phase.items() if kw),
        "Opt-outs": f"{with_range(summary['most_opted_out_pct'], '% of homes', 'z.1f')} at the peak, with "
        f"twin.overrides = {summary['overrides']:g}, which is an assumption",
        "Last hour's cut": "; ".join(f"{kw:z.2f} kW at an opt-out rate of {rate:g}" for rate, kw in last_hour.items()),
        "Indoors": f"{temperature(summary, value('final_air_c'))} at the end, "
        f"{difference(summary, value('final_air_change_k'))} against no event; up to "
        f"{value('most_outside_band_pct'):.0f}% of homes are outside their band",
        "Net energy": f"{with_range(summary['net_kwh_per_home'], ' kWh a home', '+z.2f')} so far; bringing "
        f"a home back to its usual temperature takes {value('owed_kwh_per_home'):z.2f} kWh more",
    }
    if summary["searched"]:
        strategies = (
            f"{one['pre_hours']:g} h by {difference(summary, one['pre_k'], '.2g')}, then {one['release_hours']:g} h"
            for one in summary["events"]
        )
        rows["Pre-cooling, release"] = "; ".join(dict.fromkeys(strategies))
    for name, one in summary.get("credited", {}).items():
        bias = with_range(one["bias_kw_per_home"], "", "+z.2f")
        rows[f"By {name}"] = (
            f"{one['credited_kw_per_home']:z.2f} kW is credited: bias {bias}, "
            f"spread {one['spread_kw_per_home']:.2f}; pre-cooling adds {one['inflation_kw_per_home']['value']:z.2f}"
        )
    drawn = f"{summary['samples']} samples of weather and occupants"
    return rows | {"How sure": f"ranges are 95% intervals from {drawn}; they take the rate of opting out as known"}


def replay_in_words(summary: Any) -> dict[str, str]:
    seen = "These hours were fitted" if "fit" in summary else "Predicted from the weather and the set points alone"
    rows = {"Events": f"{summary['events']:,}. {seen}"}
    for phase, one in summary["phases"].items():
        parts = [f"{one['change_kw_per_home']:+z.2f} kW a home over {one['hours']:,} hours"]
        if "rmse_kw" in one:
            parts.append(f"load missed by {one['rmse_kw']:.2f} kW RMSE, with a bias of {one['bias_kw']:+z.2f}")
        if "rmse_k" in one:
            parts.append(f"indoor temperature by {difference(summary, one['rmse_k'], '.2f')}")
        rows[PHASES[phase]] = "; ".join(parts)
    return rows
