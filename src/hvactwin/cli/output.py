"""What each command prints when it is done."""

from collections.abc import Mapping
from math import isnan, nan
from pathlib import Path
from shlex import quote
from statistics import median
from textwrap import fill
from typing import Any

from hvactwin.core import files
from hvactwin.readers.findings import listing
from hvactwin.readers.series.description import toml
from hvactwin.results.adequacy import adequacy_in_words
from hvactwin.results.bids import bids_in_words, scores_in_words
from hvactwin.results.events import events_in_words, replay_in_words
from hvactwin.results.summary import in_the_field
from hvactwin.results.summary_types import ComfortSummary, Summary

_MOST_LISTED, _LINE_WIDTH = 6, 100
# What to try after each kind of result, given its folder.
_NEXT = {
    None: "does comfort hold in other weather? hvactwin validate {0}",
    "bid": "test these bids on fresh samples: hvactwin bid {0} --test {0}/bids.csv",
    "bid-test": "make bids on other terms with --confidence and --minutes",
    "event": "try other values of --offset-k, --pre-hours and --pre-k, or many days with --hottest 10",
    "event-replay": "try an event of your own on this fleet with --at, --hours and --offset-k",
    "calibrate-fleet-mean": "test the fit on other days: hvactwin event {0} --replay LOG",
    "adequacy": "limit the calls as a programme would: --set adequacy.hours_per_event=4",
    "schedule": "give prices of your own with --prices FILE, or more days with --set time.days=7",
}
_IN_WORDS = {
    "bid": bids_in_words,
    "bid-test": scores_in_words,
    "event": events_in_words,
    "adequacy": adequacy_in_words,
    "event-replay": replay_in_words,
    "calibrate-fleet-mean": replay_in_words,
}

_SAVING_PARTS = {
    "start_stop": "generators' starts and stops",
    "unserved": "unserved load",
    "stored_energy": "energy left in storage",
    "borrowed_heat": "restoring the homes' temperature",
}
_VALIDATED_SHARES = {
    "effect_share": "True effect of the calls",
    "tracking_error": "Error, of capacity sold",
    "baseline_error": "Error of the baseline",
}


def _block(rows: dict[str, str], warnings: list[str]) -> str:
    width = max(map(len, rows)) + 2
    return "\n".join(
        [*(f"{label:<{width}}{text}" for label, text in rows.items()), *(f"Warning: {w}" for w in warnings)]
    )


def answered(answer: str, details: str, report: Path, next_step: str) -> str:
    """The answer, the figures behind it, and where to go on."""
    return f"{fill(answer, _LINE_WIDTH)}\n\n{details}\n\n{_block({'Report': str(report), 'Next': next_step}, [])}"


def _comfort(comfort: ComfortSummary) -> str:
    text = "{:.3f} kelvin-hours, at worst {:.2f} K"
    ours = text.format(comfort["discomfort_kh"], comfort["worst_excursion_k"])
    theirs = text.format(comfort["thermostat_discomfort_kh"], comfort["thermostat_worst_excursion_k"])
    return f"outside the comfort band, per building: {ours} (thermostats alone: {theirs})"


def _homes(homes: Mapping[str, Any], rebound: str) -> dict[str, str]:
    if not in_the_field(homes):
        return {}
    rows = {
        "Compressor starts": f"{homes['starts']:,.0f} (thermostats alone: {homes['baseline_starts']:,.0f})",
        "Overrides": f"{homes['overrides']:,.0f}, at an assumed rate that rises as the air nears the edge of the band",
        "Snap-back": f"{rebound} above thermostats alone, which nobody asked for",
    }
    if homes["backup_mwh"] or homes["baseline_backup_mwh"]:
        rows["Strip heat"] = f"{homes['backup_mwh']:,.2f} MWh (thermostats alone: {homes['baseline_backup_mwh']:,.2f})"
    return rows


def _rebound(figures: Mapping[str, Any]) -> str:
    a_home = f" ({figures['rebound_peak_kw_per_home']:.2f} kW a home)" if "rebound_peak_kw_per_home" in figures else ""
    return f"{figures.get('rebound_mwh', 0):,.2f} MWh, at most {figures.get('rebound_peak_mw', 0):,.2f} MW{a_home},"


def _delivery(reserve: Mapping[str, Any]) -> dict[str, str]:
    """How far the delivery can be believed."""
    if reserve.get("baseline_error") is None:
        return {}
    effect = ""
    if reserve["effect_share"] is not None:
        effect = f"; the true effect, against the same homes left alone, is {reserve['effect_share']:.1%} of the calls"
    return {
        "Delivery": f"the mean error is {reserve['tracking_error']:.1%} of the capacity sold{effect}",
        "Baseline": f"the declared one misses the true one by {reserve['baseline_error']:.1%} in a typical step, with "
        f"a bias of {reserve['baseline_bias']:+z.1%}",
    }


def _with_interval(usd: float, interval_usd: list[float] | None) -> str:
    interval = f" (95% interval: {interval_usd[0]:z,.0f} to {interval_usd[1]:z,.0f})" if interval_usd else ""
    return f"{usd:z,.0f} USD{interval}"


def _saving(summary: Summary) -> dict[str, str]:
    from hvactwin.results.saving import in_words  # it needs pandas, which --help and check do without

    if "saving" not in summary:
        return {}
    found, home = summary["saving"], summary["per_home"]
    parts = (f"{_SAVING_PARTS.get(part, part)} {usd:+z,.0f}" for part, usd in found["parts_usd"].items())
    return {
        "Saving": f"{_with_interval(found['production_usd'], found['production_interval_usd'])} before payments",
        "Net saving": _with_interval(found["net_usd"], found["net_interval_usd"]),
        "Its parts": f"{', '.join(parts)} USD",
        "Is it real?": in_words(found),
        "A home": f"earned {home['earnings_usd']:,.2f} USD; its energy use changed by {home['extra_kwh']:+z,.2f} kWh",
    }


def _costs(summary: Summary) -> dict[str, str]:
    dispatch = summary["dispatch"]
    gap = "unknown" if dispatch["gap"] is None else f"{dispatch['gap']:.2%}"
    expected = f"the day-ahead plan expected {dispatch['objective_usd']:,.0f}; the solver's gap is {gap}"
    rows = {"Cost": f"{summary['cost_usd']['total']:,.0f} USD with payments and penalties ({expected})"}
    if "production_cost_usd" not in summary:
        return rows
    cost = summary["production_cost_usd"]
    parts = (
        f"fuel {cost['fuel']:,.0f}, starts and stops {cost['start_stop']:,.0f}, unserved load {cost['unserved']:z,.0f}"
    )
    co2 = "" if summary["co2_t"] is None else f"; {summary['co2_t']:,.0f} t of CO2"
    return {"Production": f"{cost['total']:,.0f} USD ({parts}); peak {summary['peak_mw']:,.1f} MW{co2}"} | rows


def _solar(energy: Mapping[str, float]) -> dict[str, str]:
    cut_mwh = energy.get("solar_curtailed", 0.0)
    available_mwh = energy.get("solar", 0.0) + cut_mwh
    return {"Solar": f"{cut_mwh:,.1f} of {available_mwh:,.1f} MWh curtailed"} if available_mwh else {}


def _of_run(summary: Summary) -> str:
    reserve, energy = summary["reserve"], summary["energy_mwh"]
    share = "" if reserve["delivered_share"] is None else f" ({reserve['delivered_share']:.1%})"
    available = reserve.get("available_share")
    there = "" if available is None else f" ({available:.1%} available)"
    audit = "passed" if summary["audit"]["passed"] else "failed"
    rows = {
        **_saving(summary),
        **_costs(summary),
        "Reserve": f"{reserve['sold_mwh']:,.1f} MWh sold{there}, {reserve['called_mwh']:,.2f} called, "
        f"{reserve['delivered_mwh']:,.2f} delivered against the declared baseline{share}",
        **_delivery(reserve),
        "Wind": f"{energy['curtailed']:,.1f} of {energy['wind']:,.1f} MWh curtailed",
        **_solar(energy),
        "Load": f"{energy['shed']:,.1f} of {energy['load']:,.1f} MWh shed",
        **({"Outages": f"{mwh:,.0f} MWh of capacity was forced out"} if (mwh := energy.get("forced_out")) else {}),
        "Comfort": _comfort(summary["comfort"]),
        **_homes(summary.get("homes", {}), _rebound(reserve)),
        "Audit": f"{audit} (separate code rechecks the balance, the limits and the costs)",
    }
    return _block(rows, summary["warnings"])


def _of_schedule(summary: dict[str, Any], folder: Path) -> str:
    cost = summary["cost_usd"]
    rows = {
        "Cost": f"{cost['total']:,.2f} USD, against {cost['baseline']:,.2f} on thermostats",
        "Saving": f"{summary['saving_usd']:,.2f} USD",
        "Heat still borrowed": f"{summary['borrowed_mwh']:z,.1f} MWh at the end, which the saving does not pay for",
        **(
            {}
            if (share := summary["reserve"]["delivered_share"]) is None
            else {"Delivered": f"{share:.1%} of the planned change of load"}
        ),
        "Comfort": _comfort(summary["comfort"]),
        **_homes(summary["homes"], _rebound(summary["reserve"])),
        "Profile": str(folder / files.SCHEDULE),
    }
    return _block(rows, summary["warnings"])


def _of_study(summary: Any, folder: Path) -> str:
    rows, tables = _IN_WORDS[summary["kind"]](summary), (folder / name for name in files.ANSWERS[summary["kind"]])
    if "fit" in summary:
        rows["Scenario"] = str(folder / files.SCENARIO)
    rows["Tables"] = ", ".join(str(path) for path in tables if path.exists())
    return _block(rows, summary["warnings"])


def of_result(answer: str, summary: Any, folder: Path) -> str:
    """Of any command that writes a ``summary.json``."""
    kind = summary.get("kind")
    details = (_of_schedule if kind == "schedule" else _of_study)(summary, folder) if kind else _of_run(summary)
    next_step = _NEXT[kind].format(quote(str(folder)))
    if not (kind or summary["aggregation"]["rows"]):
        next_step = "add a [fleets.NAME] section, to see what its reserve would save"
    return answered(answer, details, folder / files.REPORT, next_step)


def of_validation(summary: dict[str, Any]) -> str:
    def estimate(found: dict[str, float], style: str) -> str:
        return f"{found['value']:{style}} ({found['low']:{style}} to {found['high']:{style}})"

    def beside(key: str, style: str, unit: str = "") -> str:
        ours, theirs = (estimate(summary[side][key], style) for side in ("controlled", "thermostat"))
        return f"{ours}{unit}; thermostats alone: {theirs}"

    low, high = summary["excess_rate_interval"]
    delivered, homes = summary["delivered_share"], {name: one["value"] for name, one in summary["homes"].items()}
    rows = {
        "Samples": f"{summary['samples']:,}, with errors of the forecast: {summary['errors']}",
        "How sure": "intervals are 95%; a rare event's upper end is set by the count of samples, so raise --samples",
        "Excess rate": f"{summary['excess_rate']:.3%} ({low:.3%} to {high:.3%}) of building-days are over 0.1 K "
        "further outside the comfort band than on a thermostat",
        "Out of band, worst home and time": beside("violation_probability", ".1%", " of the samples"),
        "Out of band, on average": beside("mean_violation_probability", ".2%", " of the time"),
        "Kelvin-hours outside": beside("discomfort_kh", ".3f"),
        "Calls delivered": estimate(delivered, ".1%") if delivered else "nothing was called",
        **{label: estimate(summary[key], ".1%") for key, label in _VALIDATED_SHARES.items() if summary[key]},
        **_homes(homes, f"{summary['rebound_mwh']['value']:,.2f} MWh"),
        "Worst buildings": ", ".join(building["id"] for building in summary["worst_buildings"][:3]) or "none",
        "Worst hours": ", ".join(hour["time"][:16] for hour in summary["worst_hours"][:3]) or "none",
    }
    return _block(rows, summary["warnings"])


def of_calibration(fits: list[dict[Any, Any]], warnings: list[str], folder: Path) -> str:
    used, left_out = [one for one in fits if one["in_fleet"]], [one for one in fits if one["status"] != "ok"]

    def middle(column: str) -> float:
        return float(median([one[column] for one in fits if not isnan(one[column])] or [nan]))

    homes = {one["id"] for one in fits if one["status"] != "no log"}
    rows = {
        "Homes": f"{len(used):,} of {len(homes):,} are in the fleet; medians of all fits follow",
        "Temperature": f"missed by {middle('rmse_k'):.2f} K (RMSE) up to 24 hours ahead on held-out days "
        f"(repeating the last reading: {middle('persistence_rmse_k'):.2f} K)",
        "Daily runtime": f"missed by {middle('runtime_cv_pct'):.0f}% "
        f"(a straight line through the days' temperatures: {middle('regression_cv_pct'):.0f}%)",
        "Flexibility": f"{middle('shift_kwh_per_k'):.2f} kWh of electricity for each K of set-back, in a 2-hour event",
        "Fleet": str(folder / files.FLEET),
    }
    seasons = {"cool": ", cooling,", "heat": ", heating,"}
    named = [
        f"{one['id']}{seasons.get(one['mode'], '')} is left out. {one['reason']}" for one in left_out[:_MOST_LISTED]
    ]
    more = [f"{len(left_out) - len(named):,} more are left out. See fits.csv."] * (len(left_out) > len(named))
    return _block(rows, named + more + warnings)


def of_check(understood: dict[str, Any]) -> str:
    def text(value: object) -> str:
        if isinstance(value, dict):
            return ", ".join(
                f"{key} ({text(part)})" if isinstance(part, dict) else f"{key} {text(part)}"
                for key, part in value.items()
            )
        if isinstance(value, list) and len(value) > 6 and all(isinstance(part, float) for part in value):
            return f"{text(min(value))} to {text(max(value))}"
        if isinstance(value, list):
            return "; ".join(map(text, value))
        return f"{value:,.6g}" if isinstance(value, float) else str(value)

    rows = {
        key: text(value)
        for key, value in understood.items()
        if key not in ("warnings", "notices", "input_hashes", "series")
    }
    files = [_how_read(section, how) for section, how in understood["series"].items()]
    uses = "run" if "grid" in understood else "bid, event or schedule. It has no grid, which `run` needs"
    uses = "study with `hvactwin adequacy`" if "units" in understood else uses
    warnings = [f"Warning: {warning}" for warning in understood["warnings"]]
    return "\n".join([_block(rows, []), "", *files, *warnings, f"The scenario is ready to {uses}."])


def _how_read(section: str, how: Mapping[str, Any]) -> str:
    """The keys are as they would stand in the scenario file."""
    lines = [f"[{section}] {Path(how['file']).name}" + f", recognised as {how['provider']}" * bool(how["provider"])]
    for name, value in how["keys"].items():
        many = isinstance(value, dict) and len(value) > _MOST_LISTED
        lines.append(f"{name}: {len(value)} of them, which --json lists" if many else f"{name} = {toml(value)}")
    lines += [f"left out: {listing(how['left_out'], 12)}"] * bool(how["left_out"])
    lines += [
        f"first hours of {name}: {', '.join(f'{value:.6g}' for value in values)}"
        for name, values in how["first_hours"].items()
    ]
    return "\n  ".join(lines) + "\n"
