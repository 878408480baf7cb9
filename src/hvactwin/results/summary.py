"""From the figures of each day to those of ``summary.json``."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from hvactwin.core.notices import Notice
from hvactwin.core.rules import RESERVE_KINDS, Rules
from hvactwin.results.summary_types import (
    ComfortSummary,
    DayRecord,
    DaySolve,
    DispatchSummary,
    HomesSummary,
    Indicators,
)

_NOTABLE_LOADING_PCT = 100.5


def _summed(parts: Iterable[Mapping[str, float]]) -> dict[str, float]:
    sums: dict[str, float] = defaultdict(float)
    for part in parts:
        for key, value in part.items():
            sums[key] += value
    return sums


def _under(prefix: str, totals: Mapping[str, float]) -> dict[str, float]:
    return {key.removeprefix(f"{prefix}."): value for key, value in totals.items() if key.startswith(f"{prefix}.")}


def production_cost_usd(totals: Mapping[str, float]) -> dict[str, float]:
    parts = {
        "fuel": totals["fuel_burnt_usd"],
        "start_stop": totals["cost_usd.start_stop"],
        "unserved": totals["cost_usd.shedding"],
    }
    return {"total": sum(parts.values())} | parts


def indicators(days: Sequence[DayRecord]) -> Indicators:
    totals = _summed(day["totals"] for day in days)
    fleets = fleet_indicators(totals, max(day["peaks"]["rebound_mw"] for day in days), [day["fleets"] for day in days])
    borrowed_usd = max(fleets["borrowed_mwh"], 0) * days[-1]["heat_usd_per_mwh"]
    cost_usd = _under("cost_usd", totals) | {"borrowed_heat": borrowed_usd}
    return {
        "start": days[0]["start"],
        "end": days[-1]["end"],
        "steps": int(totals["steps"]),
        "cost_usd": {"total": sum(cost_usd.values())} | cost_usd,
        "production_cost_usd": production_cost_usd(totals),
        "co2_t": totals.get("co2_t"),
        "peak_mw": max(day["peaks"]["demand_mw"] for day in days),
        "peak_loading_pct": max(day["peaks"]["loading_pct"] for day in days),
        "operating_reserve_mwh": _under("operating_reserve_mwh", totals),
        "initial_state": days[0]["initial_state"],
        "fuel_burnt_usd": totals["fuel_burnt_usd"],
        "borrowed_mwh": fleets["borrowed_mwh"],
        "energy_mwh": _under("energy_mwh", totals),
        "reserve": fleets["reserve"],
        "homes": fleets["homes"],
        "comfort": fleets["comfort"],
        "dispatch": _dispatch([day["dispatch"] for day in days], totals),
    }


def fleet_indicators(
    totals: Mapping[str, float], rebound_peak_mw: float, standing: Sequence[Sequence[Mapping[str, float]]]
) -> Indicators:
    """The indicators that need no grid. ``standing`` has each fleet's totals at the end of each day."""
    reserve = _under("reserve", totals)
    homes = sum(fleet["building_days"] for fleet in standing[-1])

    def share(above: str, below: str) -> float | None:
        return reserve[above] / reserve[below] if reserve.get(below, 0) > 1e-6 else None

    return {
        # Earlier days' borrowing was paid back by the days after them, or else is still in the last day's.
        "borrowed_mwh": sum(fleet["borrowed_mwh"] for fleet in standing[-1]),
        "reserve": {
            "sold_mwh": reserve.get("sold_mwh", 0.0),
            "called_mwh": reserve["called_mwh"],
            "delivered_mwh": reserve["delivered_mwh"],
            "delivered_share": share("delivered_mwh", "called_mwh"),
            "effect_mwh": reserve["effect_mwh"],
            "effect_share": share("effect_mwh", "called_mwh"),
            "available_mwh": reserve.get("available_mwh", 0.0),
            "available_share": share("available_mwh", "sold_mwh"),
            "tracking_error": share("missed_mwh", "committed_mwh"),
            "baseline_error": share("misstated_mwh", "baseline_mwh"),
            "baseline_bias": share("overstated_mwh", "baseline_mwh"),
            "forfeited_days": int(reserve.get("forfeited_days", 0)),
            "forfeited_usd": reserve.get("forfeited_usd", 0.0),
            "rebound_mwh": reserve["rebound_mwh"],
            "rebound_peak_mw": rebound_peak_mw,
            "rebound_peak_kw_per_home": 1000 * rebound_peak_mw / (homes or 1),
        },
        "homes": _homes(_under("homes", totals)),
        "comfort": _comfort([fleet for day in standing for fleet in day], len(standing)),
    }


def _homes(totals: Mapping[str, float]) -> HomesSummary:
    starts, baseline_starts = totals["starts"], totals["baseline_starts"]
    return {
        "starts": starts,
        "baseline_starts": baseline_starts,
        "extra_starts": starts / baseline_starts - 1 if baseline_starts else None,
        "overrides": totals["overrides"],
        "backup_mwh": totals["backup_mwh"],
        "baseline_backup_mwh": totals["baseline_backup_mwh"],
    }


def in_the_field(homes: Mapping[str, object]) -> bool:
    """Whether there is anything to say of starts, overrides or strip heat. Of ideal homes there is not."""
    return any(homes.values())


def _comfort(fleets: Sequence[Mapping[str, float]], days: int) -> ComfortSummary:
    """Comfort for the mean building, from each fleet's totals at the end of each day."""
    sums = _summed(fleets)
    building_days = sums["building_days"] or 1

    def per_building(key: str) -> float:
        return sums[key] * days / building_days

    def worst(key: str) -> float:
        return max((fleet[key] for fleet in fleets), default=0.0)

    return {
        "discomfort_kh": per_building("discomfort_kh"),
        "thermostat_discomfort_kh": per_building("thermostat_discomfort_kh"),
        "excess_discomfort_kh": per_building("excess_discomfort_kh"),
        "excess_rate": sums["excess_days"] / building_days,
        "worst_excursion_k": worst("worst_excursion_k"),
        "thermostat_worst_excursion_k": worst("thermostat_worst_excursion_k"),
    }


def _dispatch(solves: Sequence[DaySolve], totals: Mapping[str, float]) -> DispatchSummary:
    bounds_usd = [solve["bound_usd"] for solve in solves if solve["bound_usd"] is not None]
    bounded = len(bounds_usd) == len(solves)
    optimal = all(solve["reached_gap"] and not solve["timed_out"] for solve in solves)
    return {
        "objective_usd": sum(solve["objective_usd"] for solve in solves),
        "bound_usd": sum(bounds_usd) if bounded else None,
        "gap": max(solve["gap"] or 0.0 for solve in solves) if bounded else None,
        "reserve_mwh": sum(solve["reserve_mwh"] for solve in solves),
        "status": "optimal" if optimal else "time_limit",
        "variables": max(solve["variables"] for solve in solves),
        "binaries": max(solve["binaries"] for solve in solves),
        "expected_cost_usd": dict(_summed(solve["expected_cost_usd"] for solve in solves)),
        "undeliverable_rate": sum(solve["undeliverable_rate"] for solve in solves) / len(solves),
        "undeliverable_mwh": sum(solve["undeliverable_mwh"] for solve in solves),
        "relaxed_steps": int(totals["relaxed_steps"]),
        "recommitments": int(totals["recommitments"]),
    }


def timings_s(days: Sequence[DayRecord]) -> dict[str, float]:
    sums = _summed(day["timings_s"] for day in days)
    return {stage: sums[stage] for stage in ("aggregation", "day_ahead", "closed_loop")}


def comfort_notices(comfort: ComfortSummary, risk: float) -> list[Notice]:
    if not (rate := comfort["excess_rate"]):
        return []
    text = (
        f"On {100 * rate:.3g}% of building-days a building was over 0.1 K further outside its comfort band than on its "
        f"own thermostat. comfort.risk allows {100 * risk:g}%."
    )
    return [Notice("comfort" if rate > risk else "within-risk", text)]


def outcome_notices(summary: Indicators, risk: float, rules: Rules) -> list[Notice]:
    """What the ``indicators`` of a run show to have gone wrong."""
    relaxed_steps, energy_mwh, notices = summary["dispatch"]["relaxed_steps"], summary["energy_mwh"], []
    if relaxed_steps:
        notices.append(
            Notice(
                "relaxed",
                f"In {relaxed_steps} steps real-time dispatch could not keep the balance or every line limit, or had "
                "to stop re-planning an offer. See system.csv and lines.csv.",
            )
        )
    if (shed_mwh := energy_mwh["shed"] - energy_mwh["deficit"]) > 1e-3:
        text = (
            f"{shed_mwh:,.1f} MWh of load was shed: the committed units, their ramps or the lines could not cover "
            "what happened. See shed_mw in system.csv."
        )
        if rules.follows_schedule:
            text += " The paper's rules hold no operating reserve, and never commit again. Try rules=operated."
        notices.append(Notice("shed", text))
    if energy_mwh["deficit"] > 1e-3:
        notices.append(
            Notice(
                "shed",
                f"Supply fell short of demand by {energy_mwh['deficit']:,.3f} MWh that the operator had not shed. That "
                "counts as load shed too. See where imbalance_mw is negative in system.csv.",
            )
        )
    if summary["peak_loading_pct"] > _NOTABLE_LOADING_PCT:
        notices.append(
            Notice(
                "overload",
                f"A line reached {summary['peak_loading_pct']:.1f}% of its limit: the units could not relieve it "
                "in time, or no regulation took up the fleets' tracking errors. See lines.csv.",
            )
        )
    reserve_mwh = summary["operating_reserve_mwh"]
    short = [
        f"{kind} {reserve_mwh[f'{kind}_short']:,.1f} of {reserve_mwh[f'{kind}_required']:,.0f} MWh"
        for kind in RESERVE_KINDS
        if reserve_mwh[f"{kind}_short"] > 1e-3
    ]
    text = f"Operating reserve fell short at times ({', '.join(short)})."
    is_fixed = (rule := rules.reserve) and (rule.given_mw or rule.load_share or rule.wind_share)
    if short and (is_fixed or energy_mwh["shed"] > 1e-3):
        notices.append(Notice("reserve-short", f"{text} See system.csv."))
    elif short:
        why = "Its demand curve allows that where the last MW cost more than they are worth, and all load was served."
        notices.append(Notice("reserve-curve", f"{text} {why}"))
    if days := summary["reserve"]["forfeited_days"]:
        text = (
            f"On {days} fleet-day(s) a fleet earned nothing: its declared baseline was off by over 5% on average, or "
            "its calls had under a quarter of their effect. Compare reported_baseline_mw, baseline_mw and power_mw in "
            "fleets.csv."
        )
        notices.append(Notice("forfeited", text))
    return notices + comfort_notices(summary["comfort"], risk)
