"""Where a weather file was recorded, and the time zone there, as far as the file or the zone tells."""

import re
from collections.abc import Iterable
from importlib.resources import files
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from hvactwin.readers.series.clocks import named_zone
from hvactwin.readers.series.source import Source
from hvactwin.readers.tabular.table import Table
from hvactwin.readers.tabular.times import HOUR_S


class Location(NamedTuple):
    latitude_deg: float  # north is positive
    longitude_deg: float  # east is positive


def stated_location(table: Table, notes: Iterable[str] = ()) -> Location | None:
    """The site's location, from columns of latitude and longitude or from the notes around the table."""
    text, found = "\n".join(notes), []
    for short, name in (("lat", "latitude"), ("lon", "longitude")):
        if column := table.first_of((name, short)):
            found.append(float(table.take([0]).parsed(column)[0][0]))
        elif noted := re.search(
            rf"(?i)\b{name}\b(?: \([^)]*\))?[\s:=,]+(-?\d+(\.\d+)?)(?![\d.,]*\W{{0,2}}[SW]\b)", text
        ):
            found.append(float(noted[1]))
    return Location(*found) if len(found) == 2 and abs(found[0]) <= 90 and abs(found[1]) <= 360 else None


def city_of(timezone: str) -> Location | None:
    """The location of a zone's city in the IANA database. None for a zone such as UTC or Etc/GMT+5."""
    database = files("tzdata.zoneinfo")
    places, aliases = (database.joinpath(name).read_text(encoding="utf-8") for name in ("zone.tab", "tzdata.zi"))
    # An alias without a region, such as EST, points to any city that shares its clock.
    meant = re.findall(rf"(?m)^L (\S+) {re.escape(timezone)}$", aliases) if "/" in timezone else []
    for name in (timezone, *meant):
        # Degrees and minutes, and sometimes seconds: +404251-0740023.
        if city := re.search(rf"\t([-+]\d\d)(\d\d)\d*([-+]\d\d\d)(\d\d)\d*\t{re.escape(name)}\s", places):
            parts = (city.groups()[:2], city.groups()[2:])
            return Location(*(float(whole) + float(whole[0] + minutes) / 60 for whole, minutes in parts))
    return None


def zone_of_offset(offset_s: float) -> str | None:
    """The IANA ``Etc/GMT`` zone of a UTC offset in whole hours, or None. Those names count westwards."""
    return (
        f"Etc/GMT{-round(offset_s / HOUR_S):+d}" if offset_s % HOUR_S == 0 and -12 <= offset_s / HOUR_S <= 14 else None
    )


def stated_zone(source: Source) -> str | None:
    """The site's IANA zone, from a table that was read with UTC as the clock to fall back on.

    A file in UTC gives None, since providers write UTC for any place on Earth.
    """
    timeline, zone = source.times.timeline, source.times.zone
    noted = (named_zone(line, zone) for line in source.notes if re.match(r"(?i)\W*time ?zone\W+\w+/\w", line))
    if name := next((name for name in noted if name and "/" in name), None):
        return name
    offsets_s = np.unique(timeline.offset_s)
    if np.isnan(offsets_s).all():
        if isinstance(zone, ZoneInfo):
            return zone.key if "/" in zone.key else None
        offset = zone.utcoffset(None)
        return zone_of_offset(offset.total_seconds()) if offset else None
    return zone_of_offset(float(offsets_s[0])) if len(offsets_s) == 1 and offsets_s[0] else None
