"""Time zones, and clock readings as seconds since 1970 in UTC."""

import re
from collections import Counter
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from hvactwin.core.arrays import Floats, Ints

HOUR_S = 3600
DAY_S = 24 * HOUR_S
EPOCH = datetime(1970, 1, 1)
OFFSET = r"(?P<sign>[-+])(?P<offset_h>[01]?\d)(:?(?P<offset_min>[0-5]\d))?"


def parse_zone(name: str) -> tzinfo:
    """An IANA name, or a fixed offset such as ``UTC-05:00``. Raises ``ValueError``."""
    if match := re.fullmatch(f"(UTC)?{OFFSET}", name):
        return timezone(timedelta(seconds=matched_offset_s(match)))
    try:
        return ZoneInfo(name)
    except (KeyError, OSError) as error:
        raise ValueError(name) from error


def matched_offset_s(match: re.Match[str]) -> int:
    size_s = int(match["offset_h"]) * HOUR_S + int(match["offset_min"] or 0) * 60
    return -size_s if match["sign"] == "-" else size_s


def fixed_zone_name(offset_s: float) -> str:
    return str(timezone(timedelta(minutes=round(offset_s / 60))))


def standard_time(zone: tzinfo, year: int) -> tzinfo:
    """The zone without its daylight saving."""
    return timezone(min(datetime(year, month, 1, tzinfo=zone).utcoffset() or timedelta() for month in (1, 7)))


def local_text(seconds: float, zone: tzinfo, timespec: str = "minutes") -> str:
    instant = EPOCH.replace(tzinfo=UTC) + timedelta(seconds=float(seconds))
    return instant.astimezone(zone).isoformat(timespec=timespec)


def offsets_s(seconds: Floats, zone: tzinfo) -> Floats:
    """A zone's offset from UTC in seconds, at each instant."""
    import pandas as pd

    instants = pd.DatetimeIndex(seconds.astype(np.int64).astype("datetime64[s]"), tz="UTC")
    return np.asarray((instants.tz_convert(zone).tz_localize(None) - instants.tz_localize(None)).total_seconds())


def both_instants(clock_s: Floats, zone: tzinfo) -> tuple[Floats, Floats]:
    """The earlier and the later UTC instant of each local time.

    They differ only in the hour that repeats when daylight saving time ends, and are NaN in the hour that it skips.
    """
    import pandas as pd  # slow to import, and stamps with offsets do without it

    clock = pd.DatetimeIndex(clock_s.astype(np.int64).astype("datetime64[s]"))
    readings = (clock.tz_localize(zone, np.full(len(clock), flag), "NaT") for flag in (True, False))
    instants = np.array([stamps.tz_convert(None).to_numpy() for stamps in readings], dtype="datetime64[s]")
    summer, winter = np.where(np.isnat(instants), np.nan, instants.astype(np.int64))
    return np.minimum(summer, winter), np.maximum(summer, winter)


def localised(clock_s: Floats, zone: tzinfo, marked: Floats | None = None) -> Floats:
    """Local times as UTC instants, with NaN in the hour that daylight saving time skips.

    In the repeated hour, ``marked`` is 0 for the first pass and 1 for the second. If it is NaN, row order decides.
    """
    seconds, later = both_instants(clock_s, zone)
    repeated: Ints = np.flatnonzero(later > seconds)
    seen: Counter[float] = Counter()
    for index in repeated if clock_s[0] <= clock_s[-1] else repeated[::-1]:
        if seen[clock_s[index]] if marked is None or np.isnan(marked[index]) else marked[index]:
            seconds[index] = later[index]
        seen[clock_s[index]] += 1
    return seconds
