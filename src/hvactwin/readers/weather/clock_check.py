"""Checks a weather file's assumed time zone against the sun, or against the daily cycle of temperature."""

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.readers.findings import OpenQuestion
from hvactwin.readers.series.resampling import Series
from hvactwin.readers.series.source import Source
from hvactwin.readers.tabular.times import DAY_S, HOUR_S, offsets_s, parse_zone
from hvactwin.readers.weather.location import city_of, stated_location

# The daily wave of the air's temperature peaks so long after solar noon.
_WARMEST_AFTER_H = 3.0
# The tolerance by the sun and by the temperature, and a further one where the zone's city stands in for the site.
_SUN_SLACK_H, _TEMPERATURE_SLACK_H, _CITY_SLACK_H = 0.65, 2.5, 1.3
# The daily wave must explain this share of the variance, which it does not while fronts pass.
_LEAST_EXPLAINED = 0.5


def doubt_assumed_clock(source: Source, outdoor_c: Series, ghi_w_per_m2: Series | None) -> None:
    """Question the assumed zone if it puts the daily peak at the wrong solar time, and another likely one does not."""
    zone, described = source.times.zone, source.described
    site = stated_location(source.table, source.notes)
    longitude_deg = described.longitude_deg if described.longitude_deg is not None else site and site.longitude_deg
    city = city_of(str(zone)) if source.times.clock_is_assumed and source.times.timeline.is_dated else None
    if city is None:
        return
    if ghi_w_per_m2 and ghi_w_per_m2.values.any():
        # The square root gives more weight to dawn and dusk, which clouds do not move.
        series, values, after_h, slack_h = ghi_w_per_m2, np.sqrt(ghi_w_per_m2.values), 0.0, _SUN_SLACK_H
        seconds, what = series.seconds + series.step_s / 2, "the middle of its daylight"
    else:
        series, values, after_h, slack_h = outdoor_c, outdoor_c.values, _WARMEST_AFTER_H, _TEMPERATURE_SLACK_H
        seconds, what = series.seconds, "its warmest hour"
    if longitude_deg is None:
        longitude_deg, slack_h = city.longitude_deg, float(np.hypot(slack_h, _CITY_SLACK_H))
    start_s, end_s = source.window.span_s
    near = (seconds > start_s - 15 * DAY_S) & (seconds < end_s + 15 * DAY_S)
    if series.step_s > 3 * HOUR_S or near.sum() * series.step_s < DAY_S:
        return
    seconds, values = seconds[near], values[near]
    clock_s = seconds + offsets_s(seconds, zone)

    def late_h(instants_s: Floats) -> float:
        return _peak_h(_since_solar_noon_s(instants_s, longitude_deg) - after_h * HOUR_S, values)

    if not abs(missed_h := late_h(seconds)) > slack_h:
        return
    by_zone_s = {str(zone): seconds} | {
        str(other): clock_s - offsets_s(clock_s, other) for other in (source.window.standard_zone, parse_zone("UTC"))
    }
    lags_s = {"": 0.0} | ({"end": series.step_s} if series is ghi_w_per_m2 and described.stamps == "start" else {})
    fitting = [
        {"timezone": name} | ({"stamps": stamps} if stamps else {})
        for name, instants_s in by_zone_s.items()
        for stamps, lag_s in lags_s.items()
        if abs(late_h(instants_s - lag_s)) < min(slack_h, abs(missed_h) / 2)
    ]
    if fitting:
        question = OpenQuestion(
            f"{source.table.path}: states no clock. Read in {zone}, {what} comes {abs(missed_h):.1f} hours too "
            f"{'late' if missed_h > 0 else 'early'} for the site. The first line below keeps that reading, and the "
            "others fit the sun.",
            [{"timezone": str(zone)}, *fitting],
            "Give the stamps their offsets.",
        )
        described.doubt(question, source.table.findings)


def _since_solar_noon_s(seconds: Floats, longitude_deg: float) -> Floats:
    """Seconds since solar noon, modulo a day. The equation of time is the usual two-term one, good to a minute."""
    year = 2 * np.pi * (seconds / (365.2422 * DAY_S) - 80 / 365)
    equation_s = 60 * (9.87 * np.sin(2 * year) - 7.67 * np.sin(year + 1.374))
    return np.asarray(seconds + longitude_deg / 360 * DAY_S + equation_s - DAY_S / 2)


def _peak_h(seconds: Floats, values: Floats) -> float:
    """The peak hour, -12 to 12, of a 24-hour sinusoid fitted to the values less their daily means; NaN if unclear."""
    turn, day = 2 * np.pi * seconds / DAY_S, np.unique((seconds - seconds[0]) // DAY_S, return_inverse=True)[1]
    cosine, sine, swing = (
        one - (np.bincount(day, one) / np.bincount(day))[day] for one in (np.cos(turn), np.sin(turn), values)
    )
    weights = np.linalg.lstsq(waves := np.c_[cosine, sine], swing)[0]
    if not (waves @ weights).var() > max(_LEAST_EXPLAINED * swing.var(), 1.0):
        return np.nan
    return float(np.arctan2(weights[1], weights[0]) * 12 / np.pi)
