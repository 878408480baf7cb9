"""What the fleets' reserve saved: a run against the same days without it."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

from hvactwin.core import files
from hvactwin.core.arrays import Floats
from hvactwin.core.rules import DIRECTIONS
from hvactwin.results.intervals import half_width
from hvactwin.results.summary import production_cost_usd
from hvactwin.results.summary_types import DayRecord, PerHome, Saving, Summary
from hvactwin.results.tables import read_table

# A seed moves a day's saving and its value at prices together by this share of the value, as a standard deviation.
# It is rounded up from 0.09, which five seeds of a July gave.
_SEED_SHARE = 0.15
# Two values agree if they differ by at most this share of the larger.
_MATERIAL_SHARE = 0.25


def _pay_usd(totals: Mapping[str, float]) -> float:
    return totals["cost_usd.reserve_capacity"] + totals["cost_usd.reserve_deployment"]


def per_home(ours: Summary, without: Summary | None) -> PerHome:
    """A home's mean earnings in USD and extra energy in kWh. The energy includes heat still borrowed at the end."""
    homes, extra_kwh = ours["aggregation"]["buildings"], None
    if without is not None:
        extra_kwh = 1000 * (ours["energy_mwh"]["hvac"] + ours["borrowed_mwh"] - without["energy_mwh"]["hvac"]) / homes
    earned_usd = ours["cost_usd"]["reserve_capacity"] + ours["cost_usd"]["reserve_deployment"]
    return {"earnings_usd": earned_usd / homes, "extra_kwh": extra_kwh}


def value_at_prices_usd(folder: Path, fleet_buses: Mapping[str, int], timezone: str, step_h: float) -> Floats | None:
    """By day: the fleets' shifted energy and held reserve, at the LMPs and reserve prices of the run without them.

    This is their worth as price takers. None if the operator gives no prices.
    """
    reference = folder / files.WITHOUT_FLEETS
    ours, theirs = (read_table(one, "fleets", timezone).set_index(["fleet", "time"]) for one in (folder, reference))
    energy_prices = read_table(reference, "buses", timezone).set_index(["bus", "time"])["price_usd_per_mwh"]
    system = read_table(reference, "system", timezone).set_index("time")
    saved_mw = (theirs["power_mw"] - theirs["sample_noise_mw"]) - (ours["power_mw"] - ours["sample_noise_mw"])
    usd_per_h = pd.Series(0.0, system.index)
    for name, bus in fleet_buses.items():
        usd_per_h += saved_mw[name] * energy_prices[bus]
        for way in DIRECTIONS:
            usd_per_h += ours[f"reserve_{way}_mw"][name] * system[f"reserve_{way}_price_usd_per_mwh"]
    by_day_usd = step_h * usd_per_h.groupby(pd.DatetimeIndex(system.index).date).sum().to_numpy()
    return None if energy_prices.isna().any() else by_day_usd


def saving(
    ours: Summary,
    our_days: Sequence[DayRecord],
    without: Summary,
    their_days: Sequence[DayRecord],
    at_prices_usd: Floats | None,
) -> Saving:
    """The summary's ``saving``, from the two runs' paired days. ``value_at_prices_usd`` gives ``at_prices_usd``."""
    our_usd, their_usd = (
        np.array([production_cost_usd(day["totals"])["total"] for day in days]) for days in (our_days, their_days)
    )
    pay_usd = np.array([_pay_usd(day["totals"]) for day in our_days])
    borrowed_usd = ours["cost_usd"]["borrowed_heat"] - without["cost_usd"]["borrowed_heat"]
    production_usd = their_usd - our_usd
    our_stored_usd, their_stored_usd = (
        np.array([day["totals"].get("cost_usd.stored_energy", 0.0) for day in days]) for days in (our_days, their_days)
    )
    net_usd = production_usd - pay_usd + their_stored_usd - our_stored_usd
    net_usd[-1] -= borrowed_usd
    parts_usd = {
        part: usd - ours["production_cost_usd"][part]
        for part, usd in without["production_cost_usd"].items()
        if part != "total"
    }
    if "stored_energy" in ours["cost_usd"]:
        parts_usd["stored_energy"] = float((their_stored_usd - our_stored_usd).sum())
    gaps_usd = [
        max(one["objective_usd"] - one["bound_usd"], 0)
        for one in (ours["dispatch"], without["dispatch"])
        if one["bound_usd"] is not None
    ]
    gap_usd = max(gaps_usd) if len(gaps_usd) == 2 else None
    interval_usd = interval_over_seeds_usd(production_usd, at_prices_usd)
    net_interval_usd = interval_over_seeds_usd(net_usd, None if at_prices_usd is None else at_prices_usd - pay_usd)
    our_co2_t, their_co2_t = ours["co2_t"], without["co2_t"]
    return {
        "production_usd": float(production_usd.sum()),
        "net_usd": float(net_usd.sum()),
        "production_interval_usd": interval_usd,
        "net_interval_usd": net_interval_usd,
        "other_days_interval_usd": interval_over_seeds_usd(production_usd, None),
        "parts_usd": parts_usd | {"payments": -float(pay_usd.sum()), "borrowed_heat": -borrowed_usd},
        "solver_gap_usd": gap_usd,
        "production_is_clear": _is_clear(interval_usd, gap_usd),
        "net_is_clear": _is_clear(net_interval_usd, gap_usd),
        "days": len(our_days),
        "co2_t": None if our_co2_t is None or their_co2_t is None else their_co2_t - our_co2_t,
        "peak_mw": without["peak_mw"] - ours["peak_mw"],
        "at_prices_usd": None if at_prices_usd is None else float(at_prices_usd.sum()),
        "prices_agree": None if at_prices_usd is None else _agree(production_usd, at_prices_usd),
    }


def interval_over_seeds_usd(daily_usd: Floats, at_prices_usd: Floats | None) -> list[float] | None:
    """The 95% t interval of the total saving over seeds, for these days' wind and load. None for a single day.

        variance = min(n var(s), n var(s - p) + _SEED_SHARE² sum(p²))

    s and p are the n days' savings and values at prices, in USD. Windy days save more under any seed, and p shows which
    they are, so the second form counts only s - p and the seed's effect on p as chance. The first form, which is also
    used without prices, holds for other such days too.
    """
    if (days := len(daily_usd)) < 2:
        return None
    variance = days * daily_usd.var(ddof=1)
    if at_prices_usd is not None:
        unexplained = days * (daily_usd - at_prices_usd).var(ddof=1)
        variance = min(variance, unexplained + _SEED_SHARE**2 * (at_prices_usd**2).sum())
    total_usd, half_usd = float(daily_usd.sum()), float(special.stdtrit(days - 1, 0.975) * np.sqrt(variance))
    return [total_usd - half_usd, total_usd + half_usd]


def _is_clear(interval_usd: list[float] | None, gap_usd: float | None) -> bool:
    """Whether a saving is significant: its interval excludes zero, and its size exceeds the solvers' optimality gap."""
    if interval_usd is None or gap_usd is None:
        return False
    return interval_usd[0] * interval_usd[1] > 0 and abs(sum(interval_usd)) / 2 > gap_usd


def _agree(daily_usd: Floats, at_prices_usd: Floats) -> bool:
    """Whether the total saving and value at prices differ by little, or by no more than their daily noise explains."""
    material_usd = max(_MATERIAL_SHARE * abs(daily_usd.sum()), _MATERIAL_SHARE * abs(at_prices_usd.sum()), 1)
    apart_usd = daily_usd - at_prices_usd
    return bool(abs(apart_usd.sum()) <= max(material_usd, len(apart_usd) * half_width(apart_usd)))


def in_words(found: Saving) -> str:
    """Whether the saving can be told from zero, and whether the value at prices bears it out."""
    return " ".join(filter(None, (_against_zero(found), _against_prices(found))))


def _against_prices(found: Saving) -> str:
    if (usd := found.get("at_prices_usd")) is None:
        return ""
    worth = f"As a rough check, the prices of the run without fleets value them at {usd:z,.0f} USD"
    if found["prices_agree"]:
        return f"{worth}, which agrees with the saving."
    if usd > found["production_usd"]:
        return f"{worth}, which is more than the saving: a fleet lowers the prices at which that figure counts it."
    return f"{worth}, which is less than the saving: prices leave out the starts and the lost load that a fleet avoids."


def _against_zero(found: Saving) -> str:
    gap = "unknown" if found["solver_gap_usd"] is None else f"{found['solver_gap_usd']:,.0f} USD"
    if found["days"] == 1:
        return f"One day cannot tell a saving from zero: run more with time.days. The solver's gap alone is {gap}."

    def told(usd: float, clear: bool) -> str:
        return ("is a real gain" if usd > 0 else "is a real loss") if clear else "cannot be told from zero"

    before, after = (
        told(found["production_usd"], found["production_is_clear"]),
        told(found["net_usd"], found["net_is_clear"]),
    )
    answer = f"Over {found['days']} days the saving {before} before payments, and {after} after them."
    if other_days_usd := found.get("other_days_interval_usd"):
        answer += " The intervals are over seeds, for the wind and the load of these days; other such days would save"
        answer += f" {other_days_usd[0]:z,.0f} to {other_days_usd[1]:z,.0f} USD."
    return f"{answer} The solver's gap is {gap}."
