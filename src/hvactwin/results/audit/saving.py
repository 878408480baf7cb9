"""The audit's own account of the saving, from the tables of both runs."""

from functools import reduce
from operator import getitem
from typing import Any

import numpy as np
from scipy import special

from hvactwin.results.audit.breaches import Array, Breaches
from hvactwin.results.audit.costs import PAY, PRODUCTION, STORED, Recount
from hvactwin.results.audit.files import RunFiles, Unreadable, read_csv, reading


def check_saving(ours: Recount, without: Recount | None, breaches: Breaches) -> None:
    summary, expected = ours.run.summary, {}
    with reading("summary.json"):
        if homes := summary["aggregation"]["buildings"]:
            expected["per_home.earnings_usd"] = sum(ours.sums[key] for key in PAY) / homes
        if without is not None:
            expected |= _against(ours, without, breaches)
            extra_mwh = ours.sums["energy_mwh.hvac"] + summary["borrowed_mwh"] - without.sums["energy_mwh.hvac"]
            expected["per_home.extra_kwh"] = 1000 * extra_mwh / homes
        slack = 0.01 + sum(one.slack["cost_usd.total"] for one in (ours, without) if one is not None)
        for key, value in expected.items():
            stated = np.array(reduce(getitem, key.split("."), summary), float)
            allowed = slack if key.startswith("saving") and "usd" in key else 0.01 + 1e-5 * np.abs(value)
            if not np.all(np.abs(stated - value) <= allowed):
                breaches.add("saving", f"{key} is {stated.round(2)}, against {np.round(value, 2)} from the tables")


def _against(ours: Recount, without: Recount, breaches: Breaches) -> dict[str, Any]:
    if ours.daily_usd.keys() != without.daily_usd.keys():
        raise Unreadable("without-fleets/ holds other days than the run")
    for key in ("energy_mwh.load", "energy_mwh.wind", "energy_mwh.hydro", "energy_mwh.rooftop"):
        if abs(ours.sums.get(key, 0) - without.sums.get(key, 0)) > 0.01 and not ours.run.scenario.get("simulators"):
            breaches.add("saving", f"{key} differs from that of the run without fleets")
    if without.sums["reserve.sold_mwh"] > 0.01:
        breaches.add("saving", "the run without fleets bought reserve from them")
    production_usd = np.array([without.daily_usd[date][0] - usd[0] for date, usd in ours.daily_usd.items()])
    net_usd = production_usd - [usd[1] + usd[2] - without.daily_usd[date][2] for date, usd in ours.daily_usd.items()]
    net_usd[-1] -= ours.sums["cost_usd.borrowed_heat"] - without.sums["cost_usd.borrowed_heat"]
    expected: dict[str, Any] = {"saving.peak_mw": without.peaks["peak_mw"] - ours.peaks["peak_mw"]}
    stated, priced_usd = ours.run.summary["saving"], None
    if stated.get("at_prices_usd") is not None:
        priced_usd = _at_prices_usd(ours.run, without.run)
        expected["saving.at_prices_usd"] = priced_usd.sum()
    paid_usd = np.array([usd[1] for usd in ours.daily_usd.values()])
    for name, daily_usd, less_usd in (("production", production_usd, 0), ("net", net_usd, paid_usd)):
        expected[f"saving.{name}_usd"] = daily_usd.sum()
        if len(daily_usd) > 1:
            explained_usd = None if priced_usd is None else priced_usd - less_usd
            expected[f"saving.{name}_interval_usd"] = _interval_usd(daily_usd, explained_usd)
    if stated.get("other_days_interval_usd"):
        expected["saving.other_days_interval_usd"] = _interval_usd(production_usd, None)
    for part, key in PRODUCTION.items():
        expected[f"saving.parts_usd.{part}"] = without.sums[key] - ours.sums[key]
    if STORED in ours.sums:
        expected["saving.parts_usd.stored_energy"] = without.sums[STORED] - ours.sums[STORED]
    if "co2_t" in ours.sums:
        expected["saving.co2_t"] = without.sums["co2_t"] - ours.sums["co2_t"]
    return expected


def _interval_usd(daily_usd: Array, priced_usd: Array | None) -> Array:
    days = len(daily_usd)
    spread_usd = np.sqrt(days) * daily_usd.std(ddof=1)
    if priced_usd is not None:
        unexplained_usd = np.sqrt(days) * (daily_usd - priced_usd).std(ddof=1)
        spread_usd = min(spread_usd, np.hypot(unexplained_usd, 0.15 * np.linalg.norm(priced_usd)))
    return np.asarray(daily_usd.sum() + special.stdtrit(days - 1, [0.025, 0.975]) * spread_usd)


def _at_prices_usd(ours: RunFiles, without: RunFiles) -> Array:
    """By day: the fleets' shifted energy and held reserve, at the prices of the run without them."""
    fleets = read_csv(ours.folder / "fleets.csv")
    fleets["bus"] = [str(ours.scenario["fleets"][name]["bus"]) for name in fleets["fleet"]]
    rows = fleets.merge(read_csv(without.folder / "fleets.csv"), on=["time", "fleet"], suffixes=("", "_without"))
    for table, keys in (("buses", ["time", "bus"]), ("system", ["time"])):
        rows = rows.merge(read_csv(without.folder / f"{table}.csv").filter(regex="^time$|^bus$|price"), on=keys)
    saved_mw = rows.power_mw_without - rows.sample_noise_mw_without - rows.power_mw + rows.sample_noise_mw
    held_usd_per_h = sum(
        rows[f"reserve_{side}_mw"] * rows[f"reserve_{side}_price_usd_per_mwh"] for side in ("up", "down")
    )
    usd = (saved_mw * rows.price_usd_per_mwh + held_usd_per_h) * ours.step_h
    return np.asarray(usd.groupby(rows.time.str[:10]).sum())
