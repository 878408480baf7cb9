"""The keys that describe a series file, and what all sections of keys have in common."""

import codecs
from collections.abc import Sequence
from dataclasses import fields, replace
from datetime import date
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import available_timezones

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from hvactwin.core.day import Day
from hvactwin.readers.findings import quoted
from hvactwin.readers.series.description import Description
from hvactwin.readers.series.prices import parse_price_unit
from hvactwin.readers.series.resampling import Window
from hvactwin.readers.tabular.times import parse_zone


def file_zone(name: str) -> str:
    try:
        parse_zone(name)
    except ValueError:
        zones = {zone.rpartition("/")[2].casefold(): zone for zone in sorted(available_timezones())}
        city = name.rpartition("/")[2].replace(" ", "_").casefold()
        example = zones[next(iter(get_close_matches(city[:50], zones, n=1)), "berlin")]
        raise ValueError(f"{quoted(name)} is no time zone. Give an IANA name, such as {example}.") from None
    return name


def _encoding(name: str) -> str:
    try:
        b" ".decode(codecs.lookup(name).name, "ignore")
    except (LookupError, ValueError):
        raise ValueError(f"{quoted(name)} is no text encoding. Give one like utf-8, cp1250 or cp932.") from None
    return name


def _price_unit(text: str) -> str:
    if not all(parse_price_unit(text)[:2]):
        raise ValueError(f"{quoted(text)} is no unit of price. Write it like EUR/MWh or USD cents/kWh.")
    return text


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


Date = Annotated[date, Field(ge=date(1902, 1, 1), le=date(2197, 12, 31))]
OneOrMore = Annotated[tuple[str, ...], BeforeValidator(_listed)]


class Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

    @field_validator("*", mode="before")
    @classmethod
    def _true_is_not_one(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, bool) and cls.model_fields[str(info.field_name)].annotation not in (bool, bool | None):
            raise ValueError("does not take true or false. Give a number or a text.")
        return value


class TableKeys(Keys):
    """How to read a table: see docs/series-files.md. Whatever is left out is recognised, or asked for."""

    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    sheet: str | None = None
    decimal_mark: Literal[".", ","] | None = None
    rows: dict[str, Annotated[OneOrMore, Field(min_length=1)]] = {}
    time_column: Annotated[OneOrMore, Field(max_length=5)] = ()
    day_first: bool | None = None
    timezone: Annotated[str, AfterValidator(file_zone)] | None = None
    stamps: Literal["start", "middle", "end"] | None = None

    def description(self, section: str, asks: bool = True) -> Description:
        given = {
            one.name: getattr(self, one.name) for one in fields(Description) if one.name in type(self).model_fields
        }
        return Description(section, asks, **given)


class DownloadKeys(TableKeys):
    header_row: int | None = Field(default=None, ge=0)
    issue_column: str | None = None


class SeriesKeys(DownloadKeys):
    """The keys of a series file. ``start`` is the file's date that is played on the first day."""

    file: Path
    start: Date | None = None

    def window(self, days: Sequence[Day], section: str, asks: bool = True) -> Window:
        return Window(days, self.description(section, asks), self.start)


class WeatherFileKeys(SeriesKeys):
    forecast_column: str | None = None
    actual_column: str | None = None
    ghi_column: str | None = None
    unit: Literal["C", "F", "K", "0.1 C"] | None = None


class SiteWeatherKeys(WeatherFileKeys):
    """The keys of a weather file in which homes are simulated, with the site for estimating the sun."""

    keep_outliers: bool = False
    estimate_sun: bool = True
    latitude_deg: float | None = Field(default=None, ge=-90, le=90)
    longitude_deg: float | None = Field(default=None, ge=-180, le=180)

    @model_validator(mode="after")
    def _placed_both_ways(self) -> Self:
        if (self.latitude_deg is None) != (self.longitude_deg is None):
            raise ValueError("give both latitude_deg and longitude_deg. South and west are negative.")
        return self


class ActualsKeys(DownloadKeys):
    name_column: str | None = None
    actual_column: str | dict[str, str] | None = None
    unit: Literal["W", "kW", "MW", "GW", "Wh", "kWh", "MWh", "GWh"] | None = None


class PowerKeys(SeriesKeys, ActualsKeys):
    forecast_column: str | dict[str, str] | None = None
    actual_file: Path | None = None
    actuals: ActualsKeys | None = None
    columns: tuple[str, ...] = ()
    scale: float = Field(default=1.0, ge=0, le=1e9)
    keep_outliers: bool = False

    def actuals_apart(self, described: Description) -> tuple[Path, Description] | None:
        """The file of the actuals and how to read it, or None if they lie beside the forecasts.

        In other rows of the same file they share all its keys. Another file shares ``timezone`` and ``actual_column``.
        """
        if self.actual_file is None and self.actuals is None:
            return None
        own = (self.actuals or ActualsKeys()).description(f"{described.section}.actuals", described.asks)
        shared = described.keys() if self.actual_file is None else ("timezone", "actual_column")
        own = own.filled(**{name: getattr(described, name) for name in shared})
        rows = own.rows if self.actual_file else described.rows | own.rows
        return self.actual_file or self.file, replace(own, rows=rows, forecast_column=None)


class EnergyPriceKeys(DownloadKeys):
    price_column: str | None = None
    unit: Annotated[str, AfterValidator(_price_unit)] | None = None
    usd_per_currency: float | None = Field(default=None, gt=0, le=1e6)


class ReservePriceKeys(EnergyPriceKeys):
    """The keys of a file of reserve prices. Each of the three here names a column or a product, or none if empty."""

    up: str | None = None
    down: str | None = None
    energy: str | None = None


class LogKeys(TableKeys):
    columns: dict[str, str] = {}  # the log's heading for each of a plain log's
    states: dict[Literal["cool", "heat", "backup"], OneOrMore] = {}  # the words or codes in which each runs


class CalibrationKeys(Keys):
    logs: LogKeys = LogKeys()
    weather: WeatherFileKeys | None = None
