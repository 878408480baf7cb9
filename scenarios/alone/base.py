"""What the simulators that run alone share: their calendar, their parameters and their inputs."""

import math
import warnings
from collections.abc import Mapping
from datetime import timedelta
from numbers import Real
from typing import Any, TypeVar

import mosaik_api_v3
from pydantic import BaseModel

from hvactwin.core.day import Day
from hvactwin.core.errors import InputError, RunError
from hvactwin.readers.findings import Findings
from hvactwin.runtime.stepping import Inputs
from hvactwin.scenarios.inputs.settings import keys_from
from hvactwin.scenarios.schema import TimeKeys

Model = TypeVar("Model", bound=BaseModel)


def pass_on(findings: Findings) -> None:
    for warning in findings.warnings:
        warnings.warn(warning, stacklevel=2)


class CalendarSimulator(mosaik_api_v3.Simulator):  # type: ignore[misc]
    """Steps every ``step_minutes`` from the local midnight of ``start``."""

    def __init__(self, models: dict[str, dict[str, Any]]) -> None:
        super().__init__({"type": "time-based", "models": models})

    def init(self, sid: str, time_resolution: float = 1.0, **given: Any) -> dict[str, Any]:
        self.sid = sid
        if isinstance(start := given.get("start"), str):
            given["start"] = start.removesuffix("00:00:00").rstrip(" T")  # as mosaik-csv writes it
        # A simulator that reads no file needs no zone: its midnight is the world's.
        self.time, self.has_zone = self.keys(TimeKeys, {"timezone": "UTC"} | given), "timezone" in given
        self._ticks = round(ticks := 60 * self.time.step_minutes / time_resolution)
        if not self._ticks or abs(ticks - self._ticks) > 1e-9:
            raise InputError(f"{sid}: step_minutes must be a whole number of the world's time_resolution.")
        self._index, self._steps_before, self.today = 0, 0, self.day(0)
        return dict(self.meta)

    def keys(self, model: type[Model], given: Mapping[str, Any]) -> Model:
        try:
            return keys_from(model, given)
        except InputError as error:
            raise InputError(*(f"{self.sid}:{text.removeprefix('override')}" for text in error.problems)) from None

    def take_zone(self, timezone: str | None) -> None:
        """Adopt the time zone of a scenario or a weather file, unless the simulator already has one."""
        if timezone and not self.has_zone:
            self.time, self.has_zone = self.keys(TimeKeys, self.time.model_dump() | {"timezone": timezone}), True
            self.today = self.day(0)

    def day(self, index: int) -> Day:
        time = self.time
        return Day(time.start + timedelta(days=index), time.timezone, time.step_minutes, time.step_minutes)

    def step(self, time: int, inputs: dict[str, Inputs], max_advance: int) -> int:
        if time // self._ticks - self._steps_before == self.today.steps:
            self._index, self._steps_before = self._index + 1, time // self._ticks
            self.today = self.day(self._index)
        self.advance(self._index, time // self._ticks - self._steps_before, inputs)
        return time + self._ticks

    def advance(self, day: int, step: int, inputs: dict[str, Inputs]) -> None:
        raise NotImplementedError

    def number(self, inputs: dict[str, Inputs], entity: str, attribute: str, default: float = math.nan) -> float:
        """One input as a number. It is ``default`` if the input is None, NaN or not connected."""
        values = [value for value in inputs.get(entity, {}).get(attribute, {}).values() if value is not None]
        if len(values) > 1 or not all(isinstance(value, Real) and not math.isinf(value) for value in values):
            raise RunError(f"{self.sid}.{entity}.{attribute}: takes one finite number, not {str(values)[:60]}.")
        return default if not values or math.isnan(values[0]) else float(values[0])
