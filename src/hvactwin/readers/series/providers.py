"""Recognises data providers' files, and fills in the time zones and units that they document but do not state."""

import re
from typing import Any, NamedTuple

from hvactwin.readers.findings import OpenQuestion
from hvactwin.readers.series.description import Description
from hvactwin.readers.series.download import HOURS_VALUE
from hvactwin.readers.series.resampling import Window
from hvactwin.readers.tabular.table import Table, key
from hvactwin.readers.tabular.times import HOUR_S, fixed_zone_name


class Provider(NamedTuple):
    name: str
    headings: tuple[str, ...]  # patterns, each of which matches a heading's letters and digits
    keys: dict[str, Any]
    units: dict[str, str] = {}  # noqa: RUF012 (by heading)
    note: str = ""  # a pattern in the lines around the table


_UTC = {"timezone": "UTC"}
_EST = {"timezone": "UTC-05:00"}
_EASTERN, _CENTRAL = {"timezone": "America/New_York"}, {"timezone": "America/Chicago"}
PROVIDERS = (
    Provider(
        "AEMO",
        ("settlementdate|intervaldatetime", "totaldemand|rrp|regionid|duid"),
        {"timezone": "UTC+10:00", "stamps": "end"},
        {"rrp": "AUD/MWh"},
    ),
    Provider("NESO", ("settlementdate", "settlementperiod"), {"timezone": "Europe/London"}),
    Provider("IESO", ("date", "hour", "ontariodemand|hoep"), _EST | {"stamps": "end"}, {"hoep": "CAD/MWh"}),
    Provider("MISO", ("marketday", "hourending"), _EST),
    Provider("MISO", ("node", "type", "value", "hourending"), _EST, {HOURS_VALUE: "USD/MWh"}),
    Provider("ERCOT", ("deliverydate|operday", "dstflag|repeatedhourflag"), _CENTRAL),
    Provider("ERCOT", ("hourend(ing)?", "coast", "ercot"), _CENTRAL),
    Provider("NYISO", ("timestamp", "name|capitl", "ptid|nyiso"), _EASTERN),
    Provider("ISO New England", ("h", "date", "hourending"), _EASTERN, {"locationalmarginalprice": "USD/MWh"}),
    Provider("AESO", ("datehe",), {"timezone": "America/Edmonton"}, {"priceusd": "CAD/MWh"}),
    Provider("Nord Pool", ("hours",), {"timezone": "Europe/Oslo"}, note="^Elspot |^Data was last updated"),
    Provider("EIA", ("period", "respondent|subba"), _UTC | {"stamps": "end"}),
    Provider("EIA", ("utctime", "d|demand", "df|demandforecast"), {"stamps": "end"}),
    *(
        Provider("CAISO OASIS", ("intervalstarttimegmt", "lmptype", price), {"price_column": price}, {price: "USD/MWh"})
        for price in ("mw", "prc", "value")
    ),
    Provider("ERA5", ("validtime|time", "t2m", "latitude|longitude|expver"), _UTC | {"stamps": "end"}, {"t2m": "K"}),
    Provider("DWD", ("messdatum",), _UTC, {"tttu": "C", "tt10": "C"}),
    Provider("KNMI", ("stn", "yyyymmdd", "hh?"), _UTC | {"stamps": "end"}, {"t": "0.1 C"}),
    Provider("NSRDB", ("year", "minute"), {"stamps": "middle"}, {"temperature": "C"}, r"Source: (NSRDB|PSM)"),
    Provider("ResStock", ("datetime", "drybulbtemperaturec", "globalhorizontalradiationwperm2"), {"stamps": "end"}),
    Provider("PVGIS", ("time|timeutc", "t2m", "ws10m"), _UTC, {"t2m": "C", "p": "W"}),
    Provider("NASA POWER", ("year", "mo", "dy"), {}, {"t2m": "C"}),
    Provider("Meteostat", ("temp", "rhum", "wspd|prcp|dwpt"), {}, {"temp": "C"}),
    Provider("Open-Meteo", ("time",), {"stamps": "end"}, note="^utc_offset_seconds: "),
    Provider("Iowa Environmental Mesonet", ("station", "valid", "tmp[fc]"), {}, {"tmpf": "F", "tmpc": "C"}),
)
_UNKNOWN = Provider("", (), {})
# Providers that offer UTC or local time without recording the choice, and their time columns.
_EITHER_CLOCK = {"Meteostat": "time", "Iowa Environmental Mesonet": "valid"}


def recognised(table: Table, notes: list[str], described: Description, window: Window) -> tuple[Provider, Description]:
    keys, home = [key(heading) for heading in table.headings], str(window.zone)

    def fits(provider: Provider) -> bool:
        has_headings = all(any(re.fullmatch(pattern, one) for one in keys) for pattern in provider.headings)
        return has_headings and (not provider.note or any(re.search(provider.note, line) for line in notes))

    provider = next(filter(fits, PROVIDERS), _UNKNOWN)
    described = described.filled(**provider.keys)
    if provider.name == "ResStock":
        described = described.filled(timezone=str(window.standard_zone))
    if provider.name == "NASA POWER" and (zone := _solar_zone(notes)):
        described = described.filled(timezone=zone)
    if (column := _EITHER_CLOCK.get(provider.name)) and not described.timezone:
        if column not in table:
            return provider, described.filled(**_UTC)
        if home != "UTC" and not re.search(r":\d\d ?(Z|[-+]\d)", table.cells(column)[0]):
            raise OpenQuestion(
                f"{table.path}, column {column}: {provider.name} writes UTC or local time, and does not say which.",
                [_UTC, {"timezone": home}],
            )
    return provider, described


def _solar_zone(notes: list[str]) -> str | None:
    """The zone of a NASA POWER file. Its LST is local solar time, to the nearest hour, and not standard time."""
    text = " ".join(notes)
    longitude = re.search(r"(?i)longitude\W+?(-?\d{1,3}(\.\d+)?)", text)
    if longitude and re.search(r"\bLST\b", text):
        return fixed_zone_name(round(float(longitude[1]) / 15) * HOUR_S)
    return "UTC" if re.search(r"\bin UTC\b", text) else None
