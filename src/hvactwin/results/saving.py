"""What the fleets' reserve saved: a run against the same days without it."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from hvactwin.core import files
from hvactwin.core.arrays import Floats
from hvactwin.core.rules import DIRECTIONS
from hvactwin.results.intervals import half_width
from hvactwin.results.summary import production_cost_usd
from hvactwin.results.summary_types import DayRecord, PerHome, Saving, Summary
from hvactwin.results.tables import read_table


def _pay_usd(totals: Mapping[str, float]) -> float:
    return totals["cost_usd.reserve_capacity"] + totals["cost_usd.reserve_deployment"]


def per_home(ours: Summary, without: Summary | None) -> PerHome:
    """The extra energy counts the heat that is still borrowed at the end."""
    homes, extra_kwh = ours["aggregation"]["buildings"], None
    if without is not None:
        extra_kwh = 1000 * (ours["energy_mwh"]["hvac"] + ours["borrowed_mwh"] - without["energy_mwh"]["hvac"]) / homes
    earned_usd = ours["cost_usd"]["reserve_capacity"] + ours["cost_usd"]["reserve_deployment"]
    return {"earnings_usd": earned_usd / homes, "extra_kwh": extra_kwh}


def value_at_prices_usd(folder: Path, fleet_buses: Mapping[str, int], step_h: float) -> float | None:
    """The energy that the fleets moved and the reserve that they held, at the prices of the run without them.

    It is what a fleet too small to move a price would be worth. None if the operator gives no prices.
    """
    reference = folder / files.WITHOUT_FLEETS
    ours, theirs = (read_table(one, "fleets", "UTC").set_index("fleet") for one in (folder, reference))
    buses, system = (read_table(reference, table, "UTC") for table in ("buses", "system"))
    saved_mw = (theirs["power_mw"] - theirs["sample_noise_mw"]) - (ours["power_mw"] - ours["sample_noise_mw"])
    usd_per_h = 0.0
    for name, bus in fleet_buses.items():
        own = ours.index == name
        usd_per_h += saved_mw.to_numpy()[own] @ buses["price_usd_per_mwh"][buses["bus"] == bus].to_numpy()
        for way in DIRECTIONS:
            usd_per_h += (
                ours[f"reserve_{way}_mw"].to_numpy()[own] @ system[f"reserve_{way}_price_usd_per_mwh"].to_numpy()
            )
    return None if np.isnan(usd_per_h) else float(usd_per_h * step_h)


def saving(
    ours: Summary,
    our_days: Sequence[DayRecord],
    without: Summary,
    their_days: Sequence[DayRecord],
    at_prices_usd: float | None,
) -> Saving:
    """Days are paired, and each day's difference is one sample."""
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
    our_co2_t, their_co2_t = ours["co2_t"], without["co2_t"]
    return {
        "production_usd": float(production_usd.sum()),
        "net_usd": float(net_usd.sum()),
        "production_interval_usd": interval_of_sum_usd(production_usd),
        "net_interval_usd": interval_of_sum_usd(net_usd),
        "parts_usd": parts_usd | {"payments": -float(pay_usd.sum()), "borrowed_heat": -borrowed_usd},
        "solver_gap_usd": gap_usd,
        "production_is_clear": _is_clear(production_usd, gap_usd),
        "net_is_clear": _is_clear(net_usd, gap_usd),
        "days": len(our_days),
        "co2_t": None if our_co2_t is None or their_co2_t is None else their_co2_t - our_co2_t,
        "peak_mw": without["peak_mw"] - ours["peak_mw"],
        "at_prices_usd": at_prices_usd,
        "prices_agree": None if at_prices_usd is None else _agrees(at_prices_usd, production_usd, gap_usd),
    }


def interval_of_sum_usd(daily_usd: Floats) -> list[float] | None:
    if len(daily_usd) < 2:
        return None
    total_usd, half_usd = float(daily_usd.sum()), len(daily_usd) * half_width(daily_usd)
    return [total_usd - half_usd, total_usd + half_usd]


def _is_clear(daily_usd: Floats, gap_usd: float | None) -> bool:
    """Zero lies outside the interval, and the sum is more than the solvers may have left on the table."""
    interval_usd = interval_of_sum_usd(daily_usd)
    if interval_usd is None or gap_usd is None:
        return False
    return interval_usd[0] * interval_usd[1] > 0 and abs(float(daily_usd.sum())) > gap_usd


def _agrees(other_usd: float, daily_usd: Floats, gap_usd: float | None) -> bool:
    """Another figure lies within the saving's interval, or within the solver's gap of the saving."""
    return abs(other_usd - float(daily_usd.sum())) <= max(len(daily_usd) * half_width(daily_usd), gap_usd or 0, 0.01)


def in_words(found: Saving) -> str:
    """Whether the saving can be told from zero, and whether the value at prices bears it out."""
    return " ".join(filter(None, (_against_zero(found), _against_prices(found))))


def _against_prices(found: Saving) -> str:
    if (usd := found.get("at_prices_usd")) is None:
        return ""
    worth = f"At the prices of the run without them the fleets are worth {usd:z,.0f} USD"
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
    return f"{answer} The solver's gap is {gap}."
