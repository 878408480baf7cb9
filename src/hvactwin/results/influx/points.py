"""Table rows as InfluxDB line protocol. Streaming and ``push`` share it, so they write the same points."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from functools import lru_cache
from typing import Any, TypeAlias

from hvactwin.results.influx.clock import Clock

Columns: TypeAlias = Mapping[str, Sequence[Any]]

# A measurement for each table. These columns are its tags; every other but the time is a float field.
TAGS = {
    "system": (),
    "generators": ("generator",),
    "buses": ("bus",),
    "lines": ("line",),
    "fleets": ("fleet",),
    "plan": (),
    "offers": ("fleet",),
    "fuels": ("fuel",),
    "storage": ("unit",),
    "buildings": ("fleet", "id"),
    "saving": (),
    "impact": (),
}
SAMPLED_BUILDINGS_PER_FLEET = 12

# Line protocol has no escape for control characters, and InfluxDB versions disagree on a backslash that comes
# last or before another special character. A percent sign is coded only where it would read as a code.
UNSAFE_IN_TAG = re.compile(r'[\x00-\x1f\x7f]|\\(?=[\\,= "]|\Z)|%(?=[0-9A-Fa-f]{2})')


def tag_value(name: str) -> str:
    """The name as InfluxDB stores it; ``urllib.parse.unquote`` gives the name back."""
    return UNSAFE_IN_TAG.sub(lambda match: f"%{ord(match[0]):02X}", name)


@lru_cache(maxsize=65536)
def tag(key: str, name: str) -> str:
    return f",{key}=" + re.sub(r"([,= ])", r"\\\1", tag_value(name)) if name else ""


def even_sample(ids: Iterable[str]) -> frozenset[str]:
    ordered = sorted(set(ids))
    size = min(len(ordered), SAMPLED_BUILDINGS_PER_FLEET)
    return frozenset(ordered[rank * len(ordered) // size] for rank in range(size))


class PointWriter:
    """Formats one run's rows. The first rows of a fleet's buildings must hold all of that fleet's ids."""

    def __init__(self, run_id: str, scenario_name: str, clock: Clock) -> None:
        self.run_tags = tag("run", run_id) + tag("scenario", scenario_name)
        self.clock = clock
        self.sample: dict[str, frozenset[str]] = {}

    def choose_sample(self, fleets: Sequence[str], ids: Sequence[str]) -> None:
        for new in set(fleets) - self.sample.keys():
            self.sample[new] = even_sample(name for fleet, name in zip(fleets, ids, strict=True) if fleet == new)

    def lines(self, table: str, columns: Columns) -> list[str]:
        """A line for each row. InfluxDB has no NaN or infinity, so such fields are left out."""
        if table == "buildings":
            columns = self._sampled(columns)
        fields = [name for name in columns if name != "time" and name not in TAGS[table]]
        stamps = {time: self.clock.stamp_ns(datetime.fromisoformat(time)) for time in set(columns["time"])}
        lines = []
        for row, time in enumerate(columns["time"]):
            tags = "".join(tag(key, str(columns[key][row])) for key in TAGS[table])
            numbers = ((name, float(columns[name][row])) for name in fields)
            values = ",".join(f"{name}={value:.6f}" for name, value in numbers if math.isfinite(value))
            if values:
                lines.append(f"{table}{self.run_tags}{tags} {values} {stamps[time]}")
        return lines

    def stage_line(self, stage: str, stored_ns: int) -> str:
        """The marker by which a dashboard finds a run before its first step."""
        text = re.sub(r'[\\"]', r"\\\g<0>", " ".join(stage.split()))
        return f'runs{self.run_tags} stage="{text}" {stored_ns}'

    def _sampled(self, columns: Columns) -> Columns:
        self.choose_sample(columns["fleet"], columns["id"])
        buildings = enumerate(zip(columns["fleet"], columns["id"], strict=True))
        rows = [row for row, (fleet, name) in buildings if name in self.sample[fleet]]
        return {name: [values[row] for row in rows] for name, values in columns.items()}
