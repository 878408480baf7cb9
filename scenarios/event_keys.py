"""The keys of ``scenario.toml`` that ``event`` reads. docs/events.md explains them."""

import re
from contextlib import suppress
from datetime import datetime, time
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from hvactwin.scenarios.file_keys import Date, Keys, TableKeys

# Our own shape of a North American home without its heating and cooling, at about 7,300 kWh a year.
_WEEKDAY_KW = (0.62, 0.54, 0.50, 0.49, 0.50, 0.58, 0.78, 0.92, 0.86, 0.78, 0.75, 0.75)
_WEEKDAY_KW_LATER = (0.76, 0.75, 0.75, 0.80, 0.93, 1.12, 1.24, 1.27, 1.24, 1.15, 0.98, 0.77)
_WEEKEND_KW = (0.66, 0.57, 0.52, 0.50, 0.50, 0.53, 0.62, 0.78, 0.93, 1.00, 1.01, 1.00)
_WEEKEND_KW_LATER = (0.99, 0.96, 0.94, 0.95, 1.01, 1.12, 1.20, 1.22, 1.19, 1.11, 0.97, 0.79)


def _start(given: Any) -> Any:
    """Parse an event's start. Pydantic would take a number for seconds since 1970, and a date for its midnight."""
    with suppress(ValueError):
        if isinstance(given, str) and re.search(r"\d:\d\d", given):
            text = re.sub(r"(^|[ T])(\d:)", r"\g<1>0\2", given.strip())
            given = time.fromisoformat(text) if text[2] == ":" else datetime.fromisoformat(text)
    if (isinstance(given, datetime) and 1903 <= given.year <= 2196) or (isinstance(given, time) and not given.tzinfo):
        return given
    raise ValueError("is no time from 1903 to 2196. Write it like 2020-07-15T16:00, or 16:00 on the 24-hour clock.")


class EventKeys(Keys):
    start: Annotated[datetime | time, BeforeValidator(_start)]
    hours: float = Field(gt=0, le=24)
    hottest: int | None = Field(default=None, ge=1, le=366)
    coldest: int | None = Field(default=None, ge=1, le=366)
    offset_k: float | None = Field(default=None, ge=0, le=10)
    offset_f: float | None = Field(default=None, ge=0, le=18)
    pre_hours: float | None = Field(default=None, ge=0, le=12)
    pre_k: float | None = Field(default=None, ge=0, le=10)
    pre_f: float | None = Field(default=None, ge=0, le=18)
    release_hours: float | None = Field(default=None, ge=0, le=12)
    duty: float | None = Field(default=None, ge=0, le=1)
    groups: int = Field(default=1, ge=1, le=12)
    stagger_minutes: float = Field(default=0.0, ge=0, le=240)
    most_snap_back_kw: float | None = Field(default=None, gt=0)

    @model_validator(mode="after")
    def _one_strategy(self) -> Self:
        for one, other in (("hottest", "coldest"), ("offset_k", "offset_f"), ("pre_k", "pre_f")):
            if None not in (getattr(self, one), getattr(self, other)):
                raise ValueError(f"give {one} or {other}, not both.")
        if (self.hottest or self.coldest) and isinstance(self.start, datetime):
            raise ValueError("hottest and coldest choose the dates. Give only the time of day, like 16:00.")
        if (self.offset_k, self.offset_f, self.duty) == (None, None, None):
            raise ValueError("give the set-back as offset_k or offset_f, or a limit on the duty cycle as duty.")
        if (self.pre_hours is None) != ((self.pre_k, self.pre_f) == (None, None)) and not self.most_snap_back_kw:
            raise ValueError("pre-cooling needs both pre_hours and one of pre_k and pre_f.")
        if (self.groups > 1) != (self.stagger_minutes > 0):
            raise ValueError("staggering needs both groups, from 2 up, and stagger_minutes.")
        return self


class ProgrammeKeys(Keys):
    samples: int = Field(default=8, ge=3, le=1000)
    most_homes: int = Field(default=1000, ge=50)
    warm_up_days: int = Field(default=2, ge=1, le=30)
    other_overrides: tuple[Annotated[float, Field(ge=0, le=0.99)], ...] = Field(default=(0.0, 0.15, 0.9), max_length=6)
    offset_spread: float = Field(default=0.0, ge=0, le=1)
    fahrenheit: bool = False
    baselines: bool = False
    history_days: int = Field(default=45, ge=1, le=90)
    holidays: tuple[Date, ...] | None = None
    control_homes: int = Field(default=200, ge=1, le=1_000_000)


DailyProfile = Annotated[tuple[Annotated[float, Field(ge=0, le=1000)], ...], Field(min_length=24, max_length=24)]


class OtherUseKeys(Keys):
    """A home's load other than heating and cooling. The profiles of ``file``, if given, replace those here."""

    file: Path | None = None
    weekday_kw: DailyProfile = _WEEKDAY_KW + _WEEKDAY_KW_LATER
    weekend_kw: DailyProfile = _WEEKEND_KW + _WEEKEND_KW_LATER
    daily_noise: float = Field(default=0.1, ge=0, le=1)
    hourly_noise: float = Field(default=0.03, ge=0, le=1)

    @model_validator(mode="before")
    @classmethod
    def _one_profile_serves_all_days(cls, given: Any) -> Any:
        return (
            {"weekend_kw": given["weekday_kw"]} | given if isinstance(given, dict) and "weekday_kw" in given else given
        )


class ReplayKeys(TableKeys):
    """The ``replay`` keys, with those that describe the log's file."""

    setpoint_c: float | None = Field(default=None, ge=0, le=40)
    setpoint_lag: float = Field(default=0.0, ge=0, le=1)
