"""Dropouts and spikes: readings that a meter or a typist got wrong, and that are therefore gaps.

Each test asks for a jump that the quantity cannot make, so a calm, a cold front or a steep peak stays. Prices can make
any jump, and are never tested.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hvactwin.core.arrays import Bools, Floats
from hvactwin.core.errors import InputError
from hvactwin.readers.findings import Findings, listing
from hvactwin.readers.series.resampling import LONGEST_FILLED_GAP_S, Series, Window
from hvactwin.readers.tabular.times import DAY_S, HOUR_S

# Load: shares of its usual level by which it neither leaves the hours around it, nor falls to nothing within a row.
_LOAD_SPIKE_SHARE, _LOAD_DROP_SHARE = 0.5, 0.2
# The load of one feeder swings more than a grid's, and must leave those hours by this many of its usual swings too.
_TIMES_THE_USUAL_SWING = 15
# Plants: a week shows about what they can give. A shorter file may hold a calm and one gust.
_PLANT_SPIKE_RATIO, _SHORT_FILE_SPIKE_RATIO, _WEEK_S = 2.0, 5.0, 7 * DAY_S
# Wind and sun fade before they reach zero. They do not leave this share of their high for a short while, and return.
_FADE_SHARE, _LONGEST_PLANT_DROPOUT_S = 0.25, 2 * HOUR_S
_TEMPERATURE_SPIKE_K, _TEMPERATURE_DROP_K = 10.0, 8.0
# What a logger that writes 0 means in °C, if it counts in Celsius or in Fahrenheit.
_ZERO_READINGS_C = (0.0, -32 / 1.8)


def in_load(series: Series) -> Bools:
    values = series.values
    if not values.any():
        return np.zeros(len(values), dtype=bool)
    level = float(np.median(np.abs(values[values != 0])))
    around = _local_median(series)
    away = np.abs(values - around) / np.maximum(np.abs(around), level)
    least_spike = max(_LOAD_SPIKE_SHARE, _TIMES_THE_USUAL_SWING * float(np.quantile(away, 0.8)))
    jumps = _dropouts(series, 0, _LOAD_DROP_SHARE * level) | (away > least_spike)
    return _unless_habitual(series, jumps) | (np.abs(values) > _SHORT_FILE_SPIKE_RATIO * _high(series))


def in_size(series: Series) -> Bools:
    """Far more than the plant otherwise gives."""
    ratio = _PLANT_SPIKE_RATIO if np.ptp(series.seconds) >= _WEEK_S else _SHORT_FILE_SPIKE_RATIO
    high = _high(series)
    return (series.values > ratio * high) & (high > 0)


def in_wind_or_sun(series: Series) -> Bools:
    return in_size(series) | _dropouts(series, 0, _FADE_SHARE * _high(series), _LONGEST_PLANT_DROPOUT_S)


def in_temperature_errors(series: Series) -> Bools:
    """Readings more than an hour apart can differ by as much as a fault does."""
    away_k = np.abs(series.values - _local_median(series))
    return np.asarray((away_k > _TEMPERATURE_SPIKE_K) & (series.step_s <= HOUR_S))


def in_temperature(series: Series) -> Bools:
    stuck = np.any([_dropouts(series, zero_c, _TEMPERATURE_DROP_K) for zero_c in _ZERO_READINGS_C], axis=0)
    return np.asarray(in_temperature_errors(series) | (stuck & (series.step_s <= HOUR_S)))


def without_outliers(series: Series, find: Callable[[Series], Bools], window: Window, findings: Findings) -> Series:
    """Raises ``InputError`` if that leaves a gap in the simulated days which is too long to fill."""
    faulty = find(series)
    if faulty.all() or not faulty.any():
        return series
    rest = replace(series, seconds=series.seconds[~faulty], values=series.values[~faulty], rows=series.rows[~faulty])
    section = window.described.section.removesuffix(".actuals")
    cure = f" If they are real, set {section}.keep_outliers = true." if section else ""
    found = f"{series.path}, column {series.column}: a dropout or a spike in {_rows_of(series, faulty)}"
    if series.covers(*window.span_s) and not rest.covers(*window.span_s):
        hours = LONGEST_FILLED_GAP_S // HOUR_S
        raise InputError(f"{found} leaves a gap of over {hours} hours in the simulated days. Correct the values.{cure}")
    findings.warn("outlier", f"{found} was read as a gap. Correct the values.{cure}")
    return rest


def _rows_of(series: Series, faulty: Bools) -> str:
    spans = (
        f"row {series.rows[first]} ({series.values[first]:g})"
        if end - first == 1
        else f"rows {series.rows[first]} to {series.rows[end - 1]} ({series.values[first]:g})"
        for first, end in _runs(faulty)
    )
    return listing(dict.fromkeys(spans), 10)


def _runs(chosen: Bools) -> list[list[int]]:
    """Where each begins, and the place after its end."""
    return list(np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2).tolist())


def _local_median(series: Series) -> Floats:
    """Over so many hours that the longest gap which can be filled does not move it. It follows any steady ramp."""
    from scipy.ndimage import median_filter  # slow to import

    half = min(max(round(LONGEST_FILLED_GAP_S / series.step_s), 1), (len(series.values) - 1) // 2)
    return np.asarray(median_filter(series.values, 2 * half + 1, mode="mirror"))


def _high(series: Series) -> float:
    """The most that lasts for hours, or that most days reach."""
    size = np.abs(series.values)
    daily = np.maximum.reduceat(size, np.unique(series.seconds // DAY_S, return_index=True)[1])
    repeats_rows = len(np.unique(series.rows)) < len(size) / 2
    usual = np.median(daily) if len(daily) > 4 and not repeats_rows else 0.0
    return float(max(np.abs(_local_median(series)).max(), usual))


def _dropouts(series: Series, zero: float, least_jump: float, longest_s: float = np.inf) -> Bools:
    """Runs of ``zero`` that begin and end with a jump. One of limited length must show both of its ends."""
    values, faulty = series.values, np.zeros(len(series.values), dtype=bool)
    for first, end in _runs(np.abs(values - zero) < 1e-9):
        beside = np.r_[values[max(first - 1, 0) : first], values[end : end + 1]]
        lasts_s = series.seconds[min(end, len(values) - 1)] - series.seconds[max(first - 1, 0)] - series.step_s
        if len(beside) > np.isfinite(longest_s) and lasts_s <= longest_s:
            faulty[first:end] = np.abs(beside - zero).min() > least_jump
    return faulty


def _unless_habitual(series: Series, jumps: Bools) -> Bools:
    """What comes back on most days is how this load behaves, as with a depot that charges at night."""
    own = np.unique(series.rows, return_index=True)[1]  # a day's profile counts once
    days = series.seconds[own] // DAY_S
    return np.asarray(jumps & (len(np.unique(days[jumps[own]])) <= max(len(np.unique(days)) / 2, 2)))
