"""From the tallies of a validation to the figures of ``validation.json``."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hvactwin.core.arrays import Floats
from hvactwin.core.notices import Notice, said
from hvactwin.core.timetable import Timetable
from hvactwin.results import intervals
from hvactwin.runtime.workers import Workers
from hvactwin.workflows.validate.error_laws import promised
from hvactwin.workflows.validate.replay import Replay, Trial
from hvactwin.workflows.validate.verdict import excess_rate

_FAN_VALUES, _LEAST_FAN_SAMPLES = 150_000, 10
_FEW_SAMPLES = 30


def validation_indicators(
    trials: Sequence[Trial], days: int, independent: int, risk: float, workers: Workers
) -> dict[str, Any]:
    samples = len(trials[0].errors_k)
    sums = {
        name: np.sum([trial.tally.by_sample[name] for trial in trials], axis=0) for name in trials[0].tally.by_sample
    }
    building_days = sum(trial.replay.setup.fleet.count.sum() for trial in trials)
    masks = [promised(trial.replay) for trial in trials]
    cells = sum(int(mask.sum()) for mask in masks)

    def outcome(side: int, prefix: str) -> dict[str, Any]:
        most = max(trial.tally.violations[side][mask].max(initial=0) for trial, mask in zip(trials, masks, strict=True))
        return {
            "violation_probability": intervals.worst_probability(float(most) / samples, cells, independent),
            "mean_violation_probability": intervals.share_of(sums[f"{prefix}outside"] / building_days, independent),
            "discomfort_kh": intervals.mean_of(sums[f"{prefix}discomfort_kh"] * days / building_days, independent),
            "worst_excursion_k": max(float(trial.tally.worst_k[side]) for trial in trials),
        }

    def ratio(above: str, below: str, estimate: Callable[[Floats, int], Any] = intervals.mean_of) -> Any:
        whole = sums[f"reserve.{below}"]
        return estimate(sums[f"reserve.{above}"] / whole, independent) if whole.min() > 1e-6 else None

    controlled, thermostat = outcome(0, ""), outcome(1, "thermostat_")
    excess = excess_rate(trials, independent)
    buildings = _buildings(trials, days)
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
        "worst_hours": _worst_hours(trials),
        "fan": _fan(trials, buildings["id"].iloc[0], workers),
        **said(_notices(controlled, thermostat, risk, 1 - cells / sum(mask.size for mask in masks), independent)),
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


def _buildings(trials: Sequence[Trial], days: int) -> pd.DataFrame:
    """Each building's excess rate and discomfort, the worst building first."""
    columns = ["excess_rate", "discomfort_kh", "thermostat_discomfort_kh"]
    tables = [
        pd.DataFrame(trial.tally.by_building.T / len(trial.errors_k), trial.replay.setup.fleet.id, columns)
        for trial in trials
    ]
    table = pd.concat(tables).groupby(level=0, sort=False).sum()
    table["excess_rate"] /= days
    return table.sort_values(columns[:2], ascending=False, kind="stable").rename_axis("id").reset_index()


def _worst_hours(trials: Sequence[Trial]) -> list[dict[Any, Any]]:
    """The share of buildings and samples outside the band, by clock hour."""
    tables = []
    for trial in trials:
        day, count = trial.replay.policy.outlook.basis.day, trial.replay.setup.fleet.count
        hours = [f"{stamp[:14]}00{stamp[16:]}" for stamp in map(day.timestamp, range(day.steps))]
        ours, theirs = trial.tally.violations @ count / len(trial.errors_k)
        columns = {
            "violation_probability": ours,
            "thermostat_violation_probability": theirs,
            "count": count.sum(),
        }
        tables.append(pd.DataFrame(columns, hours))
    table = pd.concat(tables).groupby(level=0, sort=False).sum()
    table = table.div(table.pop("count"), axis=0).rename_axis("time").reset_index()
    return table[table["violation_probability"] > 0].nlargest(5, "violation_probability").to_dict("records")


def _fan(trials: Sequence[Trial], building_id: str, workers: Workers) -> dict[str, Any]:
    """Quantiles of one building's air temperature. This replays its fleet: a large one, in the first samples only."""
    times, paths_c, bands_c = [], [], []
    for trial in trials:
        fleet, day = trial.replay.setup.fleet, trial.replay.policy.outlook.basis.day
        for row in np.flatnonzero(fleet.id == building_id):
            errors_k = trial.errors_k[: max(_FAN_VALUES // len(fleet), _LEAST_FAN_SAMPLES)]
            if trial.replay.takes_many_weathers:
                paths_c.append(trial.replay.air_c(errors_k, int(row)))
            else:
                jobs = [(trial.replay, error_k[None], int(row), sample) for sample, error_k in enumerate(errors_k)]
                paths_c.append(np.concatenate(list(workers.map(Replay.air_c, jobs)), axis=2))
            times += [day.timestamp(step + 1) for step in range(day.steps)]
            own = map(Timetable(fleet.take(slice(row, row + 1)), day).at, range(day.steps))
            bands_c += [np.r_[setpoint_c - band_k, setpoint_c + band_k] for setpoint_c, band_k in own]
    ours_c, theirs_c = np.concatenate(paths_c, axis=1)
    levels = {"min_c": 0, "p05_c": 0.05, "p50_c": 0.5, "p95_c": 0.95, "max_c": 1}
    curves = {name: np.quantile(ours_c, level, axis=1) for name, level in levels.items()}
    curves |= {f"thermostat_{name}": np.quantile(theirs_c, levels[name], axis=1) for name in ("p05_c", "p95_c")}
    head: dict[str, Any] = {"id": building_id, "samples": ours_c.shape[1]}
    for name, edge_c in zip(("lower_c", "upper_c"), np.transpose(bands_c).tolist(), strict=True):
        head[name] = edge_c if len(set(edge_c)) > 1 else edge_c[0]
    return head | {"time": times} | {name: curve.round(4).tolist() for name, curve in curves.items()}
