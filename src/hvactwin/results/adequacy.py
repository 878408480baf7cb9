"""The answer of ``adequacy`` in words, for the terminal and the report."""

from typing import Any

from hvactwin.results.events import with_range

INDICES = {"lole_days": "days (LOLE)", "lolh": "hours (LOLH)", "eue_mwh": "MWh unserved (EUE)"}


def with_fleets_in_words(summary: Any, index: str) -> str:
    found = summary["with_fleets"]
    return "{:,.4g} ({:,.4g} to {:,.4g})".format(found[index], *found["intervals"][index])


def limits_in_words(summary: Any) -> str:
    limits = [
        f"{most:g} {what}"
        for key, what in (("events_per_year", "events a year"), ("hours_per_event", "hours an event"))
        if (most := summary["assumptions"][key])
    ]
    return f"at most {' and '.join(limits)}" if limits else "no limit on calls"


def adequacy_in_words(summary: Any) -> dict[str, str]:
    without = summary["without_fleets"]
    left = (f"{with_fleets_in_words(summary, name)} {unit.split()[0]}" for name, unit in INDICES.items())
    rows = (
        _capacity(summary) if summary["elcc_mw"] is not None else {"Firm capacity": "none was found; see the warning"}
    )
    rows["Lost load"] = ", ".join(f"{without[name]:,.4g} {unit}" for name, unit in INDICES.items())
    rows["Lost load"] += f" in these {summary['days']:,} days with homes on thermostats; calculated, not sampled"
    rows["With the fleets"] = f"{', '.join(left)}, from {summary['samples']:,} samples; brackets are 95% intervals"
    if replayed := summary["replayed"]:
        delivered = with_range(replayed["delivered_share"], "", ".1%")
        rows["Replayed"] = (
            f"on {replayed['days']} scarce days the simulated homes gave {delivered} of what was counted on; on the "
            f"worst, {replayed['most_worse_share']:.1%} were worse off than on a thermostat"
        )
    return rows


def _capacity(summary: Any) -> dict[str, str]:
    home, assumed, (low_mw, high_mw) = summary["per_home"], summary["assumptions"], summary["elcc_interval_mw"]
    saved = "no saving of fuel (count that with --run FOLDER)"
    if run := assumed["run"]:
        saved = (
            f"{home['production_usd']:z,.2f} of production saving, taking {assumed['saving_days']:g} days a year like "
            f"the {run['days']} of the run {run['name']}"
        )
    weather = "the weather is as given"
    if assumed["pair_weather"]:
        weather = "the days of the weather are reordered to match the load"
    return {
        "Firm capacity": f"{summary['elcc_mw']:z,.1f} MW ({low_mw:z,.1f} to {high_mw:z,.1f}), or "
        f"{home['firm_kw']:z.2f} kW a home: the effective load-carrying capability (ELCC) of fleets that draw up "
        f"to {summary['fleets_peak_mw']:,.1f} MW",
        "How sure": "the interval covers only the sampling of outages: not other years, nor a shortfall in the replays",
        "Conditions": f"the load is scaled by {summary['load_scale']:.4f}, for a loss-of-load expectation of "
        f"{summary['at_elcc']['lole_days']:.3g} days; {limits_in_words(summary)}; {weather}",
        "A home's year": f"{home['net_usd']:z,.0f} USD: {home['capacity_usd']:z,.0f} of capacity at an assumed "
        f"{assumed['capacity_usd_per_mw_day']:g} USD/MW-day, and {saved}, less an assumed {home['incentive_usd']:g} of "
        f"incentives and {home['other_cost_usd']:g} of other costs",
    }
