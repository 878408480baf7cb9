"""The timestamp under which InfluxDB stores each simulated instant."""

import time
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Self

from hvactwin.core import files
from hvactwin.core.errors import InputError
from hvactwin.results.folder import read_json, write_json

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def nanoseconds(instant: datetime) -> int:
    return (instant - EPOCH) // timedelta(microseconds=1) * 1000


@dataclass
class Clock:
    """Maps simulated time to stored timestamps. Without anchors, the two are the same.

    An anchor is ``(simulated_ns, stored_ns)``; up to the next one, simulated time is divided by ``speed``.
    A ``live`` clock gains an anchor as each day begins, because the day-ahead solve takes an unknown time.
    """

    live: bool = False
    speed: float = 1.0
    anchors: list[tuple[int, int]] = field(default_factory=list)

    @classmethod
    def shifted_to_now(cls, end: datetime, speed: float | None) -> Self:
        """A clock that follows the wall clock if the run is paced, and else ends now: dashboards hide the future."""
        if speed is not None:
            return cls(live=True, speed=speed)
        return cls(anchors=[(nanoseconds(end), time.time_ns() // 10**9 * 10**9)])

    @classmethod
    def stored(cls, folder: Path, run_id: str) -> Self | None:
        """The clock that this run was streamed with, if it was."""
        path = folder / files.INFLUX_CLOCK
        if not path.exists():
            return None
        cure = "Restore it, or delete it to use the simulated times."
        saved = read_json(path, cure)
        try:
            anchors = [(int(simulated), int(stored)) for simulated, stored in saved["anchors"]]
            return cls(saved["live"], float(saved["speed"]), anchors) if saved["run_id"] == run_id else None
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"{path}: is damaged ({error}). {cure}") from None

    def save(self, folder: Path, run_id: str) -> None:
        write_json(folder / files.INFLUX_CLOCK, {"run_id": run_id, **asdict(self)})

    def begin_day(self, first_step: datetime, due_in_s: float = 0.0) -> None:
        """Tie a day to the wall clock. A day that is simulated again keeps its timestamps."""
        simulated_ns, due_ns = nanoseconds(first_step), time.time_ns() + round(due_in_s * 1e9)
        if not self.anchors:
            self.anchors.append((simulated_ns, due_ns))
        elif simulated_ns > self.anchors[-1][0]:
            self.anchors.append((simulated_ns, max(due_ns, self.stamp_ns(first_step))))

    def stamp_ns(self, instant: datetime) -> int:
        simulated_ns = nanoseconds(instant)
        if not self.anchors:
            return simulated_ns
        passed = (anchor for anchor in reversed(self.anchors) if anchor[0] <= simulated_ns)
        origin_ns, stored_ns = next(passed, self.anchors[0])
        return stored_ns + round((simulated_ns - origin_ns) // 1000 / self.speed) * 1000

    def stamp(self, instant: datetime) -> datetime:
        return EPOCH + timedelta(microseconds=self.stamp_ns(instant) // 1000)
