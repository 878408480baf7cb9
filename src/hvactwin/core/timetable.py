"""Occupants' schedules: the set point and the comfort band by weekday and hour.

A schedule is text, such as ``mon-fri 08:00-17:00 +2 band 3; 22:00-06:00 22.5``. docs/homes.md has the rules.
"""

import re
from datetime import timedelta
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.day import Day
from hvactwin.core.fleet import Fleet

EXAMPLE = "mon-fri 08:00-17:00 +2 band 3"
# How far past midnight a timetable reaches, for controllers that look ahead.
AHEAD_H = 12
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_DAY_MINUTES = 1440
_CLOCK, _NUMBER = r"(\d{1,2})(?::(\d\d))?", r"\d+(?:[.,]\d+)?"
_WINDOW = re.compile(rf"([a-z][a-z, -]*)?{_CLOCK} ?- ?{_CLOCK}(?: ([+-]?{_NUMBER}))?(?: band ({_NUMBER}))?")


class SetpointWindow(NamedTuple):
    """A window of a schedule, in which the set point is ``kept`` times the building's own plus ``added_k``."""

    weekdays: frozenset[int]  # on which it begins; Monday is 0
    start_minute: int
    minutes: int
    kept: float
    added_k: float
    band_k: float  # NaN keeps the building's own


@lru_cache(maxsize=4096)
def parse_schedule(text: str) -> tuple[SetpointWindow, ...]:
    """The windows of a ``schedule`` cell. Raises ``ValueError`` with the fault and its cure."""
    plain = re.sub("[\u2010-\u2015\u2212]", "-", text.casefold())
    return tuple(_window(" ".join(part.split())) for part in re.split("[;\n]", plain) if part.strip())


def _window(text: str) -> SetpointWindow:
    found = _WINDOW.fullmatch(text)
    if not found or not (found[6] or found[7]):
        raise ValueError(f"is no schedule. Write days, hours and a set point like {EXAMPLE}, with ; between windows")
    start, end = _minute(found[2], found[3]), _minute(found[4], found[5])
    if start == end:
        raise ValueError("has a window that ends when it begins. Write 00:00-24:00 for a whole day")
    setpoint = found[6] or "+0"
    value, relative = float(setpoint.replace(",", ".")), setpoint[0] in "+-"
    if relative and abs(value) > 15:
        raise ValueError("moves the set point by more than 15 K. Give kelvin, or a set point in °C without a sign")
    if not relative and not 5 <= value <= 40:
        raise ValueError("has a set point outside 5 to 40 °C. Convert it to Celsius, or write + before a set-back")
    band_k = float((found[7] or "nan").replace(",", "."))
    if band_k > 20:
        raise ValueError("has a band above 20 K. Give the half-width of the comfort band")
    minutes = (end - start - 1) % _DAY_MINUTES + 1
    return SetpointWindow(_weekdays(found[1] or "mon-sun"), start, minutes, float(relative), value, band_k)


def _minute(hours: str, minutes: str | None) -> int:
    minute = 60 * int(hours) + int(minutes or 0)
    if int(minutes or 0) > 59 or minute > _DAY_MINUTES:
        raise ValueError(f"has no such time as {hours}:{minutes or '00'}. Use the 24-hour clock, 00:00 to 24:00")
    return minute


def _weekdays(text: str) -> frozenset[int]:
    chosen: set[int] = set()
    for span in re.sub(" ?- ?", "-", text).replace(",", " ").split():
        ends = span.split("-")
        if len(ends) > 2 or not set(ends) <= set(_WEEKDAYS):
            raise ValueError(f"names no weekday in {span[:20]!r}. Use {', '.join(_WEEKDAYS)}, or a span like mon-fri")
        first, last = _WEEKDAYS.index(ends[0]), _WEEKDAYS.index(ends[-1])
        chosen |= {(first + later) % 7 for later in range((last - first) % 7 + 1)}
    return frozenset(chosen)


class Timetable:
    """A fleet's schedules on one day's steps. A step has what holds on the local clock when it begins."""

    def __init__(self, fleet: Fleet, day: Day) -> None:
        self._fleet, texts = fleet, dict[str, int]()
        self._schedule: Ints = np.array([texts.setdefault(text, len(texts)) for text in fleet.schedule], dtype=int)
        self._steady = not any(texts)
        if self._steady:
            return
        zone, step = ZoneInfo(day.timezone), timedelta(minutes=day.step_minutes)
        clocks = [(day.start + later * step).astimezone(zone) for later in range(day.steps + day.steps_in(AHEAD_H))]
        weekday, minute = np.array([(one.weekday(), 60 * one.hour + one.minute) for one in clocks]).T
        self._table = np.tile(np.array([1, 0, np.nan])[:, None], (len(clocks), 1, len(texts)))
        for text, column in texts.items():
            for window in parse_schedule(text):
                days_ago, since_minutes = np.divmod(minute - window.start_minute, _DAY_MINUTES)
                inside = np.isin((weekday + days_ago) % 7, list(window.weekdays)) & (since_minutes < window.minutes)
                self._table[inside, :, column] = window.kept, window.added_k, window.band_k
        rows = np.nan_to_num(self._table, nan=-1)
        self._spells = np.cumsum(np.r_[False, (rows[1:] != rows[:-1]).any(axis=(1, 2))])
        self._last = -1, (fleet.setpoint_c, fleet.band_k)

    def spell(self, step: int) -> int:
        """A number that goes up at each step at which any set point or band changes."""
        return 0 if self._steady else int(self._spells[min(step, len(self._spells) - 1)])

    def at(self, step: int) -> tuple[Floats, Floats]:
        """Each building's set point in °C, and the half-width of its band in K."""
        fleet = self._fleet
        if self._steady:
            return fleet.setpoint_c, fleet.band_k
        if self._last[0] != self.spell(step):
            kept, added_k, band_k = self._table[min(step, len(self._table) - 1)].take(self._schedule, axis=1)
            found = kept * fleet.setpoint_c + added_k, np.where(np.isnan(band_k), fleet.band_k, band_k)
            self._last = self.spell(step), found
        return self._last[1]
