"""What the simulators and controllers tell each other at each step."""

from dataclasses import dataclass, fields
from itertools import zip_longest
from typing import Any, Self

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.errors import RunError


def checked(values: Any, shape: tuple[int, ...], source: str, allow_nan: bool = False) -> Floats:
    """What a plug-in gave, as numbers of the expected shape."""
    expected = f"{shape[0]} numbers" if shape else "one number"
    try:
        numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise RunError(f"{source} gave a {type(values).__name__}, where {expected} should be.") from None
    if values is None or numbers.shape != shape:
        given = "None" if values is None else f"an array of shape {numbers.shape}"
        raise RunError(f"{source} gave {given}, where {expected} should be.")
    if (np.isinf(numbers) if allow_nan else ~np.isfinite(numbers)).any():
        raise RunError(f"{source} gave a value that is not finite.")
    return numbers


@dataclass(frozen=True)
class Message:
    """Travels as plain numbers and lists, because mosaik speaks JSON between processes."""

    def encode(self) -> dict[str, Any]:
        return {field.name: np.asarray(getattr(self, field.name), dtype=float).tolist() for field in fields(self)}

    @classmethod
    def checked(cls, message: Any, source: str, *sizes: int | None) -> Self:
        """A plug-in's message. ``sizes`` are the lengths of the first fields; None and the rest are single numbers."""
        if not isinstance(message, cls):
            raise RunError(f"{source} gave a {type(message).__name__}, where a {cls.__name__} should be.")
        for field, size in zip_longest(fields(cls), sizes):
            checked(getattr(message, field.name), () if size is None else (size,), f"{source}, as {field.name},")
        return message

    @classmethod
    def decode(cls, encoded: dict[str, Any]) -> Self:
        return cls(**{name: np.array(value) if isinstance(value, list) else value for name, value in encoded.items()})


@dataclass(frozen=True)
class Measurement(Message):
    """From a fleet's sensors and meters to its aggregator."""

    air_c: Floats
    power_kw: Floats  # over the step that just ended; zeros at midnight
    outdoor_c: float | Floats


@dataclass(frozen=True)
class Report(Message):
    """From an aggregator to the operator: what thermostats would draw now, and the change that is possible."""

    baseline_mw: float
    least_mw: float = 0.0
    most_mw: float = 0.0
    stored_air_mwh: float = 0.0
    stored_mass_mwh: float = 0.0


@dataclass(frozen=True)
class Reading(Message):
    """From the grid's meters to the operator: wind by farm and load by zone, now."""

    wind_mw: Floats
    load_mw: Floats


@dataclass(frozen=True)
class Call(Message):
    """From the operator to an aggregator: the change to make now, and the point of the offer that it plans."""

    change_mw: float
    point: Floats


@dataclass(frozen=True)
class Dispatch(Message):
    """From the operator to the grid: output by unit, curtailment by farm, shedding by ``System.load_bus``."""

    power_mw: Floats
    curtailed_mw: Floats
    shed_mw: Floats
    relaxed: bool = False  # a line limit or the offer's re-planning had to give way
