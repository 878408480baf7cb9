"""Checks that the weather is correlated with the load, and can pair their days by rank where it is not."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hvactwin.core import fallbacks
from hvactwin.core.arrays import Floats
from hvactwin.scenarios.inputs.case import FleetCase, WeatherInputs

# In a month whose mean is above this, hot days have the high loads. In others, cold days do.
_COOLING_ABOVE_C = 15.0
# Reordering days makes the temperature jump at midnight. The jump is faded out over this time.
_JOINED_WITHIN_H = 6.0
_LEAST_CORRELATION, _FEWEST_DAYS = 0.3, 14


def _outdoor_c(one: WeatherInputs) -> Floats:
    return one.outdoor_forecast_c if one.outdoor_actual_c is None else one.outdoor_actual_c


def as_it_came(case: FleetCase, load_peaks_mw: Floats | None) -> FleetCase:
    """One fleet's case, in weather without forecast errors. With ``load_peaks_mw`` its days are paired by rank.

    Within each month, the day of the highest load then gets the hottest day, or in winter the coldest.
    """
    source = np.arange(len(case.days))
    if load_peaks_mw is not None:
        days = pd.DataFrame({"load": load_peaks_mw, "outdoor": [_outdoor_c(one).mean() for one in case.days]})
        for _, month in days.groupby([f"{one.day.date:%Y-%m}" for one in case.days]):
            severity = month["outdoor"] * np.sign(month["outdoor"].mean() - _COOLING_ABOVE_C)
            source[month["load"].sort_values(kind="stable").index] = severity.sort_values(kind="stable").index
    paired: list[WeatherInputs] = []
    for own, played in zip(case.days, (case.days[index] for index in source), strict=True):
        outdoor_c = np.interp(own.day.instants_h, played.day.instants_h, _outdoor_c(played))
        jump_k = paired[-1].outdoor_forecast_c[-1] - outdoor_c[0] if paired else 0.0
        outdoor_c += jump_k * np.maximum(1 - own.day.instants_h / _JOINED_WITHIN_H, 0)
        paired.append(WeatherInputs(own.day, outdoor_c, outdoor_c, np.resize(played.ghi_w_per_m2, own.day.steps)))
    return replace(case, days=tuple(paired))


def correlation(load_peaks_mw: Floats, fleet_peaks_mw: Floats) -> float | None:
    """The correlation of the daily peaks of the load and the fleets, in the third of the days with the most load.

    Each series first has its 31-day moving mean removed, because the season alone would correlate them.
    """
    peaks = pd.DataFrame({"load": load_peaks_mw, "fleets": fleet_peaks_mw})
    usual = peaks.rolling(31, center=True, min_periods=1).mean()
    unusual = (peaks - usual).loc[usual["load"].nlargest(max(len(peaks) // 3, 31)).index]
    if len(unusual) < _FEWEST_DAYS or unusual.std().min() < 1e-6:
        return None
    found = float(unusual["load"].corr(unusual["fleets"]))
    if found < _LEAST_CORRELATION:
        fallbacks.note(
            "stand-in",
            "The weather seems unrelated to the load: in the peak season, the fleets' daily peaks follow the load's "
            f"with a correlation of only {found:.2f}. Their capacity is then a matter of luck. Give the weather of the "
            "load's own days, or set adequacy.pair_weather = true.",
        )
    return found
