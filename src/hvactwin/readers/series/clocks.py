"""Finds the time zone that a file states, in a heading or in the notes around its table."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, timedelta, tzinfo
from itertools import pairwise

from hvactwin.readers.series.headings import terms
from hvactwin.readers.tabular.stamps import ZONE_HOURS
from hvactwin.readers.tabular.times import HOUR_S, OFFSET, fixed_zone_name, matched_offset_s, parse_zone, standard_time

# Names of zones with daylight saving time. Europe's operators write CET for summer too, as the IANA database does.
_PREVAILING = {
    "America/New_York": "ept et eastern est/edt",
    "America/Chicago": "cpt ct central cst/cdt",
    "America/Denver": "mpt mt mountain mst/mdt",
    "America/Los_Angeles": "ppt pt pacific pst/pdt",
    "Europe/Brussels": "cet cet/cest mez mez/mesz",
    "Europe/Athens": "eet eet/eest",
    "Europe/Lisbon": "wet/west",
    "Europe/London": "gmt/bst",
}
_ZONES = {name: zone for zone, names in _PREVAILING.items() for name in names.split()}
_STANDARD = {"eastern": "est", "central": "cst", "mountain": "mst", "pacific": "pst"}
# These zone names are also common words, so in a note they count only before "time" or "prevailing".
_WORDS = {"et", "ct", "mt", "pt", "west", "wet", "z", *_STANDARD}
_IANA = re.compile(r"\b(Africa|America|Asia|Atlantic|Australia|Europe|Pacific|US|Canada|Etc)/[\w/+-]+")
_TIME_WORD = r"(time ?stamps?|times?|hours?|dates?|zone|clock|zeit)"
_MOMENT = re.compile(r"\d\d?:\d\d(:\d\d)?\s*([ap]m)?\s*\(?[A-Z]{1,4}\b\)?([-+][\d:]+)?", re.IGNORECASE)


def zone_hours(home: tzinfo) -> dict[str, float]:
    """UTC offsets in hours by abbreviation. Those of ``home`` win, so CST is China's time in a scenario there."""
    days = (datetime(2020, month, 1, tzinfo=home) for month in (1, 7))
    return ZONE_HOURS | {
        str(day.tzname()).casefold(): (day.utcoffset() or timedelta()) / timedelta(hours=1) for day in days
    }


def named_zone(text: str, home: tzinfo, in_heading: bool = False) -> str | None:
    """The first zone that a text names, as the key ``timezone`` takes it."""
    if iana := _IANA.search(text):
        with suppress(ValueError):
            return str(parse_zone(iana[0]))
    lower = text.casefold().replace("\u2212", "-")
    if offset := re.search(rf"(utc|gmt) ?{OFFSET}", lower):
        return fixed_zone_name(matched_offset_s(offset))
    for pair in re.findall(r"[a-z]{3,4}/[a-z]{3,4}", lower):
        if pair in _ZONES:
            return _ZONES[pair]
    parts = [*terms(text), *re.findall(r"utc|gmt", lower) * in_heading, ""]
    for word, following in pairwise(parts):
        if word == "lst" or (word, following) == ("local", "standard"):
            return str(standard_time(home, 2020))
        if word in _STANDARD and following == "standard":
            word = _STANDARD[word]
        elif word in _WORDS and not (following in ("time", "prevailing") or (in_heading and not following)):
            continue
        if word in _ZONES or word in ZONE_HOURS:
            return _ZONES.get(word) or fixed_zone_name(zone_hours(home)[word] * HOUR_S)
    return None


def noted_zones(notes: Iterable[str], heading: str, home: tzinfo) -> tuple[list[str], bool]:
    """The zones that the notes may give for a time column, and whether they state them or merely mention them."""
    own, stated, mentioned = list[str](), list[str](), list[str]()
    for line in notes:
        line = _MOMENT.sub("", line) if not re.search(r"(?i)utc ?[-+]", line) else line
        if seconds := re.fullmatch(r"(?i)utc.offset.seconds: ([-+]?\d{1,5})", line):
            own += [fixed_zone_name(int(seconds[1]))] * (abs(int(seconds[1])) <= 14 * HOUR_S)
        elif hours := re.fullmatch(r"(?i)\W*(time ?zone|utc.offset)\W{1,4}?([-+]?1?\d(\.\d+)?)", line):
            own.append(fixed_zone_name(float(hours[2]) * HOUR_S))
        elif (
            of_column := re.search(rf"(?i)(?<![\w]){re.escape(heading)}\W{{1,4}}((in|is|are)\b)?([^,;]{{1,40}})", line)
        ) and (zone := named_zone(of_column[3], home)):
            own += [] if re.search(r"(?i)local " + re.escape(heading), line) else [zone]
        elif zone := named_zone(line, home):
            (stated if re.search(rf"(?i)\b{_TIME_WORD}", line) else mentioned).append(zone)
    return list(dict.fromkeys(own or stated or mentioned)), bool(own or stated)


def prevailing_twin(zone: str) -> str | None:
    """The zone with daylight saving that people often mean by a standard time such as EST."""
    twins = {fixed_zone_name(ZONE_HOURS[short] * HOUR_S): _ZONES[word] for word, short in _STANDARD.items()}
    return twins.get(zone)
