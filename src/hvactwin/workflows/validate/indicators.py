"""From the tallies of a validation to the figures of ``validation.json``."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from hvactwin.core.arrays import Floats
from hvactwin.core.notices import Notice, said
from hvactwin.core.timetable import Timetable
from hvactwin.results import intervals
from hvactwin.runtime.workers import Workers
from hvactwin.workflows.validate.replay import Replay
from hvactwin.workflows.validate.totals import SUMMED, Totals
from hvactwin.workflows.validate.verdict import excess_rate

_FAN_VALUES, _LEAST_FAN_SAMPLES = 150_000, 10
_FAN_LEVELS = {"min_c": 0, "p05_c": 0.05, "p50_c": 0.5, "p95_c": 0.95, "max_c": 1}
_FEW_SAMPLES = 30


def validation_indicators(
    totals: Totals, sampled: Iterable[tuple[Replay, Floats]], days: int, independent: int, risk: float, workers: Workers
) -> dict[str, Any]:
    """``sampled`` gives each fleet's day once more, with its errors, for the fan chart."""
    sums, building_days = totals.by_sample, totals.building_days

    def outcome(side: int, prefix: str) -> dict[str, Any]:
        highest_share = float(totals.most_violations[side]) / totals.samples
        return {
            "violation_probability": intervals.worst_probability(highest_share, totals.promised_cells, independent),
            "mean_violation_probability": intervals.share_of(sums[f"{prefix}outside"] / building_days, independent),
            "discomfort_kh": intervals.mean_of(sums[f"{prefix}discomfort_kh"] * days / building_days, independent),
            "worst_excursion_k": float(totals.worst_k[side]),
        }

    def ratio(above: str, below: str, estimate: Callable[[Floats, int], Any] = intervals.mean_of) -> Any:
        whole = sums[f"reserve.{below}"]
        return estimate(sums[f"reserve.{above}"] / whole, independent) if whole.min() > 1e-6 else None

    controlled, thermostat = outcome(0, ""), outcome(1, "thermostat_")
    excess = excess_rate(totals, independent)
    buildings = _buildings(totals, days)
    return {
        "excess_rate": excess["value"],
        "excess_rate_interval": [excess["low"], excess["high"]],
        "controlled": controlled,
        "thermostat": thermostat,
        "called_mwh": float(sums["reserve.called_mwh"][0]),
        "delivered_share": ratio("delivered_mwh", "called_mwh", intervals.share_of),
        "effect_share": ratio("effect_mwh", "called_mwh"),
        "tracking_error": ratio("missed_mwh", "committed_mwh"),
        "baseline_error": ratio("misstated_mwh", "baseline_mwh"),
        "rebound_mwh": intervals.mean_of(sums["reserve.rebound_mwh"], independent),
        "homes": {
            name.removeprefix("homes."): intervals.mean_of(values, independent)
            for name, values in sums.items()
            if name.startswith("homes.")
        },
        "worst_buildings": buildings[buildings["discomfort_kh"] > 0].head(10).to_dict("records"),
        "worst_hours": _worst_hours(totals),
        "fan": _fan(sampled, buildings["id"].iloc[0], workers),
        **said(_notices(controlled, thermostat, risk, 1 - totals.promised_cells / totals.cells, independent)),
    }


def _notices(
    controlled: dict[str, Any], thermostat: dict[str, Any], risk: float, widened: float, samples: int
) -> list[Notice]:
    ours, theirs = (outcome["violation_probability"] for outcome in (controlled, thermostat))
    notices = []
    if ours["low"] > max(risk, theirs["high"]):
        notices.append(
            Notice(
                "comfort",
                f"At the worst building and instant the band is left with probability {ours['value']:.1%}, above "
                f"comfort.risk ({risk:.1%}). With thermostats alone it is {theirs['value']:.1%}.",
            )
        )
    if widened > 0:
        notices.append(
            Notice(
                "band-widened" if widened > risk else "few-widened",
                f"The worst-instant probability leaves out the {widened:.2%} of building-instants for which the band "
                "had been widened. All other figures count them.",
            )
        )
    if samples < _FEW_SAMPLES:
        notices.append(Notice("sample", f"With only {samples} independent samples the intervals mean little."))
    return notices


def _buildings(totals: Totals, days: int) -> pd.DataFrame:
    """Each building's excess rate and discomfort, the worst building first."""
    table = totals.buildings[SUMMED].assign(excess_rate=totals.buildings["excess_rate"] / days)
    return table.sort_values(SUMMED[:2], ascending=False, kind="stable").rename_axis("id").reset_index()


def _worst_hours(totals: Totals) -> list[dict[Any, Any]]:
    """The share of buildings and samples outside the band, by clock hour."""
    table = pd.concat(totals.hours).groupby(level=0, sort=False).sum()
    table = table.div(table.pop("count"), axis=0).rename_axis("time").reset_index()
    return table[table["violation_probability"] > 0].nlargest(5, "violation_probability").to_dict("records")


def _fan(sampled: Iterable[tuple[Replay, Floats]], building_id: str, workers: Workers) -> dict[str, Any]:
    """Quantiles of one building's air temperature. This replays its fleet: a large one, in the first samples only."""
    head: dict[str, Any] = {"id": building_id}
    times, quantiles_c, bands_c = [], [], []
    for replay, all_errors_k in sampled:
        fleet, day = replay.setup.fleet, replay.policy.outlook.basis.day
        for row in np.flatnonzero(fleet.id == building_id):
            errors_k = all_errors_k[: max(_FAN_VALUES // len(fleet), _LEAST_FAN_SAMPLES)]
            if replay.takes_many_weathers:
                paths_c = replay.air_c(errors_k, int(row))
            else:
                jobs = [(replay, error_k[None], int(row), sample) for sample, error_k in enumerate(errors_k)]
                paths_c = np.concatenate(list(workers.map(Replay.air_c, jobs)), axis=2)
            head["samples"] = len(errors_k)
            quantiles_c.append(np.quantile(paths_c, list(_FAN_LEVELS.values()), axis=2))
            times += [day.timestamp(step + 1) for step in range(day.steps)]
            own = map(Timetable(fleet.take(slice(row, row + 1)), day).at, range(day.steps))
            bands_c += [np.r_[setpoint_c - band_k, setpoint_c + band_k] for setpoint_c, band_k in own]
    by_level = dict(zip(_FAN_LEVELS, np.concatenate(quantiles_c, axis=2).round(4).tolist(), strict=True))
    curves = {name: ours_c for name, (ours_c, _) in by_level.items()}
    curves |= {f"thermostat_{name}": by_level[name][1] for name in ("p05_c", "p95_c")}
    for name, edge_c in zip(("lower_c", "upper_c"), np.transpose(bands_c).tolist(), strict=True):
        head[name] = edge_c if len(set(edge_c)) > 1 else edge_c[0]
    return head | {"time": times} | curves
