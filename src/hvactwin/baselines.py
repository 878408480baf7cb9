"""Customer baseline load (CBL) methods: what a market assumes that a meter would have shown without an event.

The methods resemble those of CAISO, NYISO and PJM. They were not checked against any tariff, and claim no compliance.

Each function takes these arguments, and returns the baseline for the event's intervals in the unit of ``load``. What
is credited is that baseline less the load.

    load: A Series of evenly spaced readings, indexed by the start of each interval on the customer's clock.
    start, hours: When the event begins, and how long it lasts.
    events: The dates of earlier events, which are left out.
    holidays: Dates that count as weekend days. By default, NERC's six.

*Like days* are working days if the event is on a working day, and otherwise weekend days and holidays. A day with a
missing reading in the hours that a method needs is skipped. Too few like days raise ``InputError``.
"""

from collections.abc import Iterable
from datetime import date, datetime
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from pandas.tseries import holiday

from hvactwin.core.arrays import Floats
from hvactwin.core.errors import InputError

__all__ = ["control_group", "high_4_of_5", "high_5_of_10", "ten_in_ten", "weather_matching"]

Readings: TypeAlias = "pd.Series[float]"
When: TypeAlias = datetime | str
Dates: TypeAlias = Iterable[date | str]

_RATIO_LIMITS = 0.8, 1.2


def ten_in_ten(
    load: Readings, start: When, hours: float, events: Dates = (), holidays: Dates | None = None
) -> Readings:
    """The mean of the last 10 like days within 45 days; of the last 4 for an event at a weekend or on a holiday.

    The day-of adjustment is a ratio, limited to 0.8 to 1.2, of the loads from 4 hours to 1 hour before the event.
    """
    days = _LikeDays.of(load, start, hours, (4, 1), events, holidays)
    return days.scaled(days.latest(10 if days.is_working_day else 4, "10-in-10"), _RATIO_LIMITS)


def high_5_of_10(
    load: Readings, start: When, hours: float, events: Dates = (), holidays: Dates | None = None
) -> Readings:
    """The mean of the 5 of the last 10 like days within 45 that used most in the event's hours.

    The day-of adjustment is a ratio, limited to 0.8 to 1.2, of the loads from 4 hours to 2 hours before the event.
    """
    days = _LikeDays.of(load, start, hours, (4, 2), events, holidays)
    return days.scaled(days.highest(5, days.latest(10, "High 5 of 10")), _RATIO_LIMITS)


def high_4_of_5(
    load: Readings, start: When, hours: float, events: Dates = (), holidays: Dates | None = None
) -> Readings:
    """The mean of the 4 of the last 5 like days within 45 that used most in the event's hours; 2 of 3 at weekends.

    The day-of adjustment is additive: the event day's mean load less those days', from 4 hours to 1 hour before.
    """
    days = _LikeDays.of(load, start, hours, (4, 1), events, holidays)
    kept, seen = (4, 5) if days.is_working_day else (2, 3)
    chosen = days.highest(kept, days.latest(seen, "High 4 of 5"))
    return pd.Series(days.during[chosen].mean(axis=0) + days.before[0] - days.before[chosen].mean(), days.times)


def weather_matching(
    load: Readings, start: When, hours: float, events: Dates = (), holidays: Dates | None = None, *, outdoor: Readings
) -> Readings:
    """The mean of the 4 like days within 90 whose highest ``outdoor`` temperature is nearest to that of the day.

    The day-of adjustment is a ratio, with no upper limit, of the loads from 4 hours to 1 hour before the event.
    """
    days = _LikeDays.of(load, start, hours, (4, 1), events, holidays, within_days=90)
    times = _times(outdoor, "outdoor")
    times = times.tz_convert(days.times.tz) if times.tz and days.times.tz else times
    highest = outdoor.groupby(times.tz_localize(None).normalize()).max().reindex(days.dates).to_numpy()
    if np.isnan(highest[0]):
        raise InputError(f"outdoor: has no temperature on {days.dates[0]:%Y-%m-%d}, the day of the event. Add it.")
    days = days._replace(like=[ago for ago in days.like if not np.isnan(highest[ago])])
    days.latest(4, "Weather matching")
    return days.scaled(sorted(days.like, key=lambda ago: abs(highest[ago] - highest[0]))[:4], (0, np.inf))


def control_group(load: Readings, start: When, hours: float) -> Readings:
    """A control group's load during the event, unadjusted. Here ``load`` is the mean of homes that were not called."""
    days = _LikeDays.of(load, start, hours, (0, 0), (), (), within_days=0)
    return pd.Series(days.during[0], days.times)


@cache
def _nerc_holidays(year: int) -> list[date]:
    fixed = ((1, 1), (7, 4), (12, 25))
    rules = [holiday.Holiday("", month=month, day=day, observance=holiday.sunday_to_monday) for month, day in fixed]
    rules += [holiday.USMemorialDay, holiday.USLaborDay, holiday.USThanksgivingDay]
    return [day.date() for rule in rules for day in rule.dates(f"{year - 1}-01-01", f"{year}-12-31")]


def _times(readings: Readings, name: str) -> pd.DatetimeIndex:
    if not (isinstance(readings, pd.Series) and isinstance(readings.index, pd.DatetimeIndex) and len(readings) > 1):
        raise InputError(f"{name}: must be a Series indexed by time. Use pd.to_datetime and set_index on your table.")
    return readings.index


class _LikeDays(NamedTuple):
    """The load at the event's time of day on earlier days. Arrays are indexed by days ago: 0 is the event's day."""

    times: pd.DatetimeIndex  # of the event's intervals
    dates: pd.DatetimeIndex
    during: Floats  # in the event's intervals
    before: Floats  # the mean over the hours of the adjustment
    like: list[int]  # the latest first
    is_working_day: bool

    @classmethod
    def of(
        cls,
        load: Readings,
        start: When,
        hours: float,
        adjusted_h: tuple[int, int],
        events: Dates,
        holidays: Dates | None,
        within_days: int = 45,
    ) -> "_LikeDays":
        """``adjusted_h`` says how many hours before the event the adjustment begins and ends."""
        index, begins, hour = _times(load, "load"), pd.Timestamp(start), pd.Timedelta(hours=1)
        begins = (
            begins.tz_convert(index.tz) if begins.tz and index.tz else begins.tz_localize(None).tz_localize(index.tz)
        )
        step = pd.Timedelta(index.unique().sort_values().to_series().diff().median())
        if not pd.Timedelta(0) < step <= hour or not hours > 0 or (hours * hour).round("s") % step:
            raise InputError(
                f"load: has a reading every {step}. They must be hourly or finer, and fill {hours:g} hours."
            )
        times = pd.date_range(begins, periods=round(hours * hour / step), freq=step)
        first, last = (begins - one * hour for one in adjusted_h)
        adjusted = pd.date_range(first, periods=(last - first) // step, freq=step)
        # Days are compared in local time. The hour that repeats at the end of daylight saving time is averaged.
        on_the_clock = load.astype(float).groupby(index.tz_localize(None)).mean()
        days_ago = np.arange(within_days + 1).astype("timedelta64[D]")
        wanted = pd.DatetimeIndex(adjusted.append(times)).tz_localize(None).to_numpy() - days_ago[:, None]
        values = on_the_clock.reindex(wanted.ravel()).to_numpy().reshape(wanted.shape)
        is_whole = np.isfinite(values).all(axis=1)
        if not is_whole[0]:
            missing = pd.Timestamp(wanted[0][~np.isfinite(values[0])][0])
            raise InputError(f"load: has no reading for the interval from {missing:%Y-%m-%d %H:%M}. Add it.")
        dates = pd.DatetimeIndex(np.datetime64(begins.date()) - days_ago)
        free, called = (
            np.isin(dates.date, np.array([pd.Timestamp(one).date() for one in given]))
            for given in (_nerc_holidays(begins.year) if holidays is None else holidays, events)
        )
        is_working = (dates.day_of_week < 5) & ~free
        like = [ago for ago in np.flatnonzero((is_working == is_working[0]) & is_whole & ~called).tolist() if ago]
        before = values[:, : len(adjusted)].sum(axis=1) / max(len(adjusted), 1)
        return cls(times, dates, values[:, len(adjusted) :], before, like, bool(is_working[0]))

    def latest(self, count: int, form: str) -> list[int]:
        if len(self.like) < count:
            kind = "working days" if self.is_working_day else "weekend days or holidays"
            raise InputError(
                f"{form}: needs {count} {kind} without an event in the {len(self.dates) - 1} days before "
                f"{self.dates[0]:%Y-%m-%d}, and has {len(self.like)}. Give more earlier days, or fewer events."
            )
        return self.like[:count]

    def highest(self, count: int, among: list[int]) -> list[int]:
        return sorted(among, key=lambda ago: -self.during[ago].sum())[:count]

    def scaled(self, chosen: list[int], limits: tuple[float, float]) -> Readings:
        """The mean of the ``chosen`` days times the day-of ratio, which is 1 if their load before was not positive."""
        usual = self.before[chosen].mean()
        ratio = np.clip(self.before[0] / usual, *limits) if usual > 0 else 1.0
        return pd.Series(ratio * self.during[chosen].mean(axis=0), self.times)
