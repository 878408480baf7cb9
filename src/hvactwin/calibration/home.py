"""Calibrates one home: fits and scores each season of its log, judges the fit, and builds its ``fleet.csv`` row."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hvactwin.calibration.fit import Fit, fit
from hvactwin.calibration.habits import logs_setpoints, usual_setpoints
from hvactwin.calibration.model import named
from hvactwin.calibration.scores import Scores, first_held_out, runtime_effect, score
from hvactwin.calibration.seasons import Season, days_without_weather, seasons_of
from hvactwin.calibration.switches import switches_of
from hvactwin.core.arrays import Floats
from hvactwin.core.fleet import EQUIPMENT_DEFAULTS, FIT_ERRORS
from hvactwin.readers.fleet_units import unit_slips
from hvactwin.readers.logs.known import Known
from hvactwin.readers.logs.log import Log

FEWEST_DAYS, FEWEST_RUN_HOURS, FEWEST_RUN_DAYS = 7, 5, 3
EVENT_H = 2
SCORES = ("rmse_k", "persistence_rmse_k", "runtime_cv_pct", "regression_cv_pct")
# Runtime does not reveal a unit's kW. Without a rating or a meter, the presets' mean unit is assumed.
ASSUMED_KW, ASSUMED_COP, ASSUMED_BAND_K = 3.0, {"cool": 2.85, "heat": 3.4}, 1.5
# A fit is poor if its RMSE is above both _POOR_K and that of persistence, or above twice _POOR_K; or if the ends of
# the 90% interval of its flexibility, ``shift_kwh_per_k``, are _POOR_RATIO times apart.
_POOR_K, _POOR_RATIO = 1.0, 4.0
# The same test as for the RMSE, on the CV(RMSE) of daily runtime and against that of the regression.
_POOR_CV_PCT = 50.0
# A fit is also poor if the unit would need _POOR_H_PER_K hours to move the air by 1 K; or if, in a log with short
# steps, ``runtime_effect`` is at most _LEAST_EFFECT. Real logs pass both tests, and shuffled ones do not.
_POOR_H_PER_K, _LEAST_EFFECT = 5.0, 1.1
# The least relative standard error of UA, Hm, Ca and Cm, however clean the log.
_LEAST_ERROR = 0.02
_DRAWS = 2000
_SIZES = {"ua": "ua_kw_per_k", "hm": "hm_kw_per_k", "ca": "ca_kwh_per_k", "cm": "cm_kwh_per_k"}
_GAINS = {"internal_gain": "internal_gain_kw", "aperture": "solar_aperture_m2"}


@dataclass(frozen=True)
class SeasonFit:
    figures: dict[str, Any]  # its row of ``fits.csv``
    row: dict[str, Any] = field(default_factory=dict)  # its row of ``fleet.csv``, if it was fitted
    scores: Scores | None = None


def calibrate_home(log: Log, known: Known, mode: str | None = None) -> list[SeasonFit]:
    """Fit and score each season of the log, or only the season of ``mode``."""
    head = {"id": log.id, "layout": log.layout}
    if not log.has("outdoor_c"):
        reason = "It has no outdoor temperature. Give a file of its days with --weather."
        return [SeasonFit(head | {"status": "no weather", "reason": reason})]
    if seasons := [season for season in seasons_of(log, known) if mode in (None, season.mode)]:
        return [_season_fit(season, known, log, head) for season in seasons]
    return [SeasonFit(head | {"mode": mode, "status": "idle", "reason": f"It does not {mode}. Leave --season out."})]


def _season_fit(season: Season, known: Known, log: Log, head: dict[str, Any]) -> SeasonFit:
    run_h = float(season.runtime[season.usable].sum() * season.step_h)
    head = head | {"mode": season.mode, "days": season.days, "runtime_h": run_h}
    if season.days < FEWEST_DAYS - 0.5 <= season.days + (lacking := days_without_weather(log)):
        reason = f"It has no outdoor temperature on {lacking:.1f} of its days. Give a file of those with --weather."
        return SeasonFit(head | {"status": "no weather", "reason": reason})
    if season.days < FEWEST_DAYS - 0.5:
        reason = f"It has {season.days:.1f} days with temperatures and runtime. Give at least {FEWEST_DAYS}."
        return SeasonFit(head | {"status": "short", "reason": reason})
    first = first_held_out(season)
    seen = season.part(slice(first))
    run_days = len(np.unique(seen.clock_s[seen.usable & (seen.runtime > 0)] // 86400))
    if run_h < FEWEST_RUN_HOURS or run_days < FEWEST_RUN_DAYS:
        reason = (
            f"Its unit ran for {run_h:.1f} hours, and on {run_days} of the days to fit. Give a season with "
            f"{FEWEST_RUN_HOURS} hours, on {FEWEST_RUN_DAYS} days or more."
        )
        return SeasonFit(head | {"status": "idle", "reason": reason})
    try:
        with np.errstate(all="ignore"):
            trained = fit(seen)
            scores, final = score(season, trained.point, first), fit(season, trained.point)
            row, figures = _described(season, final, known)
    except np.linalg.LinAlgError:
        return SeasonFit(head | {"status": "poor", "reason": "No model fits it. Check its temperatures and runtimes."})
    figures |= {key: getattr(scores, key) for key in SCORES}
    figures["runtime_effect"] = runtime_effect(season, final.point)
    figures["runtime_from"] = "set points" if logs_setpoints(season) else "temperatures"
    status, reason = "ok", _why_poor(season, figures) or _why_no_building(row)
    if reason:
        status = "poor"
    elif season.mode == "heat" and log.burns_fuel and "p_max_kw" not in known:
        status, reason = "fuel", "It heats with fuel. If the heat is electric after all, give p_max_kw in --homes."
    return SeasonFit(head | {"status": status, "reason": reason} | figures, {"id": head["id"]} | row, scores)


def _why_poor(season: Season, figures: dict[str, Any]) -> str:
    rmse_k, persistence_k = figures["rmse_k"], figures["persistence_rmse_k"]
    if np.nanstd(season.indoor_c) < 0.01:
        return "Its indoor temperature never changes. Check the sensor."
    if np.isnan(rmse_k):
        return "Its last days have too many gaps to score a fit. Give a longer log."
    unmoved = not figures["shift_kwh_per_k"] < _POOR_H_PER_K * figures["p_max_kw"]
    if unmoved or not (season.is_coarse or figures["runtime_effect"] > _LEAST_EFFECT):
        return "Its runtime hardly moves its temperature. Check that both are of the same home, and the same mode."
    if rmse_k > 2 * _POOR_K or rmse_k > max(_POOR_K, persistence_k):
        return (
            f"It misses the held-out days by {rmse_k:.2f} K, against {persistence_k:.2f} K for persistence. "
            "Look for open windows, another heater, or the weather of another place."
        )
    cv_pct, regression_pct = figures["runtime_cv_pct"], figures["regression_cv_pct"]
    if cv_pct > 2 * _POOR_CV_PCT or cv_pct > max(_POOR_CV_PCT, regression_pct):
        return (
            f"It misses the held-out days' runtime by {cv_pct:.0f}%, against {regression_pct:.0f}% for a regression. "
            "Give a log that ends in weeks when the unit runs on most days, and look for another heater."
        )
    if not figures["shift_kwh_per_k_high"] < _POOR_RATIO * figures["shift_kwh_per_k_low"]:
        return f"The interval of its flexibility spans a factor of over {_POOR_RATIO:g}. Give a longer or a finer log."
    return ""


def _why_no_building(row: dict[str, Any]) -> str:
    """Why the reader of ``fleet.csv`` would refuse this row as being in wrong units; empty if it would not."""
    for faulty, column, _ in unit_slips(row):
        if faulty:
            return f"Its {column} of {row[column]:.4g} fits no home. Check the units of its log and of --homes."
    return ""


def _shift_per_k(values: dict[str, Floats]) -> Floats:
    """The heat that moves the air by 1 K and holds it for t = ``EVENT_H``: ``Ca + UA t + Cm (1 - exp(-t Hm / Cm))``."""
    into_mass = values["cm"] * -np.expm1(-EVENT_H * values["hm"] / values["cm"])
    return np.asarray(values["ca"] + EVENT_H * values["ua"] + into_mass)


def _described(season: Season, found: Fit, known: Known) -> tuple[dict[str, Any], dict[str, Any]]:
    """The season's rows of ``fleet.csv`` and ``fits.csv``. The 90% intervals come from draws of the fit's errors."""
    random, values = np.random.default_rng(0), named(found.point)
    draws = named(
        found.point + random.standard_normal((_DRAWS, len(found.point))) @ np.linalg.cholesky(found.covariance).T
    )
    for name in _SIZES:
        draws[name] = draws[name] * random.lognormal(0, _LEAST_ERROR, _DRAWS)
    p_max_kw = known.get("p_max_kw", season.metered_kw or ASSUMED_KW)
    cop = known.get("cop", ASSUMED_COP[season.mode])
    capacity_kw, (setpoint_c, schedule) = p_max_kw * cop, usual_setpoints(season)
    row: dict[str, Any] = {column: capacity_kw * float(values[name]) for name, column in (_SIZES | _GAINS).items()}
    figures: dict[str, Any] = {}
    for column, value, drawn in (
        *((column, row[column], capacity_kw * draws[name]) for name, column in (_SIZES | _GAINS).items()),
        ("shift_kwh_per_k", p_max_kw * float(_shift_per_k(values)), p_max_kw * _shift_per_k(draws)),
    ):
        low, high = np.quantile(drawn, [0.05, 0.95]).tolist()
        figures |= {column: value, f"{column}_low": low, f"{column}_high": high}
    figures |= {"capacity_over_ca_k_per_h": 1 / float(values["ca"]), "capacity_over_ua_k": 1 / float(values["ua"])}

    equipment, assumed = _equipment(season, values, capacity_kw, known)
    row |= {"cop": cop, "mass_fraction": 0, "p_min_kw": 0, "p_max_kw": p_max_kw, "setpoint_c": setpoint_c}
    row |= {"band_k": known.get("band_k", ASSUMED_BAND_K), "count": known.get("count", 1), "mode": season.mode}
    logarithms = np.log([draws[name] for name in _SIZES])
    row |= (
        equipment
        | {"schedule": schedule}
        | dict(zip(FIT_ERRORS, logarithms.std(axis=1).clip(max=2).tolist(), strict=True))
    )
    row["error_correlations"] = _as_text(np.corrcoef(logarithms))

    assumed += [name for name in ("cop", "band_k", "curves") if name not in known]
    assumed += ["p_max_kw"] * ("p_max_kw" not in known and not season.metered_kw) + ["sun"] * (not season.has_sun)
    assumed += ["hourly_runtime"] * season.runtime_is_daily
    notes = {"assumed": " ".join(sorted(assumed)), "converged": found.converged}
    return row, figures | {name: row[name] for name in ("p_max_kw", "cop", "equipment", "deadband_k")} | notes


def _as_text(correlations: Floats) -> str:
    """The correlation matrix's upper triangle, times 0.99 so that it stays positive definite when rounded."""
    # The brackets keep a spreadsheet from reading the cell as a formula.
    return "[{}]".format(" ".join(f"{one:z.3f}" for one in 0.99 * correlations[np.triu_indices(len(correlations), 1)]))


def _equipment(
    season: Season, values: dict[str, Floats], capacity_kw: float, known: Known
) -> tuple[dict[str, Any], list[str]]:
    """The equipment columns of ``fleet.csv``, and the names of those that had to be assumed."""
    seen = "modulating" if season.modulates else "two-stage" if season.two_stage else "single-stage"
    columns: dict[str, Any] = {
        "equipment": known.get("equipment", seen),
        "deadband_k": EQUIPMENT_DEFAULTS["deadband_k"],
    }
    assumed = ["equipment"] * ("equipment" not in known and seen == "single-stage" and season.is_coarse)
    if switches_of(season).kind.any():
        # Simulated thermostats act once a minute, which widens the swing by half a minute's change. Subtract that.
        columns["deadband_k"] = float(np.clip(2 * values["switch_half"] - 1 / values["ca"] / 120, 0.1, 3))
    elif columns["equipment"] != "modulating":
        assumed.append("deadband_k")
    has_strips = season.mode == "heat" and not np.isnan(season.backup_runtime).all()
    columns["curves"] = season.curves
    fitted_kw = capacity_kw * float(values["backup_capacity"]) * (has_strips and not season.backup_burns_fuel)
    columns["backup_heat_kw"] = known.get("backup_heat_kw", fitted_kw) * (season.mode == "heat")
    never_ran = has_strips and not season.backup_runtime.any() and "backup_heat_kw" not in known
    return columns, assumed + ["backup_heat_kw"] * never_ran
