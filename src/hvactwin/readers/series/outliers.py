"""Finds dropouts and spikes in a series, and turns them into gaps.

Each test looks for a jump that the quantity cannot make, so a calm, a cold front or a steep peak is kept. Prices can
make any jump, and are never tested.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hvactwin.core.arrays import Bools, Floats
from hvactwin.core.errors import InputError
from hvactwin.readers.findings import Findings, listing
from hvactwin.readers.series.resampling import LONGEST_FILLED_GAP_S, Series, Window
from hvactwin.readers.tabular.times import DAY_S, HOUR_S

# As shares of the usual load: a spike's least distance from the local median, and a dropout's least jump to 0.
_LOAD_SPIKE_SHARE, _LOAD_DROP_SHARE = 0.5, 0.2
# A feeder's load swings more than a grid's, so a spike must also be this many times the usual distance.
_TIMES_THE_USUAL_SWING = 15
# A plant's spike is this many times ``_high``: more in a file of under a week, which may hold a calm and one gust.
_PLANT_SPIKE_RATIO, _SHORT_FILE_SPIKE_RATIO, _WEEK_S = 2.0, 5.0, 7 * DAY_S
# Wind and sun fade gradually, so a short run of zeros between values above this share of ``_high`` is a dropout.
_FADE_SHARE, _LONGEST_PLANT_DROPOUT_S = 0.25, 2 * HOUR_S
_TEMPERATURE_SPIKE_K, _TEMPERATURE_DROP_K = 10.0, 8.0
# A failed logger's 0 °C or 0 °F, in °C.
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
    """Mark values far above the plant's usual highest output."""
    ratio = _PLANT_SPIKE_RATIO if np.ptp(series.seconds) >= _WEEK_S else _SHORT_FILE_SPIKE_RATIO
    high = _high(series)
    return (series.values > ratio * high) & (high > 0)


def in_wind_or_sun(series: Series) -> Bools:
    return in_size(series) | _dropouts(series, 0, _FADE_SHARE * _high(series), _LONGEST_PLANT_DROPOUT_S)


def in_temperature_errors(series: Series) -> Bools:
    """Mark spikes from the local median. Not in steps over an hour, where real changes can be as large as a fault."""
    away_k = np.abs(series.values - _local_median(series))
    return np.asarray((away_k > _TEMPERATURE_SPIKE_K) & (series.step_s <= HOUR_S))


def in_temperature(series: Series) -> Bools:
    stuck = np.any([_dropouts(series, zero_c, _TEMPERATURE_DROP_K) for zero_c in _ZERO_READINGS_C], axis=0)
    return np.asarray(in_temperature_errors(series) | (stuck & (series.step_s <= HOUR_S)))


def without_outliers(series: Series, find: Callable[[Series], Bools], window: Window, findings: Findings) -> Series:
    """Drop the values that ``find`` marks. Raises ``InputError`` if that leaves a long gap in the simulated days."""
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
    """The start and the exclusive end of each run of true values."""
    return list(np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2).tolist())


def _local_median(series: Series) -> Floats:
    """A centred moving median, wide enough that a fault as long as the longest fillable gap does not move it."""
    from scipy.ndimage import median_filter  # slow to import

    half = min(max(round(LONGEST_FILLED_GAP_S / series.step_s), 1), (len(series.values) - 1) // 2)
    return np.asarray(median_filter(series.values, 2 * half + 1, mode="mirror"))


def _high(series: Series) -> float:
    """A robust maximum: the highest level that lasts for hours, or the median daily peak if that is higher."""
    size = np.abs(series.values)
    daily = np.maximum.reduceat(size, np.unique(series.seconds // DAY_S, return_index=True)[1])
    repeats_rows = len(np.unique(series.rows)) < len(size) / 2
    usual = np.median(daily) if len(daily) > 4 and not repeats_rows else 0.0
    return float(max(np.abs(_local_median(series)).max(), usual))


def _dropouts(series: Series, zero: float, least_jump: float, longest_s: float = np.inf) -> Bools:
    """Mark runs of ``zero`` that begin and end with a jump. With ``longest_s``, both ends must be in the series."""
    values, faulty = series.values, np.zeros(len(series.values), dtype=bool)
    for first, end in _runs(np.abs(values - zero) < 1e-9):
        beside = np.r_[values[max(first - 1, 0) : first], values[end : end + 1]]
        lasts_s = series.seconds[min(end, len(values) - 1)] - series.seconds[max(first - 1, 0)] - series.step_s
        if len(beside) > np.isfinite(longest_s) and lasts_s <= longest_s:
            faulty[first:end] = np.abs(beside - zero).min() > least_jump
    return faulty


def _unless_habitual(series: Series, jumps: Bools) -> Bools:
    """The ``jumps``, or none if they recur on most days and so are real, as with a depot that charges at night."""
    own = np.unique(series.rows, return_index=True)[1]  # a day's profile counts once
    days = series.seconds[own] // DAY_S
    return np.asarray(jumps & (len(np.unique(days[jumps[own]])) <= max(len(np.unique(days)) / 2, 2)))
