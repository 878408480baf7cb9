"""What the operator may know at a midnight besides that day's forecasts: earlier days, and tomorrow's forecasts."""

from datetime import timedelta

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.day import Day
from hvactwin.core.market import Background
from hvactwin.core.messages import Reading
from hvactwin.core.weather import ErrorModel, between_hours
from hvactwin.scenarios.inputs.case import Case
from hvactwin.scenarios.inputs.solar_and_hydro import at_midnight_mw
from hvactwin.scenarios.inputs.wind_and_load import (
    FEWEST_HISTORY_DAYS,
    MODEL_CORRELATION_HOURS,
    has_errors,
    kept_days_of,
    resampled,
)

# The standard deviation of the load's forecast error, where it has no history: an assumption, which a warning names.
LOAD_SIGMA_SHARE = 0.02


def background_for(case: Case, index: int, random: np.random.Generator) -> tuple[Background, Floats]:
    """The background, and the wind's errors for the same earlier days. ``random`` draws what no file holds."""
    today, count = case.days[index], kept_days_of(case.scenario)
    day, wind_errors_mw = today.day, today.wind_errors_mw
    winds, loads = (
        [one for date, one in known.items() if date < day.date][-count:] for known in (case.wind_days, case.load_days)
    )
    has_wind_days = len(case.wind_bus) and len(winds) >= FEWEST_HISTORY_DAYS
    if not len(case.wind_bus):
        wind_errors_mw = np.zeros((len(loads) if len(loads) >= FEWEST_HISTORY_DAYS else count, day.steps, 0))
    count = len(wind_errors_mw)
    wind_forecasts_mw = (
        [resampled(one.forecast_mw, day.steps) for one in winds] if has_wind_days else [today.wind_forecast_mw] * count
    )

    middles = between_hours(day.instants_h[:-1] + day.step_h / 2)
    if len(loads) >= FEWEST_HISTORY_DAYS:
        # The load of the same date as the wind, where both files have it.
        paired = [loads[number % len(loads)] for number in range(count)]
        if has_wind_days:
            paired = [case.load_days.get(wind.day.date, other) for wind, other in zip(winds, paired, strict=True)]
        load_forecasts_mw = np.array([resampled(one.forecast_mw, day.steps) for one in paired])
        load_errors_mw = np.array([resampled(one.actual_mw, day.steps) for one in paired]) - load_forecasts_mw
    else:
        model = ErrorModel.correlated(LOAD_SIGMA_SHARE, MODEL_CORRELATION_HOURS)
        load_forecasts_mw = np.array([today.load_forecast_mw] * count)
        shares = np.array([middles @ model.draw_k(random) for _ in range(count)])
        load_errors_mw = shares[..., None] * load_forecasts_mw * has_errors(case.load_days.values())
    # The baseline already allows for the forecast's known bias.
    outdoor_errors_k = [middles @ (case.weather_error.draw_k(random) - case.weather_error.mean_k) for _ in range(count)]

    tomorrow = day.date + timedelta(days=1)
    wind_after, load_after = case.wind_days.get(tomorrow), case.load_days.get(tomorrow)
    background = Background(
        np.array(wind_forecasts_mw),
        load_forecasts_mw,
        load_errors_mw,
        np.array(outdoor_errors_k),
        wind_after.forecast_mw if wind_after else np.tile(today.wind_forecast_mw[-1], (day.steps, 1)),
        load_after.forecast_mw if load_after else today.load_forecast_mw,
        midnight_reading(case, index),
    )
    return background, wind_errors_mw


def error_days(case: Case, day: Day, count: int) -> list[Day | None]:
    """The date behind each of the wind's ``count`` errors, or the load's if there is no wind. None if drawn."""
    earlier = [
        one.day for date, one in (case.wind_days if len(case.wind_bus) else case.load_days).items() if date < day.date
    ]
    return [*earlier[-count:]] if len(earlier) >= max(count, FEWEST_HISTORY_DAYS) else [None] * count


def midnight_reading(case: Case, index: int) -> Reading:
    """The meters' reading of the step before midnight. Where no file has it, the day's first step stands in."""
    today = case.days[index]
    yesterday = today.day.date - timedelta(days=1)
    wind, load = case.wind_days.get(yesterday), case.load_days.get(yesterday)
    return Reading(
        (wind.actual_mw[-1] if wind else today.wind_actual_mw[0]).copy(),
        (load.actual_mw[-1] if load else today.load_actual_mw[0]).copy(),
        profile_mw=at_midnight_mw(case, today.day),
    )
