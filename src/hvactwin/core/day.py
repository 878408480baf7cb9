"""One local calendar day, cut into dispatch periods and simulation steps."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.errors import InputError


@dataclass(frozen=True)
class Day:
    """A day from local midnight to local midnight: 23, 24 or 25 hours."""

    date: date
    timezone: str = "UTC"
    step_minutes: int = 5
    period_minutes: int = 60

    def __post_init__(self) -> None:
        if self.minutes == 0 or self.minutes % self.period_minutes:
            raise InputError(
                f"time.period_minutes: {self.date} lasts {self.minutes} minutes in {self.timezone}, which is "
                f"no whole number of {self.period_minutes}-minute periods. Choose a period that divides it."
            )

    def _midnight(self, days_later: int) -> datetime:
        local = datetime.combine(self.date + timedelta(days=days_later), time(), ZoneInfo(self.timezone))
        return local.astimezone(UTC)

    @cached_property
    def start(self) -> datetime:
        """Local midnight, in UTC."""
        return self._midnight(0)

    @property
    def end(self) -> datetime:
        return self._midnight(1)

    @cached_property
    def minutes(self) -> int:
        return (self.end - self.start) // timedelta(minutes=1)

    @property
    def periods(self) -> int:
        return self.minutes // self.period_minutes

    @property
    def steps(self) -> int:
        return self.minutes // self.step_minutes

    @property
    def steps_per_period(self) -> int:
        return self.period_minutes // self.step_minutes

    @property
    def step_s(self) -> int:
        return self.step_minutes * 60

    @property
    def step_h(self) -> float:
        return self.step_minutes / 60

    @property
    def period_h(self) -> float:
        return self.period_minutes / 60

    @property
    def instants_h(self) -> Floats:
        """Hours since midnight of every step boundary, both ends included."""
        return np.arange(self.steps + 1) * self.step_h

    def steps_in(self, hours: float) -> int:
        """The number of steps in so many hours, rounded, and at least one."""
        return max(round(hours / self.step_h), 1)

    def timestamp(self, step: int) -> str:
        """The start of a step in ISO 8601, with the local offset."""
        instant = self.start + timedelta(minutes=step * self.step_minutes)
        return instant.astimezone(ZoneInfo(self.timezone)).isoformat()
