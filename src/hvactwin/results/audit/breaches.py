"""Collects what the audit finds: one line for each rule and thing, however often it is broken."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# Far above the tables' six decimals summed over a large grid, and the solver's feasibility tolerance.
TOLERANCE_MW = 1e-3
MOST_LINES_PER_RULE = 10


@dataclass(frozen=True)
class Axes:
    """The labels of an array's rows (times) and columns (units, buses, lines or fleets)."""

    times: list[str]
    things: list[str]


class Breaches:
    def __init__(self) -> None:
        self._first: dict[str, dict[str, str]] = {}
        self._repeats: dict[tuple[str, str], int] = {}

    def add(self, rule: str, text: str, thing: str | None = None, steps: int = 1) -> None:
        thing = text if thing is None else thing
        self._first.setdefault(rule, {}).setdefault(thing, text)
        self._repeats[rule, thing] = self._repeats.get((rule, thing), -1) + steps

    def flag(self, rule: str, axes: Axes, broken: Array, message: str, *values: Array | float) -> None:
        """Record where ``broken``, steps by things, is true. ``values`` fill the braces of ``message``."""
        for column in np.flatnonzero(broken.any(axis=0)).tolist():
            row = int(broken[:, column].argmax())
            numbers = (f"{np.broadcast_to(value, broken.shape)[row, column]:.8g}" for value in values)
            text = f"{axes.things[column]} at {axes.times[row]}: {message.format(*numbers)}"
            self.add(rule, text, axes.things[column] + message, int(broken[:, column].sum()))

    def equal(self, rule: str, axes: Axes, name: str, value: Array, source: str, expected: Array) -> None:
        broken = ~(np.abs(value - expected) <= TOLERANCE_MW)
        self.flag(rule, axes, broken, f"{name} is {{}}, against {{}} from {source}", value, expected)

    def between(
        self, rule: str, axes: Axes, name: str, value: Array, least: Array | float, most: Array | float
    ) -> None:
        broken = ~((value >= least - TOLERANCE_MW) & (value <= most + TOLERANCE_MW))
        self.flag(rule, axes, broken, f"{name} is {{}}, outside {{}} to {{}}", value, least, most)

    def problems(self) -> list[str]:
        lines = []
        for rule, texts in self._first.items():
            for thing, text in list(texts.items())[:MOST_LINES_PER_RULE]:
                repeats = self._repeats[rule, thing]
                lines.append(f"{rule}: {text}" + (f" ({repeats + 1} steps in all)" if repeats else ""))
            if len(texts) > MOST_LINES_PER_RULE:
                lines.append(f"{rule}: {len(texts) - MOST_LINES_PER_RULE} more like these")
        return lines
