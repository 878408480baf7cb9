"""Splits a log into a cooling and a heating season, each with the model's inputs and the measured temperatures."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hvactwin.calibration.daily_logs import with_hourly_runtime
from hvactwin.core.arrays import Bools, Floats, Ints
from hvactwin.core.equipment import CURVES, LOW_STAGE_SHARE
from hvactwin.readers.logs.known import Known
from hvactwin.readers.logs.log import Log
from hvactwin.readers.series.resampling import LONGEST_FILLED_GAP_S
from hvactwin.readers.tabular.times import DAY_S, HOUR_S

MODES = ("cool", "heat")
# A day belongs to the mode that runs most in the weeks around it.
_SEASON_DAYS = 10
# A mode with less than this share of the other's runtime is no season of its own.
_LEAST_SHARE = 0.05
# A meter alone does not say which way a unit works. It heats on days that are this much colder outside than in.
_HEATING_BELOW_K = 6.0
# A reading this far above both of its neighbours, or below both, is dropped as a spike.
_SPIKE_K = 4.0
# Where irradiance is not measured: each season's mean W/m² at noon, and its hours of daylight.
_MEAN_SUN = {"cool": (700, 14), "heat": (400, 10)}


@dataclass(frozen=True)
class Season:
    """The cooling or the heating part of a log, as arrays over its steps. Runtimes are shares of full capacity."""

    mode: str
    step_h: float
    clock_s: Floats
    usable: Bools  # the step is in this season, and its outdoor temperature and runtimes are known
    indoor_c: Floats
    outdoor_c: Floats
    ghi_w_per_m2: Floats
    runtime: Floats
    two_stage: bool
    other_runtime: Floats  # of the other mode
    backup_runtime: Floats
    setpoint_c: Floats  # NaN where it is not logged
    off: Bools
    curves: str
    metered_kw: float | None  # the rating, if a meter shows it
    has_sun: bool
    modulates: bool = False
    backup_burns_fuel: bool = False
    runtime_is_daily: bool = False  # the log gives only daily runtimes, which were spread over the hours

    @property
    def sign(self) -> int:
        """The sign of the unit's heat: 1 for heating, -1 for cooling."""
        return 1 if self.mode == "heat" else -1

    @property
    def running(self) -> Floats:
        """The share of each step in which the unit runs at any stage. A step that reaches stage two counts in full."""
        return np.asarray(np.minimum(self.runtime / (LOW_STAGE_SHARE if self.two_stage else 1), 1))

    @property
    def is_coarse(self) -> bool:
        """Whether steps are over 15 minutes, too long for a runtime to show when the unit started or stopped."""
        return self.step_h > 0.25

    @property
    def holding(self) -> Bools:
        """The steps in which the unit ran at part load, as it did in the step before and the step after."""
        partly = (self.runtime > 0) & (self.runtime < 0.99)
        return np.asarray(partly & np.roll(partly, 1) & np.roll(partly, -1))

    @property
    def capacity_share(self) -> Floats:
        return _capacity_and_cop(self.curves, self.mode, self.outdoor_c)[0]

    @property
    def days(self) -> float:
        return float((self.usable & ~np.isnan(self.indoor_c)).sum() * self.step_h / 24)

    def steps_in(self, hours: float) -> int:
        return max(round(hours / self.step_h), 1)

    def part(self, steps: slice) -> Self:
        cut: dict[str, Any] = {name: one[steps] for name, one in vars(self).items() if isinstance(one, np.ndarray)}
        return replace(self, **cut)


def _capacity_and_cop(curves: str, mode: str, outdoor_c: Floats) -> tuple[Floats, Floats]:
    return (CURVES[curves].heating if mode == "heat" else CURVES[curves].cooling)(outdoor_c)


def _bridged(values: Floats, step_s: float) -> Floats:
    """The values with short gaps filled by linear interpolation."""
    known = np.flatnonzero(~np.isnan(values))
    if not len(known):
        return values
    steps = np.arange(len(values))
    spans = np.r_[np.inf, np.diff(known), np.inf][np.searchsorted(known, steps)]
    short = (spans - 1) * step_s <= LONGEST_FILLED_GAP_S
    return np.where(np.isnan(values) & short, np.interp(steps, known, values[known]), values)


def _without_spikes(indoor_c: Floats) -> Floats:
    before_k, after_k = np.diff(indoor_c, prepend=np.nan), -np.diff(indoor_c, append=np.nan)
    return np.where(
        (np.minimum(before_k, after_k) > _SPIKE_K) | (np.maximum(before_k, after_k) < -_SPIKE_K), np.nan, indoor_c
    )


def _around(values: Floats, day: Ints, days: int) -> Floats:
    """For each step, the sum of all ``values``, weighted by ``exp(-days apart / days)``."""
    daily = np.bincount(day, np.nan_to_num(values))
    distance = np.abs(np.arange(len(daily))[:, None] - np.arange(len(daily)))
    return np.asarray((np.exp(-distance / days) @ daily)[day])


def seasons_of(log: Log, known: Known) -> list[Season]:
    """The log's cooling season, heating season or both. If nothing ran it gives a cooling one, to report as idle."""
    outdoor_c, indoor_c = _bridged(log["outdoor_c"], log.step_s), _without_spikes(log["indoor_c"])
    log = _with_furnace_as_backup(with_hourly_runtime(log, outdoor_c))
    day = ((log.clock_s - log.clock_s.min()) // DAY_S).astype(int)
    curves = {
        mode: known.get("curves", "flat" if mode == "heat" and (log.burns_fuel or known.get("cop") == 1) else "ochre")
        for mode in MODES
    }
    runtime, metered_kw = {}, dict[str, float | None]()
    for mode in MODES:
        if log.has("cool") or log.has("heat"):
            runtime[mode] = _full_capacity_share(log, mode)
        else:
            heats = _around(indoor_c - outdoor_c - _HEATING_BELOW_K, day, 3) > 0
            runtime[mode] = log["power_kw"] * (heats == (mode == "heat"))
        runtime[mode], metered_kw[mode] = _metered(log, runtime[mode], curves[mode], mode, outdoor_c, known)
    driven = ~np.isnan(outdoor_c + runtime["cool"] + runtime["heat"])
    hours = {mode: float(np.nansum(runtime[mode])) for mode in MODES}
    present = [mode for mode in MODES if hours[mode] > _LEAST_SHARE * max(hours.values())] or ["cool"]
    heats = _around(runtime["heat"] - runtime["cool"], day, _SEASON_DAYS) > 0
    # A season ends with the last day on which its mode runs, if the other mode takes over; and begins likewise.
    cools_then, heats_then = (_within_its_days(runtime[mode], day) for mode in MODES)
    heats = np.where(cools_then == heats_then, heats, heats_then)
    # EPA's files have the column for furnaces too, with a few stray zeros.
    logs_backup = np.nansum(log["backup"]) > 0 or np.count_nonzero(~np.isnan(log["backup"])) > driven.sum() / 2

    seasons = []
    for mode in present:
        usable = driven & ((heats == (mode == "heat")) | (len(present) == 1))
        ghi_w_per_m2 = _bridged(log["ghi_w_per_m2"], log.step_s)
        has_sun = bool(np.count_nonzero(usable & ~np.isnan(ghi_w_per_m2)) > usable.sum() / 2)
        season = Season(
            mode,
            log.step_s / HOUR_S,
            log.clock_s,
            usable,
            np.where(usable, indoor_c, np.nan),
            np.nan_to_num(outdoor_c),
            np.where(
                np.isnan(ghi_w_per_m2) | (not has_sun), _mean_sun(log.clock_s + log.step_s / 2, mode), ghi_w_per_m2
            ),
            np.nan_to_num(runtime[mode]),
            bool(np.nansum(log[f"{mode}_high"])) or _dwells_at_low_stage(runtime[mode]),
            np.nan_to_num(runtime["heat" if mode == "cool" else "cool"]),
            np.nan_to_num(log["backup"]) if logs_backup else np.full(len(log), np.nan),
            log[f"{mode}_setpoint_c"],
            log["off"] > 0.5,
            curves[mode],
            metered_kw[mode],
            has_sun,
            backup_burns_fuel=bool(np.nansum(log["fuel"]) > 0),
            runtime_is_daily=log.has(f"{mode}_daily"),
        )
        used = np.flatnonzero(~np.isnan(season.indoor_c))
        season = season.part(slice(used[0], used[-1] + 1) if len(used) else slice(0))
        seasons.append(_by_hour(season) if _modulates(season) else season)
    return seasons


def days_without_weather(log: Log) -> float:
    lacking = np.isnan(_bridged(log["outdoor_c"], log.step_s)) & ~np.isnan(log["indoor_c"])
    return float(lacking.sum() * log.step_s / DAY_S)


def _within_its_days(runtime: Floats, day: Ints) -> Bools:
    run_days = day[runtime > 0]
    return np.asarray((day >= run_days.min(initial=day.max() + 1)) & (day <= run_days.max(initial=-1)))


def _with_furnace_as_backup(log: Log) -> Log:
    """Count a dual-fuel home's furnace as backup heat, and remove its time from the heat pump's runtime."""
    if not np.nansum(log["fuel"]) > 0:
        return log
    heat = np.minimum(log["heat"], 1 - np.nan_to_num(log["fuel"]))
    heat = np.where(np.isclose(log["heat"], log["fuel"]), 0, heat)
    return replace(log, columns=log.columns | {"heat": heat, "backup": np.fmax(log["backup"], log["fuel"])})


def _modulates(season: Season) -> bool:
    """Whether the unit runs steadily at part load in most of its running steps, which a cycling unit does not."""
    if season.is_coarse or season.two_stage:
        return False
    steady = season.holding & (np.abs(np.diff(season.runtime, prepend=0)) < 0.1)
    return bool(steady.sum() > 0.5 * np.count_nonzero(season.runtime))


def _by_hour(season: Season) -> Season:
    """Average a season to hours. In shorter steps, a modulating unit's reaction to unmeasured gains biases the fit."""
    size = season.steps_in(1)
    whole = season.part(slice(len(season.usable) // size * size))
    hourly = {name: one.reshape(-1, size) for name, one in vars(whole).items() if isinstance(one, np.ndarray)}
    means: dict[str, Any] = {name: one.mean(axis=1) for name, one in hourly.items()}
    means |= {"clock_s": hourly["clock_s"][:, 0], "usable": means["usable"] == 1, "off": means["off"] > 0.5}
    used = np.flatnonzero(~np.isnan(means["indoor_c"]))
    hours = slice(used[0], used[-1] + 1) if len(used) else slice(0)
    return replace(season, **means, step_h=size * season.step_h, modulates=True).part(hours)


def _full_capacity_share(log: Log, mode: str) -> Floats:
    """A mode's runtime as a share of full capacity; 0 if not logged. A second stage counts only if it ever runs."""
    if not log.has(mode):
        return np.zeros(len(log))
    high = np.nan_to_num(log[f"{mode}_high"])
    runtime = np.maximum(log[mode], high)
    # Some exports leave the idle mode's cell empty.
    runtime = np.where(np.isnan(runtime) & ~np.isnan(log["heat" if mode == "cool" else "cool"]), 0, runtime)
    return LOW_STAGE_SHARE * runtime + (1 - LOW_STAGE_SHARE) * high if high.any() else runtime


def _dwells_at_low_stage(runtime: Floats) -> bool:
    """Detect a two-stage unit where only full-capacity runtime is logged: it often equals the first stage's share."""
    return bool(np.count_nonzero(np.abs(runtime - LOW_STAGE_SHARE) < 0.01) > 0.2 * np.count_nonzero(runtime > 0))


def _metered(
    log: Log, running: Floats, curves: str, mode: str, outdoor_c: Floats, known: Known
) -> tuple[Floats, float | None]:
    """The runtime as a share, and the rated kW if a meter shows it. Without logged runtimes, ``running`` is in kW."""
    capacity, cop = _capacity_and_cop(curves, mode, np.nan_to_num(outdoor_c))
    rated_kw = log["power_kw"] * cop / capacity
    if log.has("cool") or log.has("heat"):
        clean = (running > 0) & ~np.isnan(rated_kw) & ~(log["backup"] > 0)
        return running, float(rated_kw[clean].sum() / running[clean].sum()) or None if clean.any() else None
    rated_kw = running * cop / capacity
    if not np.nanmax(rated_kw, initial=0):
        return running, None
    # A meter reads a little while the unit rests, and a little more than the rating now and then.
    highest_kw = float(np.quantile(rated_kw[rated_kw > 0.1 * np.nanquantile(rated_kw[rated_kw > 0], 0.995)], 0.98))
    share = rated_kw / known.get("p_max_kw", highest_kw)
    return np.where(share < 0.03, 0, share), highest_kw


def _mean_sun(clock_s: Floats, mode: str) -> Floats:
    """A mean day's irradiance in W/m². In the cooling season it peaks at 13:00, for daylight saving time."""
    noon_w_per_m2, hours = _MEAN_SUN[mode]
    from_noon_h = clock_s % DAY_S / HOUR_S - (13 if mode == "cool" else 12)
    return np.asarray(noon_w_per_m2 * np.cos(np.pi * np.clip(from_noon_h / hours, -0.5, 0.5)) ** 1.5)
