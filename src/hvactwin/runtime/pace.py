"""Ties a run to the wall clock."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime

from hvactwin.core.day import Day
from hvactwin.core.notices import Notice

# A lag shorter than this, or than a step, gets no warning.
NOTICED_LAG_S = 1.0
# A day's end is simulated early by this multiple of today's planning time, plus a margin for closing the day.
_LEAD_FACTOR, _LEAD_MARGIN_S = 2.0, 2.0


@dataclass
class Pace:
    """Holds a run to ``speed`` simulated seconds for each real second.

    Tomorrow's plan needs today's last state. So a day's end is simulated early, and shown while the plan is made.
    """

    speed: float
    say: Callable[[str], None]
    may_lead: bool = True  # not if another simulator may depend on the wall clock
    worst_lag_s: float = 0.0
    paused_s: float = 0.0
    _origin: tuple[datetime, float] | None = None
    _lead_s: float = 0.0
    _has_said: bool = False

    def due_s(self, instant: datetime) -> float:
        """When the simulation should reach this point, on the clock of ``time.monotonic``."""
        assert self._origin
        return self._origin[1] + (instant.timestamp() - self._origin[0].timestamp()) / self.speed

    def begin_day(self, day: Day, planning_s: float, is_last: bool) -> None:
        """Start a day's clock. If its plan came late, the day starts now, and the delay counts as a pause."""
        late_s = time.monotonic() - self.due_s(day.start) if self._origin else 0.0
        if late_s > self._noticed_s(day):
            self.paused_s += late_s
            self.say(f"{day.date}: the plan was {late_s:.0f} s late, so the paced run paused at midnight.")
        if late_s > 0 or not self._origin:
            self._origin = day.start, time.monotonic()
        self._lead_s = _LEAD_FACTOR * planning_s + _LEAD_MARGIN_S if self.may_lead and not is_last else 0.0
        self._has_said = False

    def wait_s(self, day: Day, step: int) -> float:
        """How long to wait after a step has been simulated, to keep the pace."""
        now_s, due_s = time.monotonic(), self.due_s(day.start) + (step + 1) * day.step_s / self.speed
        if (lag_s := now_s - due_s) > self._noticed_s(day):
            self.worst_lag_s = max(self.worst_lag_s, lag_s)
            if not self._has_said:
                self.say(f"{day.timestamp(step)}: the run has fallen behind --speed {self.speed:g}.")
            self._has_said = True
        return min(due_s, self.due_s(day.end) - self._lead_s) - now_s

    def notices(self) -> list[Notice]:
        lag = f"The run fell up to {self.worst_lag_s:.0f} s behind --speed {self.speed:g}. Lower it to keep the pace."
        pause = f"The paced run paused for {self.paused_s:.0f} s in all at midnight, while the next day was planned."
        return [Notice("pace", lag)] * bool(self.worst_lag_s) + [Notice("pace", pause)] * bool(self.paused_s)

    def _noticed_s(self, day: Day) -> float:
        return max(NOTICED_LAG_S, day.step_s / self.speed)
